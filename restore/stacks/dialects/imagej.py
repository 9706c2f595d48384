"""ImageJ stacks and hyperstacks."""

from dataclasses import replace
from typing import Any

import numpy as np

from restore.stacks.contents import UNNAMED, Contents, Metadata, arrange_pages, checked_count
from restore.stacks.dialects.plain import LARGEST_PIXEL_UM, doubt_lone_channels, pixel_lengths, resolution_metadata
from restore.stacks.info import Color, color_unless_black
from restore.stacks.provenance import recorded_microscope
from restore.stacks.tiff.file import Tiff
from restore.stacks.tiff.pages import Page
from restore.stacks.units import length_um, time_s, z_order

_COUNTS = {"T": "frames", "Z": "slices", "C": "channels"}


def read_imagej(tiff: Tiff) -> Contents | None:
    header = tiff.parser.imagej_metadata
    if not header:
        return None
    order = str(header.get("order", "")).upper()[::-1]
    axes = order if sorted(order) == ["C", "T", "Z"] else "TZC"
    sizes = {axis: int(header.get(_COUNTS[axis], 1)) for axis in axes}
    pages = [page for page in tiff.pages if not (page and page.encoding.reduced)] or tiff.pages
    samples = tiff.first.samplesperpixel
    if samples == sizes["C"] and sizes["T"] * sizes["Z"] in (len(pages), header.get("images")):
        sizes["C"] = 1  # Bio-Formats counts the samples of a page as channels
    count = checked_count(list(sizes.values()), tiff.name)
    if count == 1:
        count = checked_count([max(len(pages), int(header.get("images", 1)) // samples)], tiff.name)
        sizes = {UNNAMED: count}
    if len(pages) < count:
        pages = _without_directories(tiff, count) or pages
    truncated = sum(map(bool, pages)) < count and (tiff.truncated or len(tiff.pages) == 1)
    contents = arrange_pages("ImageJ", tiff.name, pages, "".join(sizes), list(sizes.values()), truncated)
    metadata = imagej_metadata(tiff, header, stacked=count > sizes.get("C", 1) * sizes.get("T", 1))
    notes = []
    if metadata[0].z_um and "spacing" not in header:
        notes.append("no Z step is recorded, which ImageJ reads as 1 µm; --voxel-size overrules it")
    if metadata[1].x_um == 1 and not tiff.first.software.startswith("mmrestore"):
        notes.append(
            "its pixel of exactly 1 µm may be only the default of the program that saved it; --voxel-size overrules it"
        )
    names = Metadata("ImageJ labels", channel_names=_channel_names(header, sizes))
    contents = replace(
        contents, metadata=(*metadata, names, *recorded_microscope(header.get("Info"))), notes=tuple(notes)
    )
    by_default = tiff.first.software == "tifffile.py" and "LUTs" not in header and samples == 1
    return doubt_lone_channels(contents) if by_default else contents


def imagej_metadata(tiff: Tiff, header: dict[str, Any], stacked: bool) -> tuple[Metadata, ...]:
    unit = header.get("unit")
    height, width = pixel_lengths(tiff)
    y, x = length_um(height, header.get("yunit", unit)), length_um(width, unit)
    if str(unit).lower() in ("inch", "inches", "cm") and (x or 0) > LARGEST_PIXEL_UM:
        y = x = unit = None  # a screen's or printer's dpi, which ImageJ took for a calibration
    elif x and width and (round(1 / width, 4) == 72 or (width == 1 and x != 1)):
        y = x = None  # a default resolution beside a unit that was meant for the spacing
    # ImageJ leaves the spacing out when it is 1; but a Z step of exactly 1 nm or 1 cm is one that nobody set.
    z_unit = header.get("zunit", unit)
    spacing = header.get("spacing", 1 if stacked and length_um(1, z_unit) == 1 else None)
    interval = time_s(header.get("finterval"), header.get("tunit", "s"))
    return (
        Metadata(
            "ImageJ description", z_um=length_um(spacing, z_unit), frame_interval_s=interval, z_order=z_order(spacing)
        ),
        Metadata("TIFF resolution tags, in ImageJ's unit", y_um=y, x_um=x),
        Metadata("ImageJ lookup tables", channel_colors=_colors(tiff, header)),
        *([] if "unit" in header else [resolution_metadata(tiff)]),
    )


def _without_directories(tiff: Tiff, count: int) -> list[Page | None]:
    """ImageJ stores planes back to back and their directories after them, and past 4 GB leaves the directories out."""
    first = tiff.pages[0]
    if first is None or (len(tiff.pages) > 1 and not tiff.directories.broken):
        return []
    # Other writers put a directory after each plane; what lies from there on is not pixels.
    end = min([tiff.size, *(offset for offset in tiff.directories.offsets if offset > first.start)])
    pages: list[Page | None] = list(first.repeated(count, end))
    return pages if len(pages) >= len(tiff.pages) else []


def _channel_names(header: dict[str, Any], sizes: dict[str, int]) -> tuple[str, ...]:
    """ImageJ labels planes, not channels: a channel's name is a label that all of its labelled planes share."""
    labels = header.get("Labels", [])
    labels = [labels] if isinstance(labels, str) else labels
    channels = sizes.get("C", 1)
    if channels > 1 and list(sizes)[-1] != "C":
        return ()
    shared = [{label.split("\n")[0] for label in labels[channel::channels]} - {""} for channel in range(channels)]
    return tuple(names.pop() if len(names) == 1 else "" for names in shared)


def _colors(tiff: Tiff, header: dict[str, Any]) -> tuple[Color | None, ...]:
    """Give the brightest entry of each lookup table."""
    tables = header.get("LUTs", [])
    if isinstance(tables, np.ndarray):
        tables = [tables]
    elif not tables and isinstance(palette := tiff.first.tags.valueof(320), np.ndarray):
        tables = [palette >> 8 if palette.max() > 255 else palette]
    ends = [table[:, -1].tolist() for table in tables if table.shape == (3, 256)]
    return tuple(color_unless_black(*end) for end in ends)
