"""An uncompressed TIFF file, laid out in advance so that its regions can be filled in any order."""

import errno
import itertools
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from restore.arrays import Array, Shape
from restore.stacks.info import Color, StackInfo
from restore.stacks.output.display import DisplayRange
from restore.stacks.output.ome_xml import ome_xml
from restore.stacks.provenance import software_of

# Classic TIFF addresses 4 GB, and each plane's directory and label take some of that.
_CLASSIC_BYTES = 2**32 - 2**25
_BYTES_PER_DIRECTORY = 512  # a generous round figure
_COLOR_MAP = 320  # TIFF's tag
# The header is written before the display ranges are known. These hold their places, at the same length.
_NO_NUMBER, _NO_RANGE = f"{0:+.6e}", -1.234e-300
# What ImageJ gives the channels of a composite that names no colours.
_USUAL_COLORS = ((255, 0, 0), (0, 255, 0), (0, 0, 255), (255, 255, 255), (0, 255, 255), (255, 0, 255), (255, 255, 0))


def tiff_bytes(info: StackInfo, dtype: np.dtype[Any]) -> int:
    planes = info.voxels // (info.shape[1] * info.shape[2])
    return info.voxels * dtype.itemsize + planes * _BYTES_PER_DIRECTORY


class TiffOutput:
    """Planes lie back to back by position, time, depth and channel. Nothing is mapped, so nothing stays resident."""

    def __init__(
        self, path: Path, info: StackInfo, dtype: np.dtype[Any], provenance: Mapping[str, Any], ome: bool
    ) -> None:
        self._info, self._dtype = info, dtype.newbyteorder("<")
        self._for_imagej = not ome or _has_second_header(info, dtype)
        self._start = _lay_out(path, info, dtype, provenance, ome)
        self._file = path.open("rb+", buffering=0)
        try:
            # Until the last voxel is in, no program shall take this for a TIFF file.
            self._signature = self._file.read(4)
            self._write_at(0, bytes(4))
            self._reserve_space()
        except BaseException:
            self._file.close()
            raise

    def write(self, block: Array, channel: int, time: int, position: int, corner: Shape) -> None:
        depth, height, width = self._info.shape
        for z, plane in enumerate(block, corner[0]):
            number = ((position * self._info.times + time) * depth + z) * self._info.channels + channel
            start = self._start + ((number * height + corner[1]) * width + corner[2]) * self._dtype.itemsize
            rows = np.ascontiguousarray(plane, self._dtype)
            for index, run in enumerate([rows] if rows.shape[1] == width else rows):
                self._write_at(start + index * width * self._dtype.itemsize, run.tobytes())

    def finish(self, ranges: Sequence[DisplayRange]) -> None:
        if self._for_imagej:
            self._write_ranges(ranges)
        self._write_at(0, self._signature)

    def close(self) -> None:
        self._file.close()

    def _write_ranges(self, ranges: Sequence[DisplayRange]) -> None:
        """Write the ranges over their placeholders.

        Without them ImageJ scales every channel to the first plane, which is often dark.
        """
        self._file.seek(0)
        header = self._file.read(self._start)
        for key, value in (("min", ranges[0].black), ("max", ranges[0].white)):
            place = header.index(f"\n{key}={_NO_NUMBER}".encode()) + len(key) + 2
            self._write_at(place, f"{value:+.6e}".encode())
        if len(ranges) > 1:
            ends = np.array([(each.black, each.white) for each in ranges], "<f8")
            self._write_at(header.rindex(np.full(ends.shape, _NO_RANGE, "<f8").tobytes()), ends.tobytes())

    def _write_at(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def _reserve_space(self) -> None:
        """Claim the blocks now, so that a quota or a neighbour's job cannot stop us hours later."""
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(self._file.fileno(), 0, os.fstat(self._file.fileno()).st_size)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise


def _lay_out(path: Path, info: StackInfo, dtype: np.dtype[Any], provenance: Mapping[str, Any], ome: bool) -> int:
    """Write everything but the voxels, and return where these begin."""
    software = software_of(provenance)
    large = tiff_bytes(info, dtype) > _CLASSIC_BYTES
    _, y, x = info.voxel_um
    options: dict[str, Any]
    second_description = ""
    if ome:
        options = {"description": ome_xml(info, dtype, provenance, in_tiff=True), "metadata": None}
        if y and x:
            options |= {"resolution": (1e4 / x, 1e4 / y), "resolutionunit": "centimeter"}
        if _has_second_header(info, dtype):
            second_description, options["extratags"] = _imagej_header(info, provenance)
            # tifffile writes a second description only for its own notes, so these hold the place.
            options["metadata"] = {"room": " " * len(second_description)}
    else:
        # ImageJ reads no BigTIFF. Its own way past 4 GB is one directory for all planes.
        metadata = _imagej_metadata(info, provenance)
        options = {"metadata": metadata, "resolution": (1 / (x or 1), 1 / (y or 1)), "truncate": large}
    # ImageJ reads the lookup tables of its own metadata only for a composite.
    if info.channels == 1 and (color := info.channel_color(0)):
        palette = _ramp(color).astype(np.uint16) * 257
        if not ome:
            options["colormap"] = palette
        elif second_description:
            options["extratags"].append((_COLOR_MAP, "H", palette.size, palette.ravel(), True))
    with tifffile.TiffWriter(path, imagej=not ome, ome=False, bigtiff=ome and large, byteorder="<") as writer:
        shape = [info.positions * info.times, info.shape[0], info.channels, *info.shape[1:]]
        shape += [] if ome else [1]  # the samples, for which tifffile would otherwise take a width of 1
        placed = writer.write(
            shape=shape, dtype=dtype, photometric="minisblack", software=software, returnoffset=True, **options
        )
        if second_description:
            writer.overwrite_description(second_description)
    assert placed is not None
    return placed[0]


def _has_second_header(info: StackInfo, dtype: np.dtype[Any]) -> bool:
    """ImageJ reads no BigTIFF, and tifffile, once it keeps notes, drops a width of 1."""
    return tiff_bytes(info, dtype) <= _CLASSIC_BYTES and info.shape[2] > 1


def _imagej_header(info: StackInfo, provenance: Mapping[str, Any]) -> tuple[str, list[Any]]:
    """Give tags, and a description to follow the OME-XML: ImageJ heeds the last one, and other programs the first.

    To ImageJ, the positions are further time points.
    """
    frames = info.positions * info.times
    metadata = _imagej_metadata(replace(info, positions=1, times=frames), provenance)
    binary: dict[str, Any] = {key: metadata.pop(key) for key in ("Info", "Labels", "Ranges", "LUTs") if key in metadata}
    description = tifffile.imagej_description((frames, info.shape[0], info.channels, *info.shape[1:], 1), **metadata)
    return description, list(tifffile.imagej_metadata_tag(binary, "<"))


def _imagej_metadata(info: StackInfo, provenance: Mapping[str, Any]) -> dict[str, Any]:
    depth = info.shape[0]
    z, y, x = info.voxel_um
    metadata: dict[str, Any] = {"axes": "TZCYXS"}
    if z or y or x:
        # ImageJ's `unit` covers every axis that has none of its own, and would make an unknown size 1 µm.
        metadata["unit"] = "um" if x else "pixel"
        for key, size in (("yunit", y), ("zunit", z)):
            if bool(size) != bool(x) and (key == "yunit" or size or depth > 1):
                metadata[key] = "um" if size else "pixel"
    if z:
        metadata["spacing"] = z
    if info.frame_interval_s:
        metadata["finterval"] = info.frame_interval_s
    metadata["min"] = metadata["max"] = _NO_NUMBER
    if info.channels > 1:
        metadata["mode"] = "composite"
        metadata["Ranges"] = (_NO_RANGE,) * (2 * info.channels)
    if any(info.channel_names):
        names = [name.encode(errors="replace").decode().replace("\n", " ") for name in info.channel_names]
        metadata["Labels"] = names * (info.times * depth)
    if any(info.channel_colors):
        colors = zip(info.channel_colors, itertools.cycle(_USUAL_COLORS))
        metadata["LUTs"] = [_ramp(color or usual) for color, usual in colors]
    metadata["Info"] = json.dumps(provenance, indent=1, default=str)
    return metadata


def _ramp(color: Color) -> Array:
    return np.asarray(np.rint(np.linspace(0, color, 256).T), np.uint8)
