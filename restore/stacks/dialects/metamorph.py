"""MetaMorph and MetaXpress: STK files, and the later MetaSeries TIFF."""

import html
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from restore.arrays import Array
from restore.stacks import dates, light
from restore.stacks.contents import UNNAMED, Contents, Metadata, arrange_pages, checked_count
from restore.stacks.info import RecordedOptics, optics_unless_blank
from restore.stacks.tiff.file import Tiff
from restore.stacks.tiff.pages import Page
from restore.stacks.units import length_um, positive, time_s, z_order

_PROPERTY = re.compile(r'<(?:custom-)?prop id="([^"]*)" type="[^"]*" value="([^"]*)"')
_PLANES_TAG = 33629
_LEAST_STEP_UM, _LEAST_UNSET_STEP_UM = 0.02, 0.1  # a focus that moves by less from plane to plane is only drifting
_EVEN_SHARE = 0.75  # of the steps, which must be near their median; a few may stray without making it a time series


def read_stk(tiff: Tiff) -> Contents | None:
    """Read an STK file, which has one directory for all planes, which follow each other."""
    if not tiff.parser.is_stk:
        return None
    tag, first = tiff.first.tags.get(_PLANES_TAG), tiff.pages[0]
    count = checked_count([max(tag.count if tag else 1, len(tiff.pages))], tiff.name)
    header = tiff.parser.stk_metadata or {}
    pages: Sequence[Page | None] = first.repeated(count, tiff.size) if first and len(tiff.pages) == 1 else tiff.pages
    step = _focus_step(_z_distances(tiff), _LEAST_STEP_UM)
    # Where no step was set, only a larger one is a stack's.
    step = _focus_step(np.diff(header.get("AbsoluteZ", [])), _LEAST_STEP_UM if step else _LEAST_UNSET_STEP_UM) or step
    interval = time_s(_mean_step(header.get("TimeCreated", [])), "ms")
    wavelengths = set(np.nan_to_num(header.get("Wavelengths", [])))
    axis = "Z" if step else "C" if len(wavelengths) == count else "T" if interval else UNNAMED
    contents = arrange_pages("MetaMorph", tiff.name, pages, axis, [count], len(pages) < count or tiff.truncated)
    properties = {entry["name"]: entry["value"] for entry in header.get("PlaneProperty", [])}
    unit = header.get("CalibrationUnits") if header.get("SpatialCalibration", 1) else None
    y, x = (length_um(header.get(f"{axis}Calibration"), unit) for axis in "YX")
    metadata = _metadata(properties, step if count > 1 else None, y, x)
    acquired = dates.date_in(header.get("CreateTime") or next(iter(header.get("DatetimeCreated", ())), None))
    metadata = replace(metadata, frame_interval_s=interval if axis == "T" else None, acquired=acquired)
    return replace(contents, metadata=(metadata,))


def read_metaseries(tiff: Tiff) -> Contents | None:
    """Each page has its own list of properties."""
    if not tiff.first.description.startswith("<MetaData>"):
        return None
    count = len(tiff.pages)
    planes = [
        {key: html.unescape(value) for key, value in _PROPERTY.findall(str(tiff.tags(index).valueof(270)))}
        for index in sorted({0, min(1, count - 1), count - 1})
    ]
    first, last = planes[0], planes[-1]
    depths = [float(plane["z-position"].replace(",", ".")) for plane in planes if plane.get("z-position")]
    steps = [depths[1] - depths[0], *[(depths[-1] - depths[0]) / (count - 1)] * 2] if len(depths) > 1 else []
    step = steps[-1] if _focus_step(np.array(steps), _LEAST_STEP_UM) else None
    timed = bool(depths) and first.get("acquisition-time-local") != last.get("acquisition-time-local")
    axis = (
        "Z" if step else "C" if first.get("_IllumSetting_") != last.get("_IllumSetting_") else "T" if timed else UNNAMED
    )
    contents = arrange_pages("MetaMorph", tiff.name, tiff.pages, axis, [count], tiff.truncated)
    unit = first.get("spatial-calibration-units") if first.get("spatial-calibration-state") != "off" else None
    y, x = (length_um(first.get(f"spatial-calibration-{axis}"), unit) for axis in "yx")
    return replace(contents, metadata=(_metadata(first, step, y, x),))


def _z_distances(tiff: Tiff) -> Array:
    """Give the distances that are not zero. They are signed fractions, which tifffile takes for unsigned."""
    if (tag := tiff.first.tags.get(_PLANES_TAG)) is None:
        return np.zeros(0)
    tiff.parser.filehandle.seek(tag.valueoffset)
    content = tiff.parser.filehandle.read(24 * tag.count)
    numerators, denominators = np.frombuffer(content, "<i4", len(content) // 24 * 6).reshape(-1, 6).T[:2]
    known = (numerators != 0) & (denominators != 0)
    return np.asarray(numerators[known] / denominators[known])


def _focus_step(steps: Array, least_um: float) -> float | None:
    """Give the step with its sign.

    A focus that drifts during a time series moves too, but not by even steps of this size.
    """
    typical = float(np.median(steps)) if steps.size else 0.0
    even = np.abs(steps - typical) <= abs(typical) / 2
    if not abs(typical) >= least_um or even.mean() < _EVEN_SHARE:
        return None
    return float(f"{steps[even].mean():.9g}")


def _mean_step(values: Sequence[float]) -> float | None:
    """Give the step of a sequence that keeps going one way."""
    steps = np.diff(np.asarray(values, np.float64))
    return positive(f"{steps.mean():.9g}") if steps.size and ((steps > 0).all() or (steps < 0).all()) else None


def _metadata(properties: dict[str, Any], z: float | None, y: float | None, x: float | None) -> Metadata:
    optics = RecordedOptics(
        numerical_aperture=positive(properties.get("_MagNA_")), refractive_index=positive(properties.get("_MagRI_"))
    )
    names = (str(properties.get("_IllumSetting_", "")),)
    known = optics_unless_blank((optics,))
    return Metadata(
        "MetaMorph tags",
        length_um(z),
        y,
        x,
        channel_names=names,
        optics=known,
        z_order=z_order(z),
        acquired=dates.date_in(properties.get("acquisition-time-local")),
        objective=light.objective_name(properties.get("_MagSetting_")),
    )
