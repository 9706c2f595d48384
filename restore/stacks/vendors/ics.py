"""The Image Cytometry Standard, as Huygens writes it: lines of text, and the voxels after them or in an .ids file."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.stacks import limits
from restore.stacks.contents import UNNAMED, Contents, numbered
from restore.stacks.vendors import refusals
from restore.stacks.vendors.gzipped import GzippedPlanes, inflated_size
from restore.stacks.vendors.ics_metadata import Header, describe
from restore.stacks.vendors.libraries import truncated
from restore.stacks.vendors.strided import StridedPlanes, plane_starts
from restore.text import printable

_AXES = {"z": "Z", "t": "T", "time": "T", "c": "C", "ch": "C", "p": "C", "probe": "C", "channel": "C", "tensor": "C"}
# After these comes the name of a parameter, and then its values or their states.
_SENSOR_LINES = (["sensor", "s_params"], ["sensor", "s_states"])


def read(given: Path) -> list[Contents]:
    path = _sibling(given, ".ics") if given.suffix.lower() == ".ids" else given
    name = printable(path)
    header, end = _read_header(path)
    order = [word.lower() for word in header["layout order"]]
    sizes = dict(zip(order, map(int, header["layout sizes"]), strict=True))
    dtype = _dtype(header, sizes.pop("bits"), name)
    strides = {axis: dtype.itemsize * math.prod(list(sizes.values())[:at]) for at, axis in enumerate(sizes)}
    outer = [axis for axis in reversed(sizes) if axis not in ("x", "y")]
    data, start = _data(path, header, end)
    stated = header.get("representation compression", ["uncompressed"])[0]
    compression = {".gz": "gzip", ".Z": "compress"}.get(data.suffix, stated)
    if compression not in ("uncompressed", "gzip"):
        raise InputError(f"{name} is packed with `{printable(compression)}`, which is not read; save it uncompressed")
    gzipped = compression == "gzip"
    starts = plane_starts(
        0 if gzipped else start, [sizes[axis] for axis in outer], [strides[axis] for axis in outer], name
    )
    layout = (data, starts, sizes.get("y", 1), sizes["x"], dtype, (strides.get("y", 1), strides["x"]))
    planes = GzippedPlanes(*layout, start) if gzipped else StridedPlanes(*layout)
    if planes.end > (inflated_size(data, start) if gzipped else data.stat().st_size):
        raise truncated(data)
    channels = math.prod(sizes[axis] for axis in outer if _AXES.get(axis) == "C")
    limits.CHANNELS.check(channels, name)
    metadata, warnings = describe(header, order, channels)
    contents = Contents(
        format="ICS",
        planes=planes,
        table=numbered(starts.shape),
        axes="".join(_AXES.get(axis, UNNAMED) for axis in outer),
        files=tuple(dict.fromkeys((path, data))),
        metadata=(metadata,),
        warnings=warnings,
        unfit=refusals.LINE_SCAN if planes.height == 1 else "",
    )
    return [contents]


def _sibling(path: Path, suffix: str) -> Path:
    names = (path.with_suffix(each + packed) for packed in ("", ".gz", ".Z") for each in (suffix, suffix.upper()))
    if found := next((name for name in names if name.is_file()), None):
        return found
    raise InputError(f"{printable(path)} lacks {printable(path.with_suffix(suffix).name)}; copy that beside it")


def _read_header(path: Path) -> tuple[Header, int]:
    """The first two characters separate words and lines."""
    with path.open("rb") as file:
        raw = bytearray()
        while (line := file.readline(limits.SETTINGS_BYTES.most)) and line.strip() != b"end":
            raw += line
            limits.SETTINGS_BYTES.check(len(raw), printable(path))
        end = file.tell()
    separator = raw[:1].decode("latin-1")
    header: Header = {}
    text = raw[2:].decode(errors="replace").replace("\ufffd", "µ")
    for entry in text.splitlines():
        words = entry.rstrip().split(separator)
        count = 1 if words[0] == "ics_version" else 3 if words[:2] in _SENSOR_LINES else 2
        header[" ".join(words[:count]).lower()] = words[count:]
    return header, end


def _data(path: Path, header: Header, end: int) -> tuple[Path, int]:
    """Give the file with the voxels, and where they begin."""
    if "source file" in header:
        # Only a file beside it, wherever the writer had it.
        name = re.split(r"[\\/]", header["source file"][0])[-1]
        return path.with_name(name), int(header.get("source offset", ["0"])[0])
    return (path, end) if header["ics_version"][0].startswith("2") else (_sibling(path, ".ids"), 0)


def _dtype(header: Header, bits: int, name: str) -> np.dtype[Any]:
    kind = header.get("representation format", ["integer"])[0]
    if kind not in ("integer", "real", "float") or bits not in (8, 16, 32, 64):
        raise InputError(f"{name} holds samples that are not intensities; save it as 8, 16 or 32-bit greyscale")
    signed = header.get("representation sign", ["unsigned"])[0] == "signed"
    order = "<" if header.get("representation byte_order", ["1"])[0] in ("0", "1") else ">"
    return np.dtype(f"{order}{'f' if kind != 'integer' else 'i' if signed else 'u'}{bits // 8}")
