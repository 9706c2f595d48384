"""Choose a channel's PSF and regularisation: list the rivals of the given PSF, and let cross-validation decide.

What is hidden decides what can be told. Small blocks show a PSF that is too wide or the wrong way round, but any narrow
PSF bridges them. Across slabs of whole planes only the right shape helps. A cone shows only in a wider, binned field.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from psf.models.theoretical import TheoreticalPsf
from restore.arrays import Array, Region, Shape, Triple, Volume, kernels_at
from restore.compute.result_cache import ResultCache
from restore.estimation import cone
from restore.estimation.adjustment import Adjustment, distinct_flips
from restore.estimation.crop import crops_by_contrast
from restore.estimation.cross_validation import CrossValidation, blocks, slabs, thin_slabs
from restore.estimation.parameters import Parameters
from restore.estimation.selection import Selection
from restore.geometry.shear import Shear, Straightened
from restore.objective.observation import Observation
from restore.operators.haze import is_widefield
from restore.operators.variation import Variation
from restore.pipeline.skewed_blur import as_recorded, upright_blur

# Shares of the widths: steps that hidden voxels can show, and then longer ones down to a STED focus.
_WIDTHS, _GROSS = (0.87, 0.76, 0.66, 0.52, 0.4, 0.3), 0.7
# Real haze spreads up to 2.5 times as slowly as theory says, because a lens loses its steepest rays.
_STRETCHES = (1.35, 1.82, 2.46)
# The share of the error that a rival must remove. The less noise there is in it, the more any PSF can bend to the rest.
_GAIN_IN_BLOCKS, _GAIN_IN_SLABS, _GAIN_IN_BINS = 0.004, 0.015, 0.15
# A narrower PSF leaves the image freer to make up for a wrong shape, which gains up to a sixth on a real lens.
_GROSS_GAIN = 0.2
# Of the noise's variance. A PSF that predicts so badly is narrowed further even if its length is right, as in STED.
_FAR_OFF = 1.5
# Likewise. A stretch that leaves more has bent to some other fault, such as scattered light.
_CONE_EXPLAINS = 3.0
_MOST_CROPS = 4  # which halves the standard error
_FEWEST_PLANES = 6  # for a slab with planes on both sides
# The blur hides from a prediction much of the noise in x, so the strength falls no lower than this share of the usual.
_WEAKEST = 0.9
# No computed cone is exact for a real lens. Hidden voxels share its errors with their neighbours, and cannot show them.
_COMPUTED_CONE = 1.7

Blur = tuple[Array, Variation | None]


@dataclass(frozen=True)
class Candidate:
    # None for the PSF that was given.
    theory: TheoreticalPsf | None = None
    adjustment: Adjustment = field(default_factory=Adjustment)

    def adjusted(self, **changes: Any) -> Self:
        return replace(self, adjustment=replace(self.adjustment, **changes))


@dataclass(frozen=True)
class GivenBlur:
    """The blur that was given for a volume of this shape, from which each candidate's is made."""

    shape: Shape
    kernels: Array
    variation: Variation | None
    is_computed_cone: bool = False
    # Set if the blur is a theory's that may be fitted, with the voxel size and the first plane's depth.
    theory: TheoreticalPsf | None = None
    voxel_um: Triple = (1.0, 1.0, 1.0)
    depth_um: float = 0.0
    # Set for a skewed stack. The kernels and the voxel are then upright.
    shear: Shear | None = None

    @functools.cached_property
    def is_hazy(self) -> bool:
        return is_widefield(self.kernels)

    def in_crop(self, crop: Region, candidate: Candidate) -> Blur:
        """Of a cone, the middle depth serves, without the far haze that a crop cannot tell from its ground."""
        if not self.is_hazy:
            blur = self._in_planes(crop[0], candidate), self.variation and self.variation.within(crop)
            blur = candidate.adjustment.of_blur(*blur)
            return as_recorded(*blur, self.shear) if self.shear else blur
        kernel = self._cone((crop[0].start + crop[0].stop) // 2, candidate)
        cuts = np.maximum(np.array(kernel.shape) // 2 - [(run.stop - run.start) // 2 for run in crop], 0)
        return kernel[None, *(slice(cut, -cut or None) for cut in cuts)].copy(), None

    def in_bins(self, region: Region, candidate: Candidate) -> Blur:
        """A cone is costly, so it is taken at two depths at most, and blended between them."""
        planes = np.arange(region[0].start, region[0].stop)
        if candidate.theory or len(self.kernels) == 1:
            return cone.binned_kernel(self._cone(planes[len(planes) // 2], candidate))[None], None
        knots = planes[[len(planes) // 4, 3 * len(planes) // 4]]
        near, far = (cone.binned_kernel(self._cone(z, candidate)) for z in knots)
        return near + np.interp(planes, knots, (0, 1)).astype(np.float32)[:, None, None, None] * (far - near), None

    def _cone(self, plane: int, candidate: Candidate) -> Array:
        def sampled() -> Array:
            return self._in_planes(slice(plane, plane + 1), candidate)[:1]

        # The middle of a theory's cone is the same either way up.
        kernels = self._cones.get(candidate.theory, sampled) if candidate.theory else sampled()
        return np.asarray(self.as_recorded(candidate.adjustment(kernels))[0])

    def as_recorded(self, kernels: Array) -> Array:
        return self.shear.as_recorded(kernels) if self.shear else kernels

    @functools.cached_property
    def _cones(self) -> ResultCache[Array]:
        return ResultCache(2)

    def _in_planes(self, planes: slice, candidate: Candidate) -> Array:
        """Give the kernels that the candidate's adjustment turns into those of these planes."""
        depth, count = self.shape[0], planes.stop - planes.start
        first = depth - planes.stop if candidate.adjustment.flip == "reversed" else planes.start
        if not candidate.theory:
            return kernels_at(self.kernels, slice(first, first + count))
        if self.shear:
            return upright_blur(candidate.theory, self.shape, self.shear, self.depth_um)[0]
        # A stack of one plane would get a flat PSF.
        shape, depth_um = (max(count, 2), *self.shape[1:]), self.depth_um + first * self.voxel_um[0]
        return candidate.theory.kernels(shape, self.voxel_um, depth_um)


def choose(volume: Volume, given: GivenBlur, usual: Parameters, alters_psf: bool) -> tuple[Candidate, float | None]:
    """Give the best PSF, and if that is the given one, the penalty's weight. NaN marks what was not measured."""
    trials = _Trials(volume, given, usual)
    if usual.detector.noiseless and not np.ptp(volume[trials.crops[0]]):
        return Candidate(), 1.0  # one value shows nothing of a PSF
    best = trials.adjusted(trials.fitted()) if alters_psf else Candidate()
    return best, trials.weight() if best == Candidate() else None


class _Trials:
    def __init__(self, volume: Volume, given: GivenBlur, usual: Parameters) -> None:
        self.volume, self.given, self.usual, self.crops = volume, given, usual, crops_by_contrast(volume)[:_MOST_CROPS]
        # A selection must not refer back to this, or its kernels would outlive the choice until a garbage collection.
        self._observed = observed = functools.partial(_observed, volume, given, usual)
        self._is_deep = volume.shape[0] >= _FEWEST_PLANES
        # Noise that reaches into a block predicts itself, and the better through a narrower PSF.
        self._in_blocks = self._for_sides = self._in_crops(blocks, _GAIN_IN_BLOCKS * usual.detector.coarseness)
        self._for_shapes = self._in_crops(slabs, _GAIN_IN_SLABS)
        region = cone.field_around(volume, self.crops[0])
        self._has_cone = given.is_hazy and cone.is_shown_in(region)
        if self._has_cone:
            tests = [region], lambda region: CrossValidation(cone.binned(observed(region)), blocks)
            in_bins = Selection(
                *tests,
                given.in_bins,
                cone.binned_regularisation(usual.regularisation),
                _GAIN_IN_BINS,
                exponents=range(1),
            )
            self._for_sides = self._for_shapes = in_bins

    def fitted(self) -> Candidate:
        """Try other light sheets, and then other aberrations and samples, each way up."""
        given, theory = self.given, self.given.theory
        if not theory or self.usual.detector.noiseless or not self._is_deep:
            return Candidate()
        from psf.blind.candidates import CandidatePsfs, with_other_indices  # SciPy comes with it, and imports slowly

        upright = Straightened(self.volume, given.shear) if given.shear else self.volume
        others = CandidatePsfs(theory, upright, functools.partial(self._upright, upright), given.voxel_um)

        def sheets(steps: tuple[float, ...], now: Candidate) -> list[Candidate]:
            return list(map(Candidate, others.with_other_sheets(now.theory or theory, steps)))

        # Slabs alone would go past the true thickness, to that of the specimen's own structures.
        start = self._for_shapes.greedy_search(
            Candidate(), functools.partial(sheets, (1, -1)), self._in_blocks.is_non_inferior
        )
        if (whole := start).theory:  # and blocks stop short of it
            lenient = self._in_crops(blocks, _GAIN_IN_SLABS).is_non_inferior
            start = self._for_shapes.greedy_search(whole, lambda now: sheets((0.5,), now) * (now == whole), lenient)
        plain = start.theory or theory
        # The pupil's fit takes planes for depths, and the trials of a skewed stack know only its mean depth.
        is_unfit = given.shear and plain.microscope.is_mismatched
        fits = [] if is_unfit else list(map(Candidate, others.with_aberrations(plain, given.depth_um)))
        # A cone is costly, and only a large mismatch changes it by enough.
        samples = list(map(Candidate, with_other_indices(plain)))[: 0 if given.shear else 1 if given.is_hazy else None]
        samples += [each.adjusted(flip="reversed") for each in samples]
        greedy_search, control = self._for_shapes.greedy_search, self._for_shapes.passes_mirror_control
        best = greedy_search(start, lambda now: fits * (now == start), control, is_corroborated=True)
        return greedy_search(best, lambda now: samples * (now == start), control)

    def adjusted(self, best: Candidate) -> Candidate:
        """Try the PSF upside down, with a narrower cone, and narrower altogether."""
        given = self.given
        flips = [] if best.theory else distinct_flips(given.kernels, self.crops[0][0])

        def flipped_or_stretched(now: Candidate) -> list[Candidate]:
            stretches = [each for each in _STRETCHES if self._has_cone and each > now.adjustment.stretch][:1]
            flipped = [now.adjusted(flip=flip) for flip in flips if not now.adjustment.flip]
            return flipped + [now.adjusted(stretch=stretch) for stretch in stretches]

        def narrower(now: Candidate, below: float = 1.0) -> list[Candidate]:
            return [now.adjusted(width=width) for width in _WIDTHS if width < min(now.adjustment.width, below)][:1]

        start, best = best, self._for_sides.greedy_search(best, flipped_or_stretched)
        if given.is_hazy:
            error = self._for_sides.error(best) if self._has_cone else 1.0
            # Narrowing a cone takes its haze away, which suits only a stack that has lost its own to a deconvolution.
            kernels = given.as_recorded(given.kernels)
            if error > cone.SECTIONED_MISFIT and cone.lacks_haze(self.volume, kernels, self.usual.detector):
                return self._for_shapes.greedy_search(start, narrower)
            return best if error < _CONE_EXPLAINS else best.adjusted(stretch=1.0)
        for_widths = self._in_crops(thin_slabs if self._is_deep else blocks, _GAIN_IN_SLABS)
        # No fitted pupil is exact, and a thin stack has no slabs, so only a gross error can be trusted there.
        if best.theory or not self._is_deep:

            def is_gross(rival: Candidate, now: Candidate) -> bool:
                error, former = map(for_widths.error, (rival, now))
                return now != best or (error < (1 - _GROSS_GAIN) * former and for_widths.underfits(now))

            return for_widths.greedy_search(best, lambda now: narrower(now, _GROSS), is_gross)

        def is_confirmed(rival: Candidate, now: Candidate) -> bool:
            """Points are sharper than the penalty allows, and call for a narrower PSF too; but not across slabs."""
            error, former = map(self._in_blocks.error, (rival, now))
            is_first, is_far_off = now == best, former > _FAR_OFF
            if is_far_off and not is_first:
                return True
            # The last two need a long solve, so they are asked last.
            return (
                (is_first or error < (1 - _GAIN_IN_SLABS) * former)
                and for_widths.is_non_inferior(rival, now, exponent=-1)
                and (is_far_off or self._in_blocks.passes_strength_control(rival, now))
                and (not is_first or self._in_blocks.underfits(now))
            )

        return self._in_blocks.greedy_search(best, narrower, is_confirmed)

    def weight(self) -> float:
        if self.given.is_computed_cone:
            return _COMPUTED_CONE * self.usual.regularisation.weight
        # Noise that neighbours share predicts itself, and makes weak smoothing seem better.
        weakest = 1.0 if any(self.usual.detector.resampled) else _WEAKEST
        return max(self._in_blocks.strength(Candidate()), weakest) * self.usual.regularisation.weight

    def _in_crops(self, hidden: Callable[[Observation], Array], gain: float) -> Selection[Candidate]:
        observed = self._observed
        tests = self.crops, lambda crop: CrossValidation(observed(crop), hidden)
        return Selection(*tests, self.given.in_crop, self.usual.regularisation, gain)

    def _upright(self, volume: Volume, region: Region) -> Observation:
        usual = replace(self.usual, regularisation=replace(self.usual.regularisation, lean=(0, 0)))
        return usual.observe(volume[region], kernels_at(self.given.kernels, region[0]))[0]


def _observed(volume: Volume, given: GivenBlur, usual: Parameters, region: Region) -> Observation:
    """What is hidden goes by the upright PSF's widths, since a shear does not change how many planes it spans."""
    kernels = kernels_at(given.kernels, region[0])
    return replace(usual.observe(volume[region], given.as_recorded(kernels))[0], kernels=kernels)
