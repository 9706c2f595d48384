"""Imaris: HDF5 with a volume for each time point and channel, padded to whole chunks."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from restore.arrays import Array
from restore.errors import InputError
from restore.stacks import dates, light, limits
from restore.stacks.contents import Contents, Metadata, checked_count, numbered
from restore.stacks.info import Color, RecordedOptics, optics_unless_blank
from restore.stacks.units import length_um, positive, time_s, z_order
from restore.stacks.vendors.libraries import blamed_on, library_bytes
from restore.text import printable

_LEVEL = "DataSet/ResolutionLevel 0"
# HDF5's numbers for filters. It lacks LZ4, which newer versions of Imaris and Fusion use.
_SHUFFLE, _LZ4 = 2, 32004


@dataclass(eq=False)
class VolumePlanes:
    """Numbered volume by volume."""

    path: Path
    volumes: list[str]
    depth: int
    height: int
    width: int
    dtype: np.dtype[Any]

    def read(self, planes: Sequence[int], rows: range, columns: range) -> Array:
        result = np.empty((len(planes), len(rows), len(columns)), self.dtype)
        # Planes that follow each other are asked for together, so that a chunk is decoded once.
        runs = itertools.groupby(enumerate(planes), lambda pair: (pair[1] // self.depth, pair[1] - pair[0]))
        with blamed_on(self.path), _open(self.path) as file:
            for (volume, _), pairs in runs:
                (at, first), *others = pairs
                depths = range(first % self.depth, first % self.depth + 1 + len(others))
                _read_box(file[self.volumes[volume]], (depths, rows, columns), result[at : at + len(depths)])
        return result


def read(path: Path) -> list[Contents]:
    name = printable(path)
    with _open(path) as file:
        if "DataSet" not in file:
            raise InputError(f"{name} is an HDF5 file, but not one of Imaris; export it as OME-TIFF")
        times, channels = len(file[_LEVEL]), len(file[f"{_LEVEL}/TimePoint 0"])
        groups = [
            f"{_LEVEL}/TimePoint {time}/Channel {channel}" for time in range(times) for channel in range(channels)
        ]
        first, image = file[f"{groups[0]}/Data"], _attributes(file, "DataSetInfo/Image")
        sizes = _attributes(file, groups[0])
        depth, height, width = shape = [int(sizes.get(f"ImageSize{axis}") or image[axis]) for axis in "ZYX"]
        if first.dtype.kind not in "uif" or not all(0 < a <= b for a, b in zip(shape, first.shape, strict=True)):
            raise ValueError("its volume is not of the size that it states")
        limits.BLOCK_BYTES.check(chunk_bytes := int(np.prod(first.chunks or 1)) * first.dtype.itemsize, name)
        checked_count([times, channels, depth], name)
        # HDF5 gives zeros for chunks that were never stored. LZ4 packs less tightly than Deflate.
        volume_bytes = math.prod(shape) * first.dtype.itemsize
        limits.check_held(volume_bytes / limits.DEFLATE_RATIO, path.stat().st_size, name)
        described = [_attributes(file, f"DataSetInfo/Channel {channel}") for channel in range(channels)]
        metadata, notes = _metadata(image, described, _attributes(file, "DataSetInfo/TimeInfo"), shape, times)
        planes = VolumePlanes(
            path, [f"{group}/Data" for group in groups], depth, height, width, first.dtype.newbyteorder("=")
        )
    contents = Contents(
        format="Imaris",
        planes=planes,
        table=numbered([times, channels, depth]),
        axes="TCZ",
        files=(path,),
        metadata=(metadata,),
        notes=notes,
        reader_bytes=library_bytes(chunk_bytes),
    )
    return [contents]


def _open(path: Path) -> Any:
    # Network drives often have no locks, and nothing is written.
    return h5py.File(path, "r", locking=False)


def _read_box(dataset: Any, box: Sequence[range], out: Array) -> None:
    plist = dataset.id.get_create_plist()
    filters = [plist.get_filter(index)[0] for index in range(plist.get_nfilters())]
    if _LZ4 not in filters:
        out[...] = dataset[tuple(slice(span.start, span.stop) for span in box)]
        return
    firsts = (range(span.start // size * size, span.stop, size) for span, size in zip(box, dataset.chunks, strict=True))
    for corner in itertools.product(*firsts):
        offsets = [first - span.start for first, span in zip(corner, box, strict=True)]
        target = out[tuple(slice(max(at, 0), at + size) for at, size in zip(offsets, dataset.chunks, strict=True))]
        source = (slice(max(-at, 0), max(-at, 0) + size) for at, size in zip(offsets, target.shape, strict=True))
        target[...] = _lz4_chunk(dataset, corner, filters)[tuple(source)]


def _lz4_chunk(dataset: Any, corner: tuple[int, ...], filters: Sequence[int]) -> Array:
    from imagecodecs import lz4h5_decode

    if dataset.id.get_chunk_info_by_coord(corner).byte_offset is None:
        return np.zeros(dataset.chunks, dataset.dtype)
    skipped, data = dataset.id.read_direct_chunk(corner)
    applied = [code for index, code in enumerate(filters) if not skipped >> index & 1]
    values = np.frombuffer(lz4h5_decode(data) if _LZ4 in applied else data, np.uint8)
    if _SHUFFLE in applied:
        values = values.reshape(dataset.dtype.itemsize, -1).T.ravel()
    return np.asarray(values.view(dataset.dtype).reshape(dataset.chunks))


def _attributes(file: Any, group: str) -> dict[str, str]:
    """Imaris stores each as an array of single characters; other writers store strings and numbers."""
    texts = {}
    for key, value in file[group].attrs.items() if group in file else ():
        parts = np.ravel(value).tolist()
        raw = b"".join(part if isinstance(part, bytes) else str(part).encode() for part in parts)
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            text = raw.decode("latin-1")
        texts[key] = "" if "not specified" in text else text.strip("\0 ")
    return texts


def _metadata(
    image: dict[str, str], channels: list[dict[str, str]], clock: dict[str, str], shape: Sequence[int], times: int
) -> tuple[Metadata, tuple[str, ...]]:
    names = tuple(channel.get("Name", "") for channel in channels)
    optics, notes = light.completed_by_names([_optics(image | channel) for channel in channels], names)
    extents = [float(image.get(f"ExtMax{axis}") or 0) - float(image.get(f"ExtMin{axis}") or 0) for axis in (2, 1, 0)]
    sizes = [extent / length for extent, length in zip(extents, shape, strict=True)]
    # Without a calibration, Imaris counts voxels.
    z, y, x = (None if sizes[1:] == [1, 1] else length_um(size, image.get("Unit") or "um") for size in sizes)
    metadata = Metadata(
        "Imaris metadata",
        z,
        y,
        x,
        frame_interval_s=_interval_s(clock, times),
        channel_names=names,
        channel_colors=tuple(_color(channel.get("Color", "")) for channel in channels),
        optics=optics_unless_blank(optics),
        z_order=z_order(sizes[0]) if z else None,
        # Of a TIFF that has no date, Imaris notes when it was converted.
        acquired=None if "TIFF" in image.get("OriginalFormat", "") else dates.date_in(image.get("RecordingDate")),
    )
    return metadata, notes


def _optics(facts: dict[str, str]) -> RecordedOptics:
    def numbers(key: str) -> list[str]:
        return re.findall(r"[0-9]+(?:\.[0-9]+)?", facts.get(key, "")) or ["0"]

    band = [light.wavelength_um(number) for number in numbers("LSMEmissionWavelength")]
    laser = light.wavelength_um(numbers("LSMExcitationWavelength")[0])
    modes = (facts.get(key, "") for key in ("MicroscopeMode", "MicroscopyMode", "MicroscopeModality"))
    return RecordedOptics(
        numerical_aperture=positive(numbers("NumericalAperture")[0]),
        magnification=positive(numbers("LensPower")[0]),
        refractive_index=positive(numbers("RefractionIndexImmersion")[0]),
        sample_index=light.liquid_index(numbers("RefractionIndexEmbedding")[0]),
        emission_um=light.emission_in_band(band[0], band[-1], laser),
        excitation_um=laser,
        acquisition_mode=light.mode_named(" ".join(modes)),
        pinhole_um=length_um(numbers("LSMPinhole")[0]),
    )


def _interval_s(clock: dict[str, str], times: int) -> float | None:
    try:
        first, last = (datetime.fromisoformat(clock[f"TimePoint{number}"]) for number in (1, times))
    except (KeyError, ValueError):
        return None
    return time_s((last - first).total_seconds() / max(times - 1, 1))


def _color(text: str) -> Color | None:
    shares = [min(positive(part) or 0, 1) for part in text.split()]
    if len(shares) != 3 or not any(shares):
        return None
    red, green, blue = (round(255 * share) for share in shares)
    return red, green, blue
