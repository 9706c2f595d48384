"""Penalties on each value by itself: ℓ1, and the concave ones that reweighting reduces to ℓ1."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, buffers
from restore.objective.composite import Nonsmooth, Proposal


class WeightedL1(Nonsmooth):
    """Σ weights · |x|, with x ≥ 0 unless it is `signed`."""

    def __init__(self, weights: Array, signed: bool = False) -> None:
        self.weights = weights
        self.signed = signed

    def value(self, x: Array) -> float:
        return algebra.dot(self.weights, np.abs(x) if self.signed else x)

    def propose(self, values: Array, gradient: Array, lengths: Array, block: slice) -> Proposal:
        def shrink(step: Array, values: Array, gradient: Array, lengths: Array, weights: Array) -> None:
            np.maximum(-lengths * (gradient + weights), -values, out=step)
            if self.signed:
                np.minimum(step, lengths * (weights - gradient), out=step)

        step, weights = buffers.empty(values.shape, values.dtype), self.weights[block]
        algebra.piecewise(shrink, step, values, gradient, lengths, weights)
        return Proposal(step, algebra.dot(weights, np.abs(values + step) - np.abs(values) if self.signed else step))


class Concave(ABC):
    """φ(u) for u ≥ 0: concave, rising from φ(0) = 0 with slope 1. `knee` is the scale on which it bends."""

    knee: float
    # The knee with which half the slope is lost at u = 1.
    halving_knee: ClassVar[float]

    @abstractmethod
    def value(self, size: Array) -> Array: ...

    @abstractmethod
    def slope(self, size: Array) -> Array: ...


@dataclass
class LogSum(Concave):
    """ε log(1 + u/ε)."""

    knee: float
    halving_knee = 1.0

    def value(self, size: Array) -> Array:
        cost: Array = self.knee * np.log1p(size / self.knee)
        return cost

    def slope(self, size: Array) -> Array:
        return self.knee / (size + self.knee)


@dataclass
class SquareRoot(Concave):
    """2ε (√(1 + u/ε) − 1): ℓp with p = ½, shifted so that its slope at zero is finite."""

    knee: float
    halving_knee = 1 / 3

    def value(self, size: Array) -> Array:
        cost: Array = 2 * size / (np.sqrt(1 + size / self.knee) + 1)  # no cancellation for small u
        return cost

    def slope(self, size: Array) -> Array:
        slope: Array = np.sqrt(self.knee / (size + self.knee))
        return slope


@dataclass
class MinimaxConcave(Concave):
    """u − u²/2ε up to ε, and constant from there on: large values are not shrunk at all."""

    knee: float
    halving_knee = 2.0

    def value(self, size: Array) -> Array:
        capped = np.minimum(size, self.knee)
        cost: Array = capped - capped**2 / (2 * self.knee)
        return cost

    def slope(self, size: Array) -> Array:
        slope: Array = np.maximum(1 - size / self.knee, 0)
        return slope


class ConcavePenalty(WeightedL1):
    """weight · Σ φ(scales · |x|). Its tangent at any x is a weighted ℓ1 norm that lies above it."""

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
