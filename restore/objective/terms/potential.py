"""A potential says what an edge of a given height costs.

Reference for total variation: Rudin, Osher and Fatemi, "Nonlinear total variation based noise removal algorithms"
(1992).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array


class Potential(ABC):
    """It gives φ(t) from t². Where φ is concave in t², ½ · weight · t² plus a constant is its majorant at t."""

    @abstractmethod
    def value(self, squared: Array) -> Array: ...

    @abstractmethod
    def weight(self, squared: Array) -> Array:
        """Give φ'(t) / t. It may overwrite `squared`."""


@dataclass(frozen=True)
class Hyperbolic(Potential):
    """The potential is √(t² + δ²) − δ: total variation, rounded off below δ."""

    delta: float

    def value(self, squared: Array) -> Array:
        cost: Array = squared / (np.sqrt(squared + self.delta**2) + self.delta)  # no cancellation for small t
        return cost

    def weight(self, squared: Array) -> Array:
        squared += self.delta**2
        np.sqrt(squared, out=squared)
        return np.reciprocal(squared, out=squared)


class Quadratic(Potential):
    """The potential is t²."""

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
