"""The ℓ1 norm of each plane's undecimated Haar details, with x ≥ 0."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import buffers, threads
from restore.objective.observation import Observation
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.roughness import Roughness
from restore.research.objectives.composite import Nonsmooth, ProxStep
from restore.research.objectives.wavelets import haar_details, haar_details_adjoint, least_in_cells
from restore.settings import Settings

# Planes are taken a few at a time, so that all their steps run in cache.
_PIECE_VOXELS = 1 << 16
# The paper's α, which must exceed ½. An exact proximal point achieves 1 / relaxation.
_SUFFICIENT_DECREASE = 0.51
# The details' norm is at most 1, so the dual steps converge for any below 2.
_DUAL_RELAXATION = 1.9
# The duals carry over from pass to pass, so a few steps in each keep up with x.
_MOST_STEPS = 10


class HaarPenalty(Nonsmooth):
    """Σ weight · local_weights · |Wx|, where a cell has the local weight of its first voxel. Both are (Z, Y, X).

    The proximal point has no closed form. It is approached by at most `most_steps` projected gradient steps on the
    dual problem, from where the last ones ended, until the decrease is sufficient (condition 12a of Chouzenoux,
    Pesquet and Repetti, 2016).
    """

    # With the 1.9 of exact steps, condition 12a would leave almost no room for inexactness.
    relaxation = 1.5

    def __init__(self, weight: float, local_weights: Array, most_steps: int) -> None:
        self.weight = weight
        self.local_weights = local_weights
        self.most_steps = most_steps
        self._duals = np.zeros((3, *local_weights[:, 1:, 1:].shape), local_weights.dtype)

    @classmethod
    def for_stack(cls, _: Observation, settings: Settings, fit: LeastSquares, roughness: Roughness) -> Nonsmooth:
        """The wavelets take the smoothing's place and weight within planes, and leave it the direction across them."""
        roughness.differences = replace(roughness.differences, scales=(roughness.differences.scales[0], 0, 0))
        return cls(roughness.weight, cast(Array, roughness.local_weights), settings.inner_steps or _MOST_STEPS)

    def value(self, x: Array) -> float:
        def cost(planes: slice) -> float:
            return _total(self._limits(planes), np.abs(haar_details(x[planes])).sum(axis=0))

        return sum(threads.run(cost, _pieces(x.shape)))

    def prox_step(self, values: Array, gradient: Array, lengths: Array, block: slice) -> ProxStep:
        step = buffers.empty(values.shape, values.dtype)

        def prox_of_piece(piece: slice) -> tuple[float, float, float]:
            planes = slice(block.start + piece.start, block.start + piece.stop)
            prox = self._approach(values[piece], gradient[piece], lengths[piece], planes)
            step[piece] = prox.values
            return prox.penalty_change, prox.postponed, prox.spare_decrease

        by_piece = threads.run(prox_of_piece, _pieces(values.shape))
        return ProxStep(step, *map(sum, zip(*by_piece, strict=True)))

    def _approach(self, values: Array, gradient: Array, lengths: Array, planes: slice) -> ProxStep:
        duals, limits, metric = self._duals[:, planes], self._limits(planes), 1 / lengths
        dual_lengths = _DUAL_RELAXATION * least_in_cells(metric)
        lower_limits, lowest_step = -limits, -values
        size_before = np.abs(haar_details(values)).sum(axis=0)
        for _ in range(self.most_steps):
            step = np.maximum(-lengths * (gradient + haar_details_adjoint(duals)), lowest_step)
            details = haar_details(values + step)
            penalty_change = _total(limits, np.abs(details).sum(axis=0) - size_before)
            details *= dual_lengths
            duals += details
            np.maximum(np.minimum(duals, limits, out=duals), lower_limits, out=duals)
            decrease = -_total(gradient, step) - penalty_change
            spare = decrease - _SUFFICIENT_DECREASE * self.relaxation * _total(step, metric * step)
            if spare >= 0:
                break
        if spare < 0 and decrease <= 0:  # no way down until the duals improve
            return ProxStep(0 * step, 0.0, postponed=_total(step, step))
        return ProxStep(step, penalty_change, spare_decrease=spare)

    def _limits(self, planes: slice) -> Array:
        return self.weight * self.local_weights[planes, :-1, :-1]


def _pieces(shape: tuple[int, ...]) -> list[slice]:
    return threads.split(shape[0], max(1, _PIECE_VOXELS // math.prod(shape[1:])))


def _total(left: Array, right: Array) -> float:
    """Rows are summed in the arrays' own precision and the rest in float64, which is three times as fast."""
    return float(np.einsum("zyx,zyx->zy", left, right).sum(dtype=np.float64))
