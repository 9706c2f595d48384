"""What is settled once for a channel, and then shared by all its frames and tiles."""

from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, buffers
from restore.objective.observation import Observation
from restore.objective.prior import Prior
from restore.operators.variation import Variation
from restore.tuning.clipping import gaps
from restore.tuning.cone import stretched
from restore.tuning.detector.estimate import Detector
from restore.tuning.exclusions import find_exclusions

# The least variance, against the typical one. Counted photons have none in the dark, where a weight must stay finite.
_LEAST_VARIANCE = 0.02
# Two fits to the beads of one microscope differ by less than this share of their norm.
_DIFFERENT = 0.15

# Each kernel mirrored in Z; or their order too, as for a stack that was taken from its deepest plane up.
Turn = Literal["mirrored", "reversed"]


@dataclass(frozen=True)
class Tuning:
    detector: Detector
    # The noise's typical standard deviation, in the stack's units.
    noise: float
    prior: Prior
    # The share of the PSF's widths that is used: below 1 where the stack is sharper than the PSF allows.
    psf_width: float = 1.0
    # How far a widefield PSF is stretched along Z: above 1 where the haze spreads more slowly than the PSF's. It is no
    # part of the text that checkpoints are known by, which is a stored format.
    psf_stretch: float = field(default=1.0, repr=False)
    # How the PSF is turned round, where the stack showed it to be the wrong way up; likewise.
    psf_turn: Turn | None = field(default=None, repr=False)

    @property
    def adapts_psf(self) -> bool:
        return (self.psf_width, self.psf_stretch, self.psf_turn) != (1, 1, None)

    @property
    def dark_variance(self) -> float:
        return max(self.detector.read_noise**2, _LEAST_VARIANCE * self.noise**2)

    def kernels_at(self, kernels: Array, planes: slice) -> Array:
        """Of a volume's kernels, those that `observe` takes for these planes."""
        if len(kernels) == 1:
            return kernels
        return kernels[::-1][planes][::-1] if self.psf_turn == "reversed" else kernels[planes]

    def observe(
        self, observed: Array, kernels: Array, variation: Variation | None = None
    ) -> tuple[Observation, dict[str, int]]:
        """The stack as the default objective takes it, and how many voxels have no say, by reason."""
        detector, data = self.detector, buffers.empty(observed.shape)

        def normalise(out: Array, values: Array) -> None:
            np.divide(np.subtract(values, detector.offset, dtype=np.result_type(values, out)), self.noise, out=out)

        algebra.piecewise(normalise, data, np.ascontiguousarray(observed))
        floor = self.dark_variance / self.noise**2
        if variation and self.adapts_psf:
            variation = variation.adapted(self._adapted)
        if (missing := gaps(data)) is not None:
            data[missing] = 0
        observation = Observation(
            data,
            self._adapted(kernels),
            self.noise,
            detector.gain / self.noise,
            floor,
            gaps=missing,
            variation=variation,
        )
        excluded, counts = find_exclusions(observed, detector, kernels)
        return observation if excluded is None else observation.without(excluded), counts

    def _adapted(self, kernels: Array) -> Array:
        return narrowed(stretched(turned(kernels, self.psf_turn), self.psf_stretch), self.psf_width)


def other_ways_round(kernels: Array, planes: slice, tuning: Tuning) -> dict[Turn, Array]:
    """The kernels of these planes for each turn that makes a difference."""
    ways: dict[Turn | None, Array] = {None: tuning.kernels_at(kernels, planes)}
    for turn in get_args(Turn):
        way = turned(replace(tuning, psf_turn=turn).kernels_at(kernels, planes), turn)
        if all(_differ(way, other) for other in ways.values()):
            ways[turn] = way
    return {turn: stretched(way, tuning.psf_stretch) for turn, way in ways.items() if turn}


def _differ(kernels: Array, others: Array) -> bool:
    """Kernel by kernel, which stay in cache."""
    apart = sum(float(np.vdot(gap := one - other, gap)) for one, other in zip(kernels, others, strict=True))
    return apart > _DIFFERENT**2 * sum(float(np.vdot(one, one)) for one in kernels)


def turned(kernels: Array, turn: Turn | None) -> Array:
    if turn is None:
        return kernels
    return np.ascontiguousarray(kernels[:: -1 if turn == "reversed" else 1, ::-1])


def narrowed(kernels: Array, share: float) -> Array:
    """Kernels of the same sums whose widths are this share of what they were; exactly so for Gaussians."""
    if share == 1:
        return kernels
    powers = np.maximum(kernels, 0)
    powers **= np.float32(1 / share**2)
    sums = powers.sum(axis=(1, 2, 3), keepdims=True)
    powers *= kernels.sum(axis=(1, 2, 3), keepdims=True) / np.where(sums > 0, sums, 1)
    return np.asarray(powers)
