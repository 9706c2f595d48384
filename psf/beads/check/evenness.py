"""Measure how even the beads' widths and their brightness are over the field.

Single beads scatter too much to be compared. Each figure is read off a smooth surface, at the beads' places, and the
surface is flat unless cross-validation shows that it is not.
"""

import numpy as np

from psf.beads.bead import Reason, originals
from psf.beads.check.record import FAIL, PASS, UNIFORMITY, WIDTH_SPREAD, Limits, Result
from psf.beads.depth_model import errors_of
from psf.beads.fit import BeadFit
from psf.beads.surfaces import FEWEST_BEADS, extent_um, fit_surfaces, places_of, values_at
from restore.arrays import Array

# Along both Y and X, the beads must span this share of the field.
_LEAST_COVER = 0.5
_NO_TREND = "no trend stands out of the scatter between beads"


def check_evenness(fit: BeadFit, limits: Limits) -> dict[str, Result]:
    if obstacle := _obstacle(fit):
        return {
            WIDTH_SPREAD: Result(limit=limits.max_width_spread, note=obstacle),
            UNIFORMITY: Result(limit=limits.min_uniformity, note=obstacle),
        }
    places = places_of(fit.stacks, fit.kept)
    spread, axis = 1.0, None
    if fit.field_model:
        spreads = np.exp(np.ptp(values_at(fit.field_model.surfaces[:3], places), axis=0))
        spread, axis = round(float(spreads.max()), 2), "ZYX"[spreads.argmax()]
    surface = brightness_surface(fit)
    uniformity = 100 if surface is None else round(100 * float(np.exp(-np.ptp(values_at(surface[None], places)))))
    results = {
        WIDTH_SPREAD: Result(
            value=spread,
            limit=limits.max_width_spread,
            verdict=PASS if spread <= limits.max_width_spread else FAIL,
            note=f"it is the FWHM in {axis} that changes most" if axis else _NO_TREND,
        ),
        UNIFORMITY: Result(
            value=uniformity,
            limit=limits.min_uniformity,
            verdict=PASS if uniformity >= limits.min_uniformity else FAIL,
            note=_NO_TREND if surface is None else "",
        ),
    }
    if sum(bead.reason is Reason.SATURATED for bead in fit.beads) > len(fit.kept):
        results[UNIFORMITY] = Result(limit=limits.min_uniformity, note="most beads are saturated; use less light")
    return results


def log_brightness(fit: BeadFit) -> Array:
    """Give the logarithm of each kept bead's light over its stack's median. Unlike its peak, blur leaves that alone."""
    light = np.log([bead.amplitude * bead.fwhm_um[bead.fwhm_um > 0].prod() for bead in fit.kept])
    stacks = np.array([bead.stack for bead in fit.kept])
    for stack in np.unique(stacks):
        light[stacks == stack] -= np.median(light[stacks == stack])
    return np.asarray(light)


def brightness_surface(fit: BeadFit) -> Array | None:
    """Fit what each place adds to `log_brightness`, apart from any fading with depth. It is None if that is nothing."""
    errors = errors_of(fit.kept)[:, 1:2]
    one_depth = fit.depth_model.one_depth
    surfaces = fit_surfaces(fit.stacks, fit.kept, log_brightness(fit)[:, None], errors, one_depth=one_depth)
    return None if surfaces is None else surfaces[0]


def _obstacle(fit: BeadFit) -> str:
    if any(stack.shear for stack in fit.stacks):
        return "it is not measured in a skewed stack"
    if extent_um(fit.stacks) is None:
        return "the stacks differ in size; give only those that show the whole field"
    if len(originals(fit.kept)) < FEWEST_BEADS:
        return f"it takes {FEWEST_BEADS} or more beads, spread over the field"
    if np.ptp(places_of(fit.stacks, fit.kept), axis=0).min() < _LEAST_COVER:
        return "the beads span under half of the field; image some near its edges too"
    return ""
