"""The penalty Σ φ(|∇x(p) − ∇x(q)|) over neighbours p and q in a plane, with φ hyperbolic.

With a plain total variation added, it is the semi-local total variation of Martin, Chouzenoux and Pesquet (2021). It
leaves ramps alone, where total variation makes stairs of them.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, buffers, threads
from restore.compute.algebra import Diagonal
from restore.compute.jit import loop
from restore.objective.terms.term import Curvature, Term
from restore.operators.operator import check_shape

# In Y and X: one of each opposite pair among the twelve nearest neighbours.
SHIFTS = np.array([(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0)], np.int64)
_sums = loop("semi_local.sums")
_add_product = loop("semi_local.add_product")


@dataclass
class SemiLocalVariation(Term):
    """It takes steps on the whole volume only."""

    delta: float
    weight: float = 1.0
    depth_scale: float = 1.0

    def value(self, x: Array) -> float:
        return float(self.sums(x, None, None)[0])

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        weight_sums = algebra.zeros(x.shape)
        self.add_product(gradient, x, x, weight_sums)
        return _WeightedPairs(self, x, weight_sums)

    def sums(self, x: Array, a: Array | None, b: Array | None) -> Array:
        """Give (4,): the value if there are no directions; else 0 and the products aa, ab and bb. All are (Z, Y, X)."""
        geometry = _geometry(x, a, b)

        def of_plane(z: int) -> Array:
            out = np.zeros(4)
            _sums(out, x, a, b, self.delta, self.depth_scale, geometry, SHIFTS, z)
            return out

        return self.weight * sum(threads.run(of_plane, range(len(x))), np.zeros(4))

    def add_product(self, out: Array, x: Array, values: Array, weight_sums: Array | None = None) -> None:
        arguments = out, weight_sums, x, values, self.weight, self.delta, self.depth_scale, _geometry(x, out, values)
        # A plane writes to the next one too, so neighbours take turns.
        for parity in (0, 1):
            planes = range(parity, len(x), 2)
            threads.run(lambda z: _add_product(*arguments, SHIFTS, z, buffers.scratch(4 * x.shape[2])), planes)


def _geometry(x: Array, *others: Array | None) -> Array:
    for array in others:
        check_shape(array, slice(0, len(x)), x.shape)
    return np.array([*x.shape, len(SHIFTS)], np.int64)


@dataclass(frozen=True)
class _WeightedPairs(Curvature):
    """This curvature holds until x moves."""

    term: SemiLocalVariation
    x: Array
    weight_sums: Array

    def gram(self, responses: Sequence[Array]) -> Array:
        matrix = np.empty((len(responses), len(responses)))
        for a, b in list(itertools.combinations(range(len(responses)), 2)) or [(0, 0)]:
            products = self.term.sums(self.x, responses[a], responses[b])
            matrix[a, a], matrix[a, b], matrix[b, a], matrix[b, b] = products[[1, 2, 2, 3]]
        return matrix

    def add_product(self, out: Array, response: Array) -> None:
        self.term.add_product(out, self.x, response)

    def add_diagonal_bound(self, out: Array) -> None:
        """No weight exceeds 1 / δ, and a difference along one axis has a squared norm of at most 4."""
        out += self.term.weight / self.term.delta * len(SHIFTS) * 16 * (2 + self.term.depth_scale**2)

    def scaling(self) -> Diagonal:
        return 4 * (2 + self.term.depth_scale**2), self.weight_sums
