"""Penalties on each value by itself: ℓ1, and the concave ones that reweighting reduces to ℓ1.

A stack's intensities are penalised by their significance: the height of a point source over the noise of its best
estimate. That makes the weights the same for every camera and every PSF.

References: Candès, Wakin and Boyd, "Enhancing sparsity by reweighted ℓ1 minimization" (2008); Zhang, "Nearly unbiased
variable selection under minimax concave penalty" (2010).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, buffers
from restore.objective.observation import Observation
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.roughness import Roughness
from restore.research.objectives.composite import Nonsmooth, ProxStep
from restore.settings import Settings

# The penalty's slope at zero, over λ. Its concavity grows with it, and from about 2 that overcomes the smoothing on
# bright lines, which then break into beads.
_THRESHOLD = 1.5
# The significance from which a voxel is taken for real, and its cost levels off: the usual five standard deviations.
# Every concave penalty has lost half its slope there.
_KNEE = 5.0
# The share of the default smoothing that stays beside a penalty on intensities.
# Smoothing is what merges close puncta, but without any, whatever is not a point breaks into specks.
_SMOOTHING = 0.4
# The norm of a Gaussian kernel with σ = 2 voxels. Under a sharper one, any bright voxel would pass for a point source,
# and the penalty's concavity, which grows as this norm squared, would overcome the smoothing.
_SHARPEST = 0.053


class WeightedL1(Nonsmooth):
    """Σ weights · |x|, with x ≥ 0 unless it is `signed`. The weights are shaped like x."""

    def __init__(self, weights: Array, signed: bool = False) -> None:
        self.weights = weights
        self.signed = signed

    @classmethod
    def for_stack(cls, observation: Observation, _: Settings, fit: LeastSquares, roughness: Roughness) -> Nonsmooth:
        """Give the penalty with its weights, to stand beside these two terms.

        It may take over a part of `roughness`.
        """
        return cls(_take_weight(roughness) * _significance(observation, fit))

    def value(self, x: Array) -> float:
        return algebra.dot(self.weights, np.abs(x) if self.signed else x)

    def prox_step(self, values: Array, gradient: Array, lengths: Array, block: slice) -> ProxStep:
        def shrink(step: Array, values: Array, gradient: Array, lengths: Array, weights: Array) -> None:
            np.maximum(-lengths * (gradient + weights), -values, out=step)
            if self.signed:
                np.minimum(step, lengths * (weights - gradient), out=step)

        step, weights = buffers.empty(values.shape, values.dtype), self.weights[block]
        algebra.piecewise(shrink, step, values, gradient, lengths, weights)
        return ProxStep(step, algebra.dot(weights, np.abs(values + step) - np.abs(values) if self.signed else step))


@dataclass
class Concave(ABC):
    """φ(u) for u ≥ 0: concave, rising from φ(0) = 0 with slope 1. `knee` is the scale on which it bends."""

    knee: float
    # The knee with which half the slope is lost at u = 1.
    halving_knee: ClassVar[float]

    @classmethod
    def for_stack(cls, observation: Observation, _: Settings, fit: LeastSquares, roughness: Roughness) -> Nonsmooth:
        return ConcavePenalty(cls(cls.halving_knee * _KNEE), _take_weight(roughness), _significance(observation, fit))

    @abstractmethod
    def value(self, size: Array) -> Array: ...

    @abstractmethod
    def slope(self, size: Array) -> Array: ...


class LogSum(Concave):
    """The potential is ε log(1 + u/ε)."""

    halving_knee = 1.0

    def value(self, size: Array) -> Array:
        cost: Array = self.knee * np.log1p(size / self.knee)
        return cost

    def slope(self, size: Array) -> Array:
        return self.knee / (size + self.knee)


class SquareRoot(Concave):
    """2ε (√(1 + u/ε) − 1): ℓp with p = ½, shifted so that its slope at zero is finite."""

    halving_knee = 1 / 3

    def value(self, size: Array) -> Array:
        cost: Array = 2 * size / (np.sqrt(1 + size / self.knee) + 1)  # no cancellation for small u
        return cost

    def slope(self, size: Array) -> Array:
        slope: Array = np.sqrt(self.knee / (size + self.knee))
        return slope


class MinimaxConcave(Concave):
    """u − u²/2ε up to ε, and constant from there on: large values are not shrunk at all."""

    halving_knee = 2.0

    def value(self, size: Array) -> Array:
        capped = np.minimum(size, self.knee)
        cost: Array = capped - capped**2 / (2 * self.knee)
        return cost

    def slope(self, size: Array) -> Array:
        slope: Array = np.maximum(1 - size / self.knee, 0)
        return slope


class ConcavePenalty(WeightedL1):
    """weight · Σ φ(scales · |x|), with scales shaped like x. Its tangent is a weighted ℓ1 norm that lies above it."""

    def __init__(self, concave: Concave, weight: float, scales: Array, signed: bool = False) -> None:
        super().__init__(weight * scales, signed)
        self.concave = concave
        self.weight = weight
        self.scales = scales

    def value(self, x: Array) -> float:
        def cost(x: Array, scales: Array) -> float:
            return float(np.sum(self.concave.value(scales * np.abs(x)), dtype=np.float64))

        return self.weight * sum(algebra.piecewise(cost, x, self.scales))

    def reweight(self, x: Array) -> None:
        def tangent(weights: Array, x: Array, scales: Array) -> None:
            np.multiply(self.weight * scales, self.concave.slope(scales * np.abs(x)), out=weights)

        algebra.piecewise(tangent, self.weights, x, self.scales)


def _take_weight(roughness: Roughness) -> float:
    """Lighten the smoothing, and return the weight of the penalty on intensities that stands in for it."""
    weight = _THRESHOLD * roughness.weight
    roughness.weight *= _SMOOTHING
    return weight


def _significance(observation: Observation, fit: LeastSquares) -> Array:
    """Give ‖kernel‖ / σ, averaged over the voxels that each one lights.

    Shaped like x; it fades past the stack's faces.
    """
    norms = np.array([np.linalg.norm(kernel) for kernel in observation.kernels], np.float32)
    scales = fit.operator.adjoint(np.sqrt(cast(Array, fit.weights)) * np.minimum(norms, _SHARPEST)[:, None, None])
    return np.maximum(scales, 0, out=scales)
