"""Potentials that charge less and less for an edge's height beyond a knee k, and so keep its contrast.

Each is 2t² / k for small t.

They are the redescending M-estimators of robust statistics. Reference: Black and Rangarajan, "On the unification of
line processes, outlier rejection, and robust statistics with applications in early vision" (1996).
"""

from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.objective.terms.potential import Potential

# The hyperbolic potential's δ lies within the noise. A knee there would let every peak of noise through as an edge.
_KNEE_IN_DELTAS = 30


@dataclass(frozen=True)
class _Redescending(Potential):
    delta: float

    @property
    def knee(self) -> float:
        return _KNEE_IN_DELTAS * self.delta


class Cauchy(_Redescending):
    """The potential is 2k · log(1 + t² / k²)."""

    def value(self, squared: Array) -> Array:
        cost: Array = 2 * self.knee * np.log1p(squared / self.knee**2)
        return cost

    def weight(self, squared: Array) -> Array:
        squared += self.knee**2
        return np.divide(4 * self.knee, squared, out=squared)


class GemanMcClure(_Redescending):
    """The potential is 4k · t² / (2k² + t²)."""

    def value(self, squared: Array) -> Array:
        return 4 * self.knee * squared / (2 * self.knee**2 + squared)

    def weight(self, squared: Array) -> Array:
        squared += 2 * self.knee**2
        np.divide(4 * self.knee**1.5, squared, out=squared)
        return np.square(squared, out=squared)


class Welsch(_Redescending):
    """The potential is 4k · (1 − exp(−t² / 2k²))."""

    def value(self, squared: Array) -> Array:
        cost: Array = -4 * self.knee * np.expm1(squared / (-2 * self.knee**2))
        return cost

    def weight(self, squared: Array) -> Array:
        squared /= -2 * self.knee**2
        # A larger weight still majorizes, and a denormal one would slow every product with it.
        np.maximum(squared, -30, out=squared)
        np.exp(squared, out=squared)
        squared *= 4 / self.knee
        return squared
