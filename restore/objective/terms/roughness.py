"""The penalty Σ weight · (φ(|Dx|) + stiffness · |Dx|² / 2), with its half-quadratic majorant.

Reference: Geman and Reynolds, "Constrained restoration and the recovery of discontinuities" (1992).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.compute.algebra import Diagonal
from restore.objective.terms.potential import Hyperbolic, Potential
from restore.objective.terms.term import Curvature, Term
from restore.operators.differences import Differences


@dataclass
class Roughness(Term):
    differences: Differences
    potential: Potential
    weight: float
    local_weights: Array | None = None
    stiffness: float = 0.0

    @property
    def is_half_quadratic(self) -> bool:
        flat, steep = self.potential.weight(np.array([0.0, 1.0]))
        return bool(flat != steep)

    def value(self, x: Array) -> float:
        def cost(squared: Array, local: Array | float = 1.0) -> float:
            return float(np.sum(local * (self.stiffness / 2 * squared + self.potential.value(squared))))

        whole = slice(0, len(x))
        return self.weight * sum(algebra.piecewise(cost, self.differences.squared_norm(x, whole), *self._local(whole)))

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        weights = self._half_quadratic_weights(x, self.differences.footprint(block))
        curvature = _WeightedDifferences(self.differences.times(self.weight), block, weights)
        curvature.differences.add_normal(gradient, block, x, slice(0, len(x)), weights)
        return curvature

    def footprint(self, block: slice) -> slice:
        return self.differences.footprint(block)

    def masses(self, x: Array, block: slice) -> Array:
        """A difference along Z involves the next plane, and a second difference the one before as well."""
        planes, along_z = np.arange(len(x))[self.footprint(block)], self.differences.scales[0] > 0
        first, stop = block.start - along_z, block.stop + (along_z and self.differences.hessian > 0)
        return np.asarray((first <= planes) & (planes < stop), float)

    def gram_by_plane(self, curvature: Curvature, responses: Sequence[Array], block: slice) -> Array:
        whole = cast(_WeightedDifferences, curvature)
        one_plane_each = np.eye(len(whole.weights), dtype=np.float32)[:, :, None, None]
        return np.array([replace(whole, weights=mask * whole.weights).gram(responses) for mask in one_plane_each])

    def _half_quadratic_weights(self, x: Array, planes: slice) -> Array:
        if type(self.potential) is Hyperbolic:  # the default, and so worth a pass over memory less
            return self.differences.over_norm(x, planes, self.potential.delta, self.stiffness, *self._local(planes))

        def to_weights(squared: Array, local: Array | float = 1.0) -> None:
            np.multiply(self.potential.weight(squared) + self.stiffness, local, out=squared)

        weights = self.differences.squared_norm(x, planes)
        algebra.piecewise(to_weights, weights, *self._local(planes))
        return weights

    def _local(self, planes: slice) -> list[Array]:
        return [] if self.local_weights is None else [self.local_weights[planes]]


@dataclass(frozen=True)
class _WeightedDifferences(Curvature):
    differences: Differences
    block: slice
    weights: Array

    def gram(self, responses: Sequence[Array]) -> Array:
        return self.differences.gram(responses, self.block, self.weights)

    def add_product(self, out: Array, response: Array) -> None:
        self.differences.add_normal(out, self.block, response, self.block, self.weights)

    def add_diagonal_bound(self, out: Array) -> None:
        self.differences.add_diagonal_bound(out, self.block, self.weights)

    def scaling(self) -> Diagonal:
        first = self.differences.footprint(self.block).start
        return self.differences.diagonal, self.weights[self.block.start - first : self.block.stop - first]
