"""The data term ½ Σ w (Hx − y)², which is its own majorant."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, devices
from restore.compute.algebra import Diagonal
from restore.objective.terms.term import Curvature, Term
from restore.operators.operator import Operator, length_of


class LeastSquares(Term):
    """It keeps the residual Hx − y up to date, so that a step costs one H and one Hᵀ, on its block's footprint."""

    residual: Array

    def __init__(self, operator: Operator, data: Array, weights: Array | None = None) -> None:
        self.operator = operator
        self.data = data
        self.weights = weights
        self.scaling: Diagonal = (1.0, None)

    def start(self, x: Array) -> None:
        predicted = self.operator.forward(x)
        out = self.residual if hasattr(self, "residual") else predicted
        self.residual = algebra.combine([1, -1], [predicted, self.data], out=out)

    def fetch(self) -> None:
        """Bring its arrays to the host, once the solve is over."""
        self.data, self.residual = devices.fetch(self.data), devices.fetch(self.residual)
        self.weights = None if self.weights is None else devices.fetch(self.weights)

    def value(self, x: Array) -> float:
        return 0.5 * algebra.dot(self.residual, self.residual, self.weights)

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        outputs = self.operator.footprint(block)
        curvature = _NormalMatrix(self, block, outputs, None if self.weights is None else self.weights[outputs])
        curvature.add_product(gradient, self.residual[outputs])
        return curvature

    def response(self, values: Array, block: slice) -> Array:
        return self.operator.apply(values, block, self.operator.footprint(block))

    def moved(self, response: Array, block: slice) -> None:
        residual = self.residual[self.operator.footprint(block)]
        algebra.combine([1, 1], [residual, response], out=residual)

    def footprint(self, block: slice) -> slice:
        return self.operator.footprint(block)

    def masses(self, x: Array, block: slice) -> Array:
        """Give the light that a uniform block sends to each plane."""
        light = self.response(np.ones_like(x[block]), block)
        return np.asarray(np.abs(light.reshape(len(light), -1).mean(axis=1)))

    def gram_by_plane(self, curvature: Curvature, responses: Sequence[Array], block: slice) -> Array:
        planes = enumerate(zip(*responses, strict=True), self.footprint(block).start)
        return np.array([algebra.gram(each, None if self.weights is None else self.weights[z]) for z, each in planes])


@dataclass(frozen=True)
class _NormalMatrix(Curvature):
    term: LeastSquares
    block: slice
    outputs: slice
    weights: Array | None

    def gram(self, responses: Sequence[Array]) -> Array:
        return algebra.gram(responses, self.weights)

    def add_product(self, out: Array, response: Array) -> None:
        self.term.operator.add_adjoint(out, response, self.block, self.outputs, self.weights)

    def add_diagonal_bound(self, out: Array) -> None:
        """Add the row sums Hᵀ(w H1), which are a bound for an operator with no negative entries, such as a blur."""
        ones = np.ones((length_of(self.block), *out.shape[1:]), out.dtype)
        self.add_product(out, self.term.response(ones, self.block))

    def scaling(self) -> Diagonal:
        factor, array = self.term.scaling
        return factor, None if array is None else array[self.block]
