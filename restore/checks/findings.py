"""Turn what was measured of a restoration into warnings, each with its likely cause and the cure."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.checks.measures import Check, sharpest_departure
from restore.damage import Sharpness
from restore.estimation.adjustment import Adjustment
from restore.estimation.detector.estimate import Detector
from restore.estimation.parameters import Parameters
from restore.operators.haze import is_widefield
from restore.settings import Settings
from restore.text import figure

_MOST_OFFSET_DOUBT = 0.2  # of the typical signal, which is then as much in doubt
# Simulated stacks give about 1 with their true PSF, and seldom over 1.5.
_HIGHEST_GOOD_MISFIT = 3.0
# No real PSF is exact, so a bright stack has a misfit. It matters from this share of the light, or from the second if
# most bright blocks show it. The second is not for widefield, whose far cones are never known so well.
_MOST_MISSED, _MOST_MISSED_EVERYWHERE = 0.1, 0.035
_FEWEST_HOLES, _MOST_LACKING = 8, 0.002  # a few blocks, or a smaller share of the light, are worth no warning
_MOST_PLANE_DEVIATION = 0.1  # of its light; less does little harm
# Several layers depart from a smooth curve further than one does, by up to this factor.
_LAYERS = 2.0
# Where a voxel may keep less than this share of its neighbours' light, a specimen can end as suddenly as a hole.
_LEAST_CARRIED = 0.1
_MOST_SATURATED = 0.005  # of the voxels; a round figure that lets a few bright specks pass
# Restored over recorded light. They differ by what the blur carries across the stack's faces: much, in widefield.
_USUAL_LIGHT, _HAZY_LIGHT, _THIN_LIGHT = (0.88, 1.2), (0.6, 1.2), (0.92, 1.08)
# Of the noise, in each voxel. An empty stack's noise, which has no negative image, gives less.
_NOTICEABLE_LIGHT = 0.15


@dataclass(frozen=True)
class Finding:
    """Summaries store both fields, and scripts go by the kind."""

    kind: str
    text: str


def of_detector(detector: Detector) -> Iterator[Finding]:
    if detector.offset_doubt > _MOST_OFFSET_DOUBT * detector.signal:
        yield Finding(
            "offset",
            f"no region of the stack is clearly dark, so up to {figure(detector.offset_doubt)} counts of the "
            "detector's offset may remain in the result, which would make intensity ratios too small; give --offset, "
            "the mean of an image taken with the shutter closed",
        )


def of_adjustment(adjustment: Adjustment, kernels: Array) -> Iterator[Finding]:
    if adjustment.flip == "mirrored":
        yield Finding(
            "psf_mirrored",
            "the PSF fits the stack far better when mirrored in Z, so it was mirrored; it was probably recorded in "
            "the other direction: flip it, check --z-order, or give --trust-psf",
        )
    if adjustment.flip == "reversed":
        yield Finding(
            "z_order",
            "the PSF fits the stack far better with top and bottom exchanged, so it was mirrored in Z and its depths "
            "reversed; the stack or the beads probably need the other --z-order, or give --trust-psf",
        )
    if adjustment.width < 1:
        yield of_narrowing(adjustment.width, is_widefield(kernels))


def of_narrowing(width: float, hazy: bool = False) -> Finding:
    also = ", and whether the stack is already deconvolved or is a time-lapse (see --axes)" * hazy
    return Finding(
        "psf_narrowed",
        f"the stack is sharper than the PSF allows, so the PSF was narrowed to {width:.0%} of its width; check the "
        f"PSF and the voxel size{also}, or give --trust-psf",
    )


def of_volume(
    check: Check,
    excluded: Mapping[str, int],
    settled: bool,
    kernels: Array,
    planes: int,
    settings: Settings,
    parameters: Parameters,
) -> Iterator[Finding]:
    """A run that was cut short, and so has not `settled`, leaves the specimen in the residual whatever its PSF."""
    saturated = excluded.get("saturated", 0)
    if saturated > _MOST_SATURATED * (check.voxels + saturated):
        yield Finding(
            "saturated",
            f"{saturated / (check.voxels + saturated):.1%} of the voxels are saturated, so their intensities are "
            "inferred, not measured; record with less light or gain",
        )
    if settled:
        # Where the brightest voxels had no say, the light that belongs in them is missed.
        light = None if saturated else _of_light(check, kernels, planes, settings, parameters)
        yield from filter(None, (_of_residual(check, kernels, settings), light))


def _of_residual(check: Check, kernels: Array, settings: Settings) -> Finding | None:
    everywhere = 2 * check.blocks_off > check.blocks and not is_widefield(kernels)
    misfit, (deviation, plane) = check.misfit or 0.0, check.worst_plane
    unfit = misfit > _HIGHEST_GOOD_MISFIT and check.missed > (_MOST_MISSED_EVERYWHERE if everywhere else _MOST_MISSED)
    is_odd = abs(deviation) > _MOST_PLANE_DEVIATION and abs(deviation) > _LAYERS * sharpest_departure(kernels)
    # One bad plane spoils few of the blocks; a wrong PSF spoils many, and may well be furthest off in some plane.
    if is_odd and not (unfit and 4 * check.blocks_off > check.blocks):
        return Finding(
            "plane",
            f"plane {plane + 1} is at least {abs(deviation):.0%} {'brighter' if deviation > 0 else 'darker'} than the "
            "planes beside it, a sharper change than this PSF allows, so intensities near it are unreliable; check "
            "the PSF's width in Z and the Z step, or if the light or the shutter failed there, fill that plane with "
            "NaN to have it left out",
        )
    if unfit:
        other_cause = "--strength is too high" if settings.strength > 1 else "the specimen moved"
        order = " and --z-order" * (len(kernels) > 1)
        return Finding(
            "misfit",
            f"the PSF does not fit: blurred with it, the result differs from the stack by {check.missed:.0%} in "
            f"bright regions, which is {figure(math.sqrt(misfit), 2)} times the noise, so sizes and intensities there "
            f"are unreliable. The PSF is probably too wide or of the wrong shape, unless {other_cause}; check the "
            f"voxel size{order}, and measure the PSF from beads imaged as the specimen was",
        )
    is_holed = check.holes >= _FEWEST_HOLES and check.lacking > _MOST_LACKING * check.recorded
    if is_holed and min(Sharpness.of(kernels).carried[len(kernels[0]) == 1 :]) > _LEAST_CARRIED:
        z, y, x = (place + 1 for place in check.worst_hole[1:])
        return Finding(
            "dark_patch",
            f"the stack has a dark patch with sharper edges than the PSF allows, near Z, Y, X = {z}, {y}, {x}, so the "
            "result is wrong there; if that part was not recorded, fill it with NaN to have it left out, and "
            "otherwise check the PSF",
        )
    if check.structures:
        deviations, *place = check.worst_structure
        z, y, x = (each + 1 for each in place)
        return Finding(
            "structure",
            f"the result disagrees with the stack in {check.structures} place{'s' * (check.structures > 1)}, most of "
            f"all near Z, Y, X = {z}, {y}, {x}, where a structure may have been "
            f"{'lost' if deviations > 0 else 'added'}; compare the two there before you count or measure, and if a "
            "spot was lost, check the PSF or lower --strength",
        )
    return None


def _of_light(check: Check, kernels: Array, planes: int, settings: Settings, parameters: Parameters) -> Finding | None:
    if not abs(check.restored - check.recorded) > _NOTICEABLE_LIGHT * parameters.noise * check.voxels:
        return None
    axis = kernels[len(kernels) // 2].max(axis=(1, 2))
    thin = 1 < planes < 2 * np.count_nonzero(axis > axis.max() / 2)
    lowest, highest = _THIN_LIGHT if thin else _HAZY_LIGHT if is_widefield(kernels) else _USUAL_LIGHT
    # Light that the blur carried out of a deep stack belongs in the result, and is gone when that is blurred again.
    most = check.restored if thin else min(check.restored, check.predicted)
    if lowest * check.recorded <= check.restored and most <= highest * check.recorded:
        return None
    if thin:
        cause = (
            f"{planes} planes are too few to separate the light inside the stack from that above and below it; record "
            "more planes"
        )
    elif settings.bounds or settings.offset is not None:
        cause = f"check {'--bounds' if settings.bounds else '--offset'} first, and then the PSF"
    else:
        cause = "check that the PSF is of the right modality and sums to 1, and that the stack is deeper than the PSF"
    amount = (
        f"{check.light:.0%} of the recorded light"
        if check.light
        else "light, though the stack has none above the offset"
    )
    return Finding("light", f"the result holds {amount}, so do not measure intensities in it; {cause}")
