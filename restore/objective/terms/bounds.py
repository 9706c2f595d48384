"""The penalty Σ weight · distance(x, [low, high])²."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.compute.algebra import Diagonal
from restore.objective.terms.term import Curvature, Term


@dataclass
class Bounds(Term):
    low: float
    high: float
    weight: float
    local_weights: Array | None = None

    def value(self, x: Array) -> float:
        excess = algebra.zeros(x.shape, x.dtype)
        algebra.add_excess(excess, x, self.low, self.high, (1.0, None))
        return self.weight * algebra.dot(excess, excess, self.local_weights)

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        diagonal = 2 * self.weight, None if self.local_weights is None else self.local_weights[block]
        algebra.add_excess(gradient, x[block], self.low, self.high, diagonal)
        return DiagonalCurvature(*diagonal)


@dataclass(frozen=True)
class DiagonalCurvature(Curvature):
    """The curvature of any term that treats each voxel by itself."""

    factor: float
    weights: Array | None = None

    def gram(self, responses: Sequence[Array]) -> Array:
        return self.factor * algebra.gram(responses, self.weights)

    def add_product(self, out: Array, response: Array) -> None:
        algebra.add_excess(out, response, 0.0, 0.0, self.scaling())

    def add_diagonal_bound(self, out: Array) -> None:
        self.add_product(out, np.ones_like(out))

    def scaling(self) -> Diagonal:
        return self.factor, self.weights
