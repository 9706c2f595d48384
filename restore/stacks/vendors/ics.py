"""The Image Cytometry Standard, as Huygens writes it: lines of text, and the voxels after them or in an .ids file."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.stacks import light, limits, modes
from restore.stacks.contents import UNNAMED, Contents, Metadata, numbered
from restore.stacks.info import RecordedOptics, optics_unless_blank
from restore.stacks.units import length_um, positive, time_s, z_order
from restore.stacks.vendors import refusals
from restore.stacks.vendors.gzipped import GzippedPlanes, inflated_size
from restore.stacks.vendors.libraries import truncated
from restore.stacks.vendors.strided import StridedPlanes, plane_starts
from restore.text import printable

_AXES = {"z": "Z", "t": "T", "time": "T", "c": "C", "ch": "C", "p": "C", "probe": "C", "channel": "C", "tensor": "C"}
# By the first words of a line, in lower case: the words that follow.
Header = dict[str, list[str]]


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
    contents = Contents(
        format="ICS",
        planes=planes,
        table=numbered(starts.shape),
        axes="".join(_AXES.get(axis, UNNAMED) for axis in outer),
        files=tuple(dict.fromkeys((path, data))),
        metadata=(_metadata(header, order, channels),),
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
        count = 1 if words[0] == "ics_version" else 3 if words[:2] == ["sensor", "s_params"] else 2
        header[" ".join(words[:count]).lower()] = words[count:]
    return header, end


def _data(path: Path, header: Header, end: int) -> tuple[Path, int]:
    """The file with the voxels, and where they begin."""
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


def _metadata(header: Header, order: Sequence[str], channels: int) -> Metadata:
    pairs = zip(header.get("parameter scale", ()), header.get("parameter units", ()), strict=False)
    steps = dict(zip(order, pairs, strict=False))
    z, y, x = (length_um(*steps.get(axis, (0, ""))) for axis in "zyx")
    optics = tuple(_optics(header, channel) for channel in range(channels))
    return Metadata(
        "ICS header",
        z,
        y,
        x,
        frame_interval_s=time_s(*steps.get("t", (0, ""))),
        channel_names=tuple(header.get("parameter ch") or header.get("sensor s_params description", ())),
        optics=optics_unless_blank(optics),
        z_order=z_order(steps["z"][0]) if z else None,
    )


def _optics(header: Header, channel: int) -> RecordedOptics:
    def value(key: str) -> str:
        """Given for each channel, or once for all."""
        values = header.get(key) or header.get(f"sensor s_params {key}") or [""]
        return values[channel] if channel < len(values) else values[0]

    laser = light.wavelength_um(value("lambdaex"))
    optics = RecordedOptics(
        numerical_aperture=positive(value("numaperture")),
        refractive_index=positive(value("refrinxlensmedium")),
        emission_um=light.wavelength_um(value("lambdaem")),
        excitation_um=laser,
        acquisition_mode=modes.TWO_PHOTON if value("exphotoncnt") == "2" else light.mode_named(value("sensor type")),
    )
    if laser and (aperture := positive(value("spimplanena"))):
        optics = replace(optics, sheet_thickness_um=light.sheet_thickness_um(aperture, laser))
    # Both are measured in the specimen. Some writers give the radius in nm.
    radius, spacing_um = positive(value("pinholeradius")), positive(value("pinholespacing"))
    if not radius:
        return optics
    diameter_um = 2 * (radius / 1000 if radius > 20 else radius)
    return replace(light.with_pinhole(optics, diameter_um), pinhole_spacing=spacing_um and spacing_um / diameter_um)
