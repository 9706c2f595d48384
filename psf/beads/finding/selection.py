"""Leave out the candidates that stand out from the other beads at their depth and place."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from psf.beads.bead import Bead, Reason
from psf.beads.curves import fit_curve
from psf.beads.depth_model import flexibility_limit, lie_at_one_depth
from psf.beads.finding.detection import weighted_median
from psf.beads.finding.likeness import deformed_alike
from psf.beads.finding.pieces import BeadStack
from psf.beads.surfaces import fit_surfaces, places_of, values_at
from restore.arrays import Array

LARGEST_WIDTH_ERROR = 0.25  # relative; a width that is less sure adds nothing to the fit
LARGEST_MISFIT = 0.6  # lenient, since an aberrated bead is no Gaussian; the beads are later compared with each other
# Beads of one batch differ in brightness by a factor of two or three; what is far dimmer is specimen or dirt.
DIMMEST_SHARE = 0.2
# Optics spread a bead's light and add none, so spots with this many times the usual do not show how the field varies.
CLUMP_LIGHT = 2.0

Verdicts = list[Reason | None]


def select(beads: Sequence[Bead], stacks: Sequence[BeadStack]) -> list[Bead]:
    """Give the same beads, with a reason on each that is left out."""
    sorted_out = list(beads)
    poorly_fitted, odd_sized = partial(_poorly_fitted, stacks), partial(_odd_sized, stacks)
    tests: tuple[Callable[[list[Bead]], Verdicts], ...] = (_unusable, _dim, poorly_fitted, odd_sized, odd_sized)
    for test in tests:
        kept = [index for index, bead in enumerate(sorted_out) if bead.kept]
        if kept:
            for index, reason in zip(kept, test([sorted_out[index] for index in kept]), strict=True):
                if reason:
                    sorted_out[index] = replace(sorted_out[index], reason=reason)
    return sorted_out


def why_not_beads(beads: Sequence[Bead], stacks: Sequence[BeadStack]) -> str | None:
    """Say why the kept spots, taken together, look like a specimen's blobs rather than beads. No one sign is enough."""
    kept = [bead for bead in beads if bead.kept]
    voxel_um = stacks[0].voxel_um
    widths = np.array([bead.fwhm_um[1:] for bead in kept])
    misfit = np.median([bead.misfit for bead in kept])
    crowding = sum(bead.reason is Reason.TOUCHING for bead in beads) / len(kept)
    crowded = (misfit > 0.2 and crowding > 3) or (misfit > 0.08 and crowding > 10)
    varied = misfit > 0.33 and np.log(np.maximum([bead.fwhm_um for bead in kept], 1e-9)).std(0).max() > 0.2
    if (crowded or varied) and not deformed_alike(stacks, kept):
        return "the spots are crowded and irregular" if crowded else "the spots are irregular and of many sizes"
    # A photomultiplier's bursts fill one line. Most are too narrow to keep, and the rest are chance neighbours.
    lines_spanned = np.median(widths[:, 0]) / voxel_um[1]
    faintest = DIMMEST_SHARE * np.median([bead.amplitude for bead in kept])
    bursts = sum(bead.reason is Reason.NARROW and bead.amplitude > faintest for bead in beads)
    if 0 < lines_spanned < 2 and bursts > len(kept):
        return "the spots are single voxels, like noise"
    # No objective blurs this widely while its camera samples this finely.
    if (np.median(widths, axis=0) > np.maximum(4.0, 12 * np.array(voxel_um[1:]))).all():
        return f"the spots are {np.median(widths):.3g} µm wide"
    return None


def _where(failed: Array, reason: Reason) -> Verdicts:
    return [reason if flag else None for flag in failed]


def _unusable(beads: list[Bead]) -> Verdicts:
    unsure = [None if bead.width_errors.max() < LARGEST_WIDTH_ERROR else Reason.DIM for bead in beads]
    return [own if bead.misfit < LARGEST_MISFIT else Reason.POOR_FIT for bead, own in zip(beads, unsure, strict=True)]


def _dim(beads: list[Bead]) -> Verdicts:
    """Compare with the beads of the same stack at about the same depth, since brightness fades with depth."""
    amplitudes = np.array([bead.amplitude for bead in beads])
    depths = np.array([bead.depth_um for bead in beads])
    stacks = np.array([bead.stack for bead in beads])
    usual = np.empty(len(beads))
    for stack in np.unique(stacks):
        own = np.flatnonzero(stacks == stack)
        # Bright candidates have the say, but one clump has no more of it than the third brightest.
        votes = np.minimum(amplitudes[own], np.sort(amplitudes[own])[-min(3, 1 + len(own) // 4)]) ** 2
        reach = max(np.ptp(depths[own]) / 10, beads[own[amplitudes[own].argmax()]].fwhm_um[0], 1e-6)
        grid = np.linspace(depths[own].min(), depths[own].max(), 21)
        levels = [weighted_median(amplitudes[own], votes * np.exp(-(((depths[own] - z) / reach) ** 2))) for z in grid]
        usual[own] = np.exp(np.interp(depths[own], grid, np.log(levels)))
    dim = amplitudes < DIMMEST_SHARE * usual
    # Where many dim spots are clearly smaller than a few bright ones, they are the beads and the others clumps.
    areas = np.array([bead.fwhm_um[1:].prod() for bead in beads])
    small = (areas < 0.7 * np.median(areas[~dim])) & np.array([bead.width_errors.max() < 0.05 for bead in beads])
    if small.sum() > max(3, (~dim & ~small).sum()):
        dim &= ~small
    return _where(dim, Reason.DIM)


def _poorly_fitted(stacks: Sequence[BeadStack], beads: list[Bead]) -> Verdicts:
    misfits, noises = np.array([(bead.misfit, bead.noise) for bead in beads]).T
    local = _due_to_place(stacks, beads, misfits[:, None], 0.01 + 0.3 * noises[:, None])[:, 0]
    usual = np.median(misfits - local) + local.clip(0)
    return _where(misfits > 2 * usual + 0.05 + 0.6 * noises, Reason.POOR_FIT)


def _due_to_place(stacks: Sequence[BeadStack], beads: list[Bead], values: Array, errors: Array) -> Array:
    """Allow for the place, or the beads that show how the PSF changes over the field would be the ones to go."""
    lights = np.array([bead.amplitude * bead.fwhm_um[bead.fwhm_um > 0].prod() for bead in beads])
    single = lights <= CLUMP_LIGHT * np.median(lights)
    singles = list(compress(beads, single))
    surfaces = fit_surfaces(stacks, singles, values[single], errors[single], one_depth=lie_at_one_depth(singles))
    return np.zeros_like(values) if surfaces is None else values_at(surfaces, places_of(stacks, beads))


def _odd_sized(stacks: Sequence[BeadStack], beads: list[Bead]) -> Verdicts:
    depths = np.array([bead.depth_um for bead in beads])
    widths = np.log(np.maximum([bead.fwhm_um for bead in beads], 1e-9))
    errors = np.maximum([bead.width_errors for bead in beads], 0.01)
    if len(beads) < 4:
        # Too few for a trend or a spread: nothing is smaller than a single bead, so the smallest sets the size.
        excess = widths - widths[widths.sum(1).argmin()]
        return _where((excess > 0.5 + 3 * errors).any(1), Reason.WIDE)
    widths -= _due_to_place(stacks, beads, widths, errors + 0.02)
    most_terms = flexibility_limit(beads)
    trend = [fit_curve(depths, widths[:, axis], errors[:, axis] + 0.02, most_terms)(depths) for axis in range(3)]
    excess = widths - np.transpose(trend)
    excess -= np.median(excess, axis=0)
    # Clumps err only on the wide side, so the narrow half shows the spread of single beads.
    spread = -np.quantile(excess, 0.25, axis=0) / 0.6745
    allowed = np.maximum(4 * np.hypot(spread, errors), 0.08)
    wide, narrow = (excess > allowed).any(1), (excess < -allowed).any(1)
    if (wide | narrow).all():
        return [None] * len(beads)
    return [Reason.WIDE if up else Reason.NARROW if down else None for up, down in zip(wide, narrow, strict=True)]
