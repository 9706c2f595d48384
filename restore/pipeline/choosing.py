"""Choose a channel's PSF and regularisation: list the rivals of the given PSF, and let cross-validation decide.

What is hidden decides what can be told. Any narrow PSF bridges a small block, so blocks show only a PSF that is too
wide, or the wrong way round. Across slabs of whole planes only the right shape helps. A cone shows in a wider field.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from psf.models.theoretical import TheoreticalPsf
from restore.arrays import Array, Region, Triple, Volume, kernels_at
from restore.estimation import cone
from restore.estimation.adjustment import Adjustment, Flip, distinct_flips
from restore.estimation.crop import crops_by_contrast
from restore.estimation.cross_validation import CrossValidation, blocks, slabs
from restore.estimation.parameters import Parameters
from restore.estimation.selection import Selection
from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation
from restore.operators.haze import is_widefield
from restore.operators.variation import Variation

# Shares of the widths: steps that hidden voxels can show, and then longer ones down to a STED focus.
_WIDTHS = (0.87, 0.76, 0.66, 0.52, 0.4, 0.3)
# Real haze spreads up to 2.5 times as slowly as theory says, because a lens loses its steepest rays.
_STRETCHES = (1.35, 1.82, 2.46)
# The blur hides from a prediction much of the noise in x, so the strength falls no lower than this share of the usual.
_WEAKEST = 0.9
_GAIN_IN_BLOCKS, _GAIN_IN_SLABS, _GAIN_IN_BINS = 0.005, 0.015, 0.1
_MOST_CROPS = 4  # which halves the standard error


@dataclass(frozen=True)
class Candidate:
    # None for the PSF that was given.
    theory: TheoreticalPsf | None = None
    adjustment: Adjustment = field(default_factory=Adjustment)

    def adjusted(self, **changes: object) -> "Candidate":
        return replace(self, adjustment=replace(self.adjustment, **changes))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Specimen:
    """A volume, in which NaN marks what was not measured, and the blur that was given for it."""

    volume: Volume
    kernels: Array
    variation: Variation | None
    # Set if the blur is a theory's that may be fitted, with the voxel size and the first plane's depth.
    theory: TheoreticalPsf | None = None
    voxel_um: Triple = (1.0, 1.0, 1.0)
    depth_um: float = 0.0

    def blur(self, region: Region, candidate: Candidate) -> tuple[Array, Variation | None]:
        planes, depth = region[0], self.volume.shape[0]
        if candidate.adjustment.flip == "reversed":
            planes = slice(depth - planes.stop, depth - planes.start)
        kernels = kernels_at(self.kernels, planes)
        if candidate.theory:
            count = planes.stop - planes.start
            shape = max(count, min(depth, len(self.kernels[0]) // 2 + 1) * (not self.is_hazy), min(depth, 2))
            place = (shape, *self.volume.shape[1:]), self.voxel_um, self.depth_um + planes.start * self.voxel_um[0]
            kernels = candidate.theory.kernels(*place)[:count]
        return candidate.adjustment.of_blur(kernels, self.variation and self.variation.within(region))

    @functools.cached_property
    def is_hazy(self) -> bool:
        return is_widefield(self.kernels)


def choose(specimen: Specimen, usual: Parameters, alters_psf: bool) -> tuple[Candidate, Regularisation]:
    volume, best, crops = specimen.volume, Candidate(), crops_by_contrast(specimen.volume)[:_MOST_CROPS]
    if usual.detector.noiseless and not np.ptp(volume[crops[0]]):
        return best, replace(usual.regularisation, weight=1.0)  # one value shows nothing of a PSF

    def observed_in(region: Region) -> Observation:
        return usual.observe(volume[region], kernels_at(specimen.kernels, region[0]))[0]

    def in_crops(hidden: Callable[[Observation], Array], gain: float) -> Selection[Candidate]:
        blur_in = functools.partial(_near_blur if specimen.is_hazy else Specimen.blur, specimen)
        return Selection(crops, lambda crop: CrossValidation(observed_in(crop), hidden), blur_in, usual.regularisation, gain)

    for_strength = for_width = in_crops(blocks, _GAIN_IN_BLOCKS)
    for_shape, field = in_crops(slabs, _GAIN_IN_SLABS), cone.field_around(volume, crops[0])
    if has_cone := specimen.is_hazy and cone.is_shown_in(field):
        test, blur_in = CrossValidation(cone.binned(observed_in(field)), blocks), functools.partial(_binned_blur, specimen)
        for_shape = for_width = Selection([field], lambda _: test, blur_in, usual.regularisation, _GAIN_IN_BINS)
    if alters_psf and (theory := specimen.theory) and not usual.detector.noiseless:
        from psf.blind import proposals  # SciPy comes with it, and takes long to import

        best = for_width.climbed(best, lambda now: _as(now, proposals.with_other_sheets(now.theory or theory)))
        plain, start = best.theory or theory, best
        fits = proposals.with_aberrations(plain, volume, observed_in, specimen.voxel_um, specimen.depth_um)
        samples = _as(best, proposals.with_other_indices(plain))
        rivals = _as(best, fits) + samples + [each.adjusted(flip="reversed") for each in samples]
        best = for_shape.climbed(best, lambda now: rivals * (now == start), by_shape=True)
    if alters_psf:
        flips = [] if best.theory else distinct_flips(specimen.kernels, crops[0][0])
        best = for_width.climbed(best, lambda now: _flipped(now, flips) + (_stretched(now) * has_cone if specimen.is_hazy else _narrowed(now)))
    # Noise that neighbours share predicts itself, and makes weak smoothing seem better.
    factor = max(for_strength.strength(best), 1.0 if any(usual.detector.resampled) else _WEAKEST)
    return best, replace(usual.regularisation, weight=factor * usual.regularisation.weight)


def _as(now: Candidate, theories: list[TheoreticalPsf]) -> list[Candidate]:
    return [replace(now, theory=theory) for theory in theories]


def _flipped(now: Candidate, flips: list[Flip]) -> list[Candidate]:
    return [] if now.adjustment.flip else [now.adjusted(flip=flip) for flip in flips]


def _narrowed(now: Candidate) -> list[Candidate]:
    return [now.adjusted(width=width) for width in _WIDTHS if width < now.adjustment.width][:1]


def _stretched(now: Candidate) -> list[Candidate]:
    return [now.adjusted(stretch=stretch) for stretch in _STRETCHES if stretch > now.adjustment.stretch][:1]


def _binned_blur(specimen: Specimen, region: Region, candidate: Candidate) -> tuple[Array, None]:
    """A cone is costly, so it is taken at two depths, and blended between them."""
    first, count = region[0].start, region[0].stop - region[0].start
    is_even = len(specimen.kernels) == 1 and not (candidate.theory and candidate.theory.microscope.is_mismatched)
    knots = [count // 4] if is_even else [count // 4, 3 * count // 4]
    ends = [
        cone.binned_kernel(specimen.blur((slice(first + z, first + z + 1), *region[1:]), candidate)[0][0])
        for z in knots
    ]
    if is_even:
        return ends[0][None], None
    sizes = np.maximum(ends[0].shape, ends[1].shape)
    near, far = (np.pad(each, np.repeat((sizes - each.shape)[:, None] // 2, 2, 1)) for each in ends)
    shares = np.interp(np.arange(count), knots, (0, 1)).astype(np.float32)[:, None, None, None]
    return near + shares * (far - near), None


def _near_blur(specimen: Specimen, region: Region, candidate: Candidate) -> tuple[Array, Variation | None]:
    """Give the cone of the middle depth, without the far haze that a crop cannot tell from its ground."""
    middle = (region[0].start + region[0].stop) // 2
    kernels, variation = specimen.blur((slice(middle, middle + 1), *region[1:]), candidate)
    cuts = (
        max(size // 2 - (run.stop - run.start) // 2, 0) for size, run in zip(kernels.shape[1:], region, strict=True)
    )
    return cast(Array, kernels[:, *(slice(cut, -cut or None) for cut in cuts)].copy()), None
