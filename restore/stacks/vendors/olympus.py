"""Olympus FluoView's OIF, a file of settings beside a folder of planes, and OIB, the same packed into one file."""

import math
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from restore.arrays import Array
from restore.errors import InputError
from restore.stacks import dates, light, modes
from restore.stacks.contents import LOST, Contents, Metadata, checked_count, numbered
from restore.stacks.info import Color, RecordedOptics, color_unless_black
from restore.stacks.units import length_um, positive, time_s, z_order
from restore.stacks.vendors import refusals
from restore.stacks.vendors.libraries import blamed_on
from restore.stacks.vendors.olympus_files import OifFiles, open_files
from restore.stacks.vendors.recorded import as_far_as_recorded
from restore.text import printable

# Reference images and thumbnails have other names.
_PLANE = re.compile(r"s_((?:[A-Z][0-9]+)+)\.tif")
_AXES = {"C": "C", "L": "C", "Z": "Z", "T": "T"}
# The FV1000 and FV1200 magnify 3.82 times more on the way to their pinhole, which is a square.
_PINHOLE_IN_IMAGE = light.SQUARE_PINHOLE / 3.82


@dataclass(eq=False)
class PackedPlanes:
    path: Path
    names: list[str | None]  # None for a plane that was never recorded
    height: int
    width: int
    dtype: np.dtype[Any]

    def read(self, planes: Sequence[int], rows: range, columns: range) -> Array:
        result = np.zeros((len(planes), len(rows), len(columns)), self.dtype)
        with blamed_on(self.path), closing(open_files(self.path)) as files:
            for out, number in zip(result, planes, strict=True):
                if name := self.names[number]:
                    out[...] = _plane(files, name)[rows.start : rows.stop, columns.start : columns.stop]
        return result


def read(path: Path) -> list[Contents]:
    with closing(open_files(path)) as files:
        keys = (key for key in files.main if re.fullmatch(r"Axis \d Parameters Common", key))
        axes = {files.main[key]["AxisCode"]: files.main[key] for key in keys}
        entries, names = _plane_names(files, axes, printable(path))
        first = next(filter(None, names.flat))
        sample = _plane(files, first)
        metadata, notes = _metadata(files, axes, entries.get("C", [1]), files.settings(first.replace(".tif", ".pty")))
    scanned = str(files.main["Axis Parameter Common"]["AxisOrder"])[:2]
    contents = Contents(
        format=files.format,
        planes=PackedPlanes(path, names.ravel().tolist(), sample.shape[0], sample.shape[1], sample.dtype),
        table=numbered(names.shape),
        axes="".join(_AXES.get(letter, "P") for letter in entries),
        files=files.paths,
        metadata=(metadata,),
        notes=notes,
        unfit={"XY": "", "XZ": refusals.XZ_SECTION}.get(scanned, refusals.LINE_SCAN),
    )
    present = names.astype(bool)
    # A folder may have been copied in part, while a packed file that is whole lacks only what was never recorded.
    if len(files.paths) > 1:
        return [replace(contents, table=np.where(present, contents.table, LOST))]
    return [as_far_as_recorded(contents, present)]


def _plane_names(files: OifFiles, axes: dict[str, Any], name: str) -> tuple[dict[str, list[int]], Array]:
    """Give the numbers along each axis, by its letter, and the file at each place or None."""
    places = {
        file: {letter: int(number) for letter, number in re.findall(r"([A-Z])([0-9]+)", match[1])}
        for file in sorted(files.names)
        if (match := _PLANE.fullmatch(file))
    }
    # Each plane has a file of properties, which tells of it even if its whole channel is lost.
    described = (file.replace(".pty", ".tif") for file in sorted(files.names))
    if lost := next((file for file in described if _PLANE.fullmatch(file) and file not in places), None):
        raise InputError(f"{name} has lost the plane of {printable(lost)}; copy it again")
    if not places:
        raise ValueError("it holds no plane")
    entries = {letter: sorted({place[letter] for place in places.values()}) for letter in next(iter(places.values()))}
    for letter in entries.keys() & {"Z", "T"}:
        planned = checked_count([max(entries[letter][-1], axes[letter]["MaxSize"])], name)
        entries[letter] = list(range(1, planned + 1))
    checked_count(lengths := list(map(len, entries.values())), name)
    names = np.full(lengths, None)
    for file, place in places.items():
        names[tuple(values.index(place[letter]) for letter, values in entries.items())] = file
    return entries, names


def _plane(files: OifFiles, name: str) -> Array:
    with files.open(name) as file:
        return np.atleast_2d(tifffile.imread(file))


def _metadata(
    files: OifFiles, axes: dict[str, Any], channels: Sequence[int], first: dict[str, Any]
) -> tuple[Metadata, tuple[str, ...]]:
    """`first` holds the properties of the first plane."""
    scan, picture = first.get("Acquisition Parameters Common", {}), files.main.get("Reference Image Parameter", {})
    shared = RecordedOptics(
        numerical_aperture=positive(scan.get("ObjectiveLens NAValue")),
        magnification=positive(scan.get("Magnification")),
        acquisition_mode=modes.CONFOCAL,
        pinhole_um=length_um(scan.get("PinholeDiameter"), "nm"),
    )
    shared = light.with_objective(shared, str(scan.get("ObjectiveLens Name", "")))
    settings = [files.main.get(f"Channel {number} Parameters", {}) for number in channels]
    dyes = (str(each.get("DyeName", "")) for each in settings)
    names = tuple(
        str(each.get("CH Name", "")) if dye in ("", "None", "(null)") else dye
        for dye, each in zip(dyes, settings, strict=True)
    )
    optics, notes = light.completed_by_names([_optics(shared, each) for each in settings], names)
    common = files.main.get("Acquisition Parameters Common", {})
    device = str(common.get("Acquisition Device"))
    if shared.pinhole_um and shared.magnification and device.startswith(("FV1000", "FV1200")):
        width_um = _PINHOLE_IN_IMAGE * shared.pinhole_um / shared.magnification
        optics = tuple(light.with_pinhole(each, width_um) for each in optics)
    (z, z_unit), interval = _step(axes.get("Z", {})), _step(axes.get("T", {}))
    y, x = (length_um(picture.get(f"{side}ConvertValue"), picture.get(f"{side}Unit")) for side in ("Height", "Width"))
    metadata = Metadata(
        "FluoView settings",
        length_um(z, z_unit),
        y,
        x,
        frame_interval_s=time_s(*interval),
        channel_names=names,
        channel_colors=tuple(_color(files.settings(f"s_LUT{number}.lut")) for number in channels),
        optics=optics,
        z_order=z_order(z),
        acquired=dates.date_in(common.get("ImageCaputreDate")),  # as Olympus spells it
        objective=light.objective_name(scan.get("ObjectiveLens Name")),
    )
    return metadata, notes


def _optics(shared: RecordedOptics, channel: dict[str, Any]) -> RecordedOptics:
    if "Transmitted" in str(channel.get("LightType")):
        return replace(shared, acquisition_mode=modes.BRIGHTFIELD)
    laser = light.wavelength_um(channel.get("ExcitationWavelength"))
    band = re.search(r"([0-9]{3})-([0-9]{3})", str(channel.get("BF Name")))
    edges = band.groups() if band else (0, 0)
    if channel.get("Spectrum CH Enable") and positive(channel.get("BF Range")):
        edges = (channel["BF Position"], channel["BF Position"] + channel["BF Range"])
    in_band = light.emission_in_band(light.wavelength_um(edges[0]), light.wavelength_um(edges[1]), laser)
    return replace(
        shared, excitation_um=laser, emission_um=light.wavelength_um(channel.get("EmissionWavelength")) or in_band
    )


def _step(axis: dict[str, Any]) -> tuple[float | None, str]:
    """Give the step with its sign, and its unit."""
    if axis.get("MaxSize", 0) < 2:
        return None, ""
    step = (axis["EndPosition"] - axis["StartPosition"]) / (axis["MaxSize"] - 1)
    # The step that was set holds even if the stack never reached its end.
    planned = positive(axis.get("Interval")) if axis["AxisCode"] == "Z" else None
    return math.copysign(planned or step, step), axis["PixUnit"]


def _color(table: dict[str, Any]) -> Color | None:
    """Give the last entry of a lookup table, which has blue first."""
    blue, green, red = table["ColorLUTData"][-1, :3].tolist() if len(table.get("ColorLUTData", ())) else (0, 0, 0)
    return color_unless_black(red, green, blue)
