"""Micro-Manager's image stack files, in which planes come in the order of their arrival."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from restore.arrays import Array
from restore.stacks import limits
from restore.stacks.contents import LOST, Contents, Metadata, arrange_pages, checked_count
from restore.stacks.dialects.imagej import imagej_metadata
from restore.stacks.dialects.micromanager_json import all_settings, header_summary, plane_record, settings_metadata
from restore.stacks.dialects.ome import embedded_metadata
from restore.stacks.dialects.series import choose_series
from restore.stacks.info import chosen
from restore.stacks.tiff.file import Tiff, open_tiff
from restore.stacks.tiff.pages import Page
from restore.stacks.units import positive

_INDEX_POINTER, _INDEX_MARK = 54773648, 3453623  # the format's marks before the index's address, and before the index
# For position, time, depth and channel: the key in the summary, in a plane's record, and in NDTiff's axes.
_KEYS = (
    ("Positions", "PositionIndex", "position"),
    ("Frames", "FrameIndex", "time"),
    ("Slices", "SliceIndex", "z"),
    ("Channels", "ChannelIndex", "channel"),
)
_Places = dict[tuple[int, ...], Page | None]


def read_micromanager(tiff: Tiff, series: int | None) -> Contents | None:
    """Give None also for a file of Micro-Manager's that does not say where its planes belong."""
    settings = all_settings(tiff)
    places = _places(tiff) if settings else {}
    if not places:
        return None
    truncated = tiff.truncated or not all(places.values())
    files = [tiff.path]
    for path in _other_parts(tiff.path):
        with open_tiff(path) as other:
            more = _places(other) if header_summary(other) == header_summary(tiff) else {}
            if more and not more.keys() & places.keys():  # else it is another acquisition, or a copy
                places |= more
                truncated |= other.truncated
                files.append(path)
        limits.PLANES.check(len(places), tiff.name)
    entries = [sorted({place[axis] for place in places}) for axis in range(4)]
    if series:
        count = len(entries[0])
        entries[0] = [entries[0][choose_series(["a position"] * count, [1] * count, series, tiff.name)]]
    # A plane that is missing from the middle of a stack must show as a hole.
    depths = range(entries[2][0], entries[2][-1] + 1)
    sizes = [*map(len, entries[:2]), len(depths), len(entries[3])]
    checked_count(sizes, tiff.name)
    pages = [places.get((p, t, z, c)) for p in entries[0] for t in entries[1] for z in depths for c in entries[3]]
    contents = arrange_pages("Micro-Manager", tiff.name, pages, "PTZC", sizes, truncated)
    if not truncated:
        contents = _whole_part(contents, entries, settings, whole_set=not series)
    metadata = (settings_metadata(settings), *map(_without_ones, _container_metadata(tiff)))
    return replace(contents, files=tuple(files), metadata=tuple(_select(part, entries) for part in metadata))


def add_micromanager_metadata(tiff: Tiff, contents: Contents) -> Contents:
    """Complete a file that is read as OME or ImageJ.

    A size other than 1 is trusted: ImageJ may have resampled it since.
    """
    settings = all_settings(tiff)
    if not settings:
        return contents
    notes = tuple(note for note in contents.notes if "1 µm" not in note)
    metadata = (*map(_without_ones, contents.metadata), settings_metadata(settings))
    return replace(contents, metadata=metadata, notes=notes)


def _places(tiff: Tiff) -> _Places:
    """Give the page at each position, time, depth and channel: from the index, or else from each page's own record."""
    file = tiff.parser.filehandle
    file.seek(8)
    pointer, offset = struct.unpack("<II", file.read(8))
    if pointer == _INDEX_POINTER and 0 < offset <= tiff.size - 8:
        file.seek(offset)
        mark, count = struct.unpack("<II", file.read(8))
        if mark == _INDEX_MARK and count <= limits.PLANES.most and offset + 8 + 20 * count <= tiff.size:
            pages = dict(zip(tiff.directories.offsets, tiff.pages, strict=True))
            rows = struct.iter_unpack("<4iI", file.read(20 * count))
            indexed: _Places = {(p, t, z, c): pages.get(at) for c, z, t, p, at in rows if at}
            if indexed:
                return indexed
    if len(tiff.pages) == 1 or not plane_record(tiff, 0):
        return {}
    names: dict[str, int] = {}
    recorded: _Places = {}
    for index, page in enumerate(tiff.pages):
        record = plane_record(tiff, index)
        values = (record.get("Axes", {}).get(axis, record.get(key, 0)) for _, key, axis in _KEYS)
        # NDTiff may give channels and positions by name.
        place = (int(v) if str(v).lstrip("-").isdecimal() else names.setdefault(v, len(names)) for v in values)
        recorded[tuple(place)] = page
        if len(recorded) <= index:
            return {}
    return recorded


def _other_parts(path: Path) -> list[Path]:
    """Each position may have a file of its own, and a new file is begun at 4 GB."""
    for mark in ("_MMStack", "NDTiffStack"):
        prefix, found, _ = path.name.partition(mark)
        if found:
            others = (
                other for other in path.parent.iterdir() if other.name.startswith(prefix + mark) and other != path
            )
            return sorted(other for other in others if other.suffix.lower() == ".tif" and "_restored" not in other.name)
    return []


def _whole_part(contents: Contents, entries: list[list[int]], settings: dict[str, Any], whole_set: bool) -> Contents:
    """Leave out what an ordinary acquisition leaves unfinished, and take it out of `entries` too."""
    table, warnings = contents.table, []
    counts = (table != LOST).sum(axis=(0, 1, 2, 4, 5, 6))
    if (sparse := counts <= counts.max() // 2).any() and counts.max() > 2:
        numbers = ", ".join(str(number) for number in np.flatnonzero(sparse) + 1)
        warnings.append(f"channel {numbers} was not imaged in every plane and is left out; the others count from 1")
        table = table[:, :, :, ~sparse]
        entries[3] = [entry for entry, dropped in zip(entries[3], sparse, strict=True) if not dropped]
    table = _without_unfinished_end(table)
    entries[0] = entries[0][: len(table)]
    planned = [int(positive(settings.get(key)) or 1) for key, _, _ in _KEYS[:3]]
    kinds = ("positions", "time points", "slices")
    short = [f"{n} of {plan} {kind}" for n, plan, kind in zip(table.shape, planned, kinds, strict=False) if n < plan]
    if short := [part for part in short if whole_set or not part.endswith("positions")]:
        warnings.append(f"it has {' and '.join(short)}: the acquisition was stopped, or some of its files are missing")
    return replace(contents, table=table, warnings=tuple(warnings))


def _without_unfinished_end(table: Array) -> Array:
    for axis in (1, 0, 2):
        shorter = np.delete(table, -1, axis)
        if LOST in table and shorter.size and LOST not in shorter:
            return shorter
    return table


def _without_ones(metadata: Metadata) -> Metadata:
    """Where it has no size, Micro-Manager tells ImageJ and OME that it is 1."""
    z, y, x = (None if size == 1 else size for size in (metadata.z_um, metadata.y_um, metadata.x_um))
    return replace(metadata, z_um=z, y_um=y, x_um=x)


def _container_metadata(tiff: Tiff) -> tuple[Metadata, ...]:
    header = tiff.parser.imagej_metadata
    return (*embedded_metadata(tiff), *(imagej_metadata(tiff, header, stacked=False) if header else ()))


def _select(metadata: Metadata, entries: list[list[int]]) -> Metadata:
    """Give the names and colours of those channels and positions that are there."""
    return replace(metadata.with_channels(entries[3]), position_names=chosen(metadata.position_names, entries[0]))
