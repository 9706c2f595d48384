"""A problem whose unknown is u, the square root of the image x = u², which thus cannot be negative.

The fit is a quartic in u. For a step d it is f + (2ug)ᵀd + Σ g d² + ½‖H(2ud + d²)‖², with g its gradient in x. A step
is chosen on the quadratic that has H(2ud) for the last term, which majorizes only near u. `checked` then puts the true
term in its place, and shortens any step that no longer goes down.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, buffers
from restore.compute.algebra import Diagonal
from restore.compute.jit import loop
from restore.objective.problem import Direction, Majorant, Problem, Reweighting, combine
from restore.objective.terms.alignment import Alignment
from restore.objective.terms.bounds import DiagonalCurvature
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.roughness import Roughness
from restore.objective.terms.term import Curvature, Term

# A step must achieve this share of the decrease that its slope promises. The quadratic's minimiser achieves a half.
_SUFFICIENT = 0.1
# Each at least halves the step, which quarters what the quadratic leaves out.
MOST_SHORTENINGS = 12
_change_of_square = loop("squares.change_of_square")
_add_sparsity = loop("squares.add_sparsity")


def shortening(slope: float, curvature: float) -> float:
    """Give the share to keep of a step that changes the objective by at most slope + curvature / 2."""
    return min(max(-slope / curvature, 0.1), 0.5) if curvature / 2 > (_SUFFICIENT - 1) * slope else 1.0


@dataclass
class RootSparsity(Term):
    """The penalty is Σ weight · (√(u² + δ²) − δ). It is concave in x: faint light pays most, and so haze goes."""

    weight: float
    delta: float
    local_weights: Array

    def value(self, x: Array) -> float:
        def cost(roots: Array, local: Array) -> float:
            return float(np.sum(local * roots**2 / (np.hypot(roots, self.delta) + self.delta), dtype=np.float64))

        return self.weight * sum(algebra.piecewise(cost, x, self.local_weights))

    def majorize(self, x: Array, block: slice, gradient: Array, in_squares: bool = False) -> Curvature:
        """With `in_squares`, `gradient` comes as the fit's g. It leaves as 2ug, and 2g joins the curvature."""
        curvature = buffers.empty(gradient.shape)
        arguments = gradient, curvature, x[block], self.local_weights[block], self.weight, self.delta, in_squares
        algebra.in_pieces(lambda *piece: _add_sparsity(*arguments, *piece), gradient.size)
        return DiagonalCurvature(1.0, curvature)


class RootProblem(Problem):
    """`x` holds u. The fit sees its square, and the penalties see it as it is."""

    has_signs = True

    def __init__(
        self,
        roots: Array,
        fit: LeastSquares,
        roughness: Roughness,
        sparsity: RootSparsity,
        alignment: Alignment,
        reweighting: Reweighting,
    ) -> None:
        self.fit, self.roughness, self.sparsity, self.alignment = fit, roughness, sparsity, alignment
        super().__init__(roots, [fit, roughness, sparsity, alignment], reweighting)

    def intensities(self, part: Array) -> Array:
        return algebra.squared(part)

    def majorant_from(self, block: slice, gradient: Array, of_data: Curvature) -> Majorant:
        pointwise = self.sparsity.majorize(self.x, block, gradient, in_squares=True)
        roughness, alignment = (term.majorize(self.x, block, gradient) for term in (self.roughness, self.alignment))
        return Majorant(block, gradient, [_ThroughSquares(self, block, of_data), roughness, pointwise, alignment])

    def tangent(self, values: Array, block: slice) -> Array:
        return self._change(values, block, whole=0.0)

    def retrace(self, step: Direction) -> None:
        change = self._change(step.values, step.block, whole=1.0)
        step.responses[self.place(self.fit)] = self.fit.response(change, step.block)

    def drop_signs(self) -> None:
        """u and −u are one image, but where they meet the smoothing holds a dark line. So drop the signs."""
        sizes = np.abs(self.x, out=buffers.empty(self.x.shape))
        unsigned, signed = (self.roughness.value(each) + self.alignment.value(each) for each in (sizes, self.x))
        if unsigned < signed:
            self.x[...] = sizes

    def checked(self, step: Direction, slope: float, curvature: float, factors: Array | None = None) -> float:
        share = 1.0
        for _ in range(MOST_SHORTENINGS):
            curvature -= self._fit_curvature(step, factors)
            self.retrace(step)
            curvature += self._fit_curvature(step, factors)
            if (shorter := shortening(slope, curvature)) == 1:
                return share
            combine([shorter], [step])
            share, slope, curvature = shorter * share, shorter * slope, shorter**2 * curvature
        combine([0], [step])
        return 0.0

    def _fit_curvature(self, step: Direction, factors: Array | None) -> float:
        response, outputs = step.responses[self.place(self.fit)], self.fit.operator.footprint(step.block)
        weights = None if self.fit.weights is None else self.fit.weights[outputs]
        if factors is None:
            return algebra.dot(response, response, weights)
        by_plane = [
            algebra.dot(plane, plane, None if weights is None else weights[z]) for z, plane in enumerate(response)
        ]
        return float(factors[: len(response)] @ by_plane)

    def _change(self, values: Array, block: slice, whole: float) -> Array:
        out = buffers.empty(values.shape)
        algebra.in_pieces(lambda *piece: _change_of_square(out, self.x[block], values, whole, *piece), out.size)
        return out


@dataclass(frozen=True)
class _ThroughSquares(Curvature):
    """This is 2U · A · 2U, for the fit's curvature A in x. It holds until u moves."""

    problem: RootProblem
    block: slice
    inner: Curvature

    def gram(self, responses: Sequence[Array]) -> Array:
        return self.inner.gram(responses)

    def add_product(self, out: Array, response: Array) -> None:
        product = algebra.zeros(out.shape)
        self.inner.add_product(product, response)
        algebra.combine([1, 1], [out, self.problem.tangent(product, self.block)], out=out)

    def add_diagonal_bound(self, out: Array) -> None:
        sizes, product = 2 * np.abs(self.problem.x[self.block]), algebra.zeros(out.shape)
        self.inner.add_product(product, self.problem.fit.response(sizes, self.block))
        out += sizes * product

    def scaling(self) -> Diagonal:
        return self.inner.scaling()
