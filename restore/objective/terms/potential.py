"""A potential says what an edge of a given height costs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array


class Potential(ABC):
    """φ(t), given t². Where φ is concave in t², ½ · weight · t² plus a constant touches it at t and lies above it."""

    @abstractmethod
    def value(self, squared: Array) -> Array: ...

    @abstractmethod
    def weight(self, squared: Array) -> Array:
        """φ'(t) / t. It may overwrite `squared`."""


@dataclass(frozen=True)
class Hyperbolic(Potential):
    """√(t² + δ²) − δ: total variation, rounded off below δ."""

    delta: float

    def value(self, squared: Array) -> Array:
        cost: Array = squared / (np.sqrt(squared + self.delta**2) + self.delta)  # no cancellation for small t
        return cost

    def weight(self, squared: Array) -> Array:
        squared += self.delta**2
        np.sqrt(squared, out=squared)
        return np.reciprocal(squared, out=squared)


class Quadratic(Potential):
    """t²."""

    def value(self, squared: Array) -> Array:
        return squared

    def weight(self, squared: Array) -> Array:
        squared.fill(2)
        return squared


@dataclass(frozen=True)
class Blend(Potential):
    """The mean of two potentials."""

    one: Potential
    other: Potential

    def value(self, squared: Array) -> Array:
        cost: Array = (self.one.value(squared) + self.other.value(squared)) / 2
        return cost

    def weight(self, squared: Array) -> Array:
        weights: Array = (self.one.weight(squared.copy()) + self.other.weight(squared)) / 2
        return weights
