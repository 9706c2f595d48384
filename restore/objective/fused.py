"""The default objective together with its memory-gradient step, for speed.

The step is that of `subspace_step` on a `RootProblem`. There every term makes its own passes over memory and keeps its
own arrays, which takes longer than the blur. Here the passes are fused, and what needs only three digits is held in
bfloat16: the penalty's m and a, the preconditioner, and the last step with its blur.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, buffers
from restore.compute.jit import loop
from restore.objective.problem import Majorant, Problem, Reweighting
from restore.objective.roots import MOST_SHORTENINGS, shortening
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.differences import Differences

_direction = loop("descent.direction")
_roughness_gram = loop("descent.roughness_gram")
_roughness = loop("descent.roughness")
_fit_gram = loop("descent.fit_gram")
_move_roots = loop("descent.move_roots")
_move_residual = loop("descent.move_residual")
_move_back = loop("descent.move_back")
_change_of_square = loop("squares.change_of_square")


class Constants(NamedTuple):
    """Of the objective, as `default` names them. The loops read them in this order."""

    strength: float
    delta: float
    stiffness: float
    sparsity: float
    metric_share: float


class FusedRoots(Problem):
    """`x` holds u. The penalties are built in, so it takes no other steps than its own."""

    has_signs = True

    def __init__(
        self,
        roots: Array,
        fit: LeastSquares,
        differences: Differences,
        constants: Constants,
        fading: Array,
        directions: Array,
        metric: Array,
        reweighting: Reweighting,
    ) -> None:
        """`fading` is m, `directions` a, and `metric` the fit's part of the preconditioner; all in bfloat16."""
        self._directions = directions
        self.fit, self._differences, self._fading, self._metric = fit, differences, fading, metric
        self._constants = np.array([*constants, differences.diagonal], np.float32)
        self._step, self._response = np.zeros(roots.shape, np.uint16), np.zeros(fit.data.shape, np.uint16)
        self._squared_norm = 0.0
        super().__init__(roots, [fit], reweighting)

    def intensities(self, part: Array) -> Array:
        return algebra.squared(part)

    def squared_norm(self) -> float:
        return self._squared_norm or super().squared_norm()

    def value(self) -> float:
        roughness, _, sparsity = self._penalties()
        return self.fit.value(self.x) + roughness + sparsity

    def drop_signs(self) -> None:
        """Make negative roots positive if that lowers the objective, as a `RootProblem` does."""
        signed, unsigned, _ = self._penalties()
        if unsigned < signed:
            algebra.piecewise(lambda roots: np.abs(roots, out=roots), self.x)

    def majorize(self, block: slice) -> Majorant:
        raise TypeError("a fused problem has only its own step; build a RootProblem for this solver")

    def step(self, minimiser: Callable[[Array, Array], Array]) -> float:
        """Move u, by the factors of two directions that `minimiser` gives for their Gram matrix and slopes.

        Returns the squared change of u.
        """
        direction = self.fit.operator.adjoint(self.fit.residual, self.fit.weights)
        slopes, penalties = self._descend(direction)
        factors = minimiser(penalties + _symmetric(self._fit_gram(direction)), slopes)
        slope, curvature = float(slopes @ factors), float(factors @ penalties @ factors)
        for _ in range(MOST_SHORTENINGS):
            # Hardly a step fails its check, so each is taken first.
            squared_change, fit_curvature = self._moved(direction, factors)
            if (shorter := shortening(slope, curvature + fit_curvature)) == 1:
                return squared_change
            self._move_back()
            factors, slope, curvature = np.array([0, shorter]), shorter * slope, shorter**2 * curvature
        return self._moved(direction, np.zeros(2))[0]

    def step_by(self, factors: Array) -> float | None:
        """Move u by these factors, which spares a blur. If that does not go down enough, stay, and return None."""
        direction = self.fit.operator.adjoint(self.fit.residual, self.fit.weights)
        slopes, penalties = self._descend(direction)
        if (slope := float(slopes @ factors)) >= 0:
            return None
        squared_change, fit_curvature = self._moved(direction, factors)
        if shortening(slope, float(factors @ penalties @ factors) + fit_curvature) == 1:
            return squared_change
        self._move_back()
        return None

    def _descend(self, direction: Array) -> tuple[Array, Array]:
        """Turn the fit's gradient into the direction. Returns both slopes, and the penalties' Gram matrix."""
        weights = buffers.empty(direction.shape, np.uint16)
        sums = self._swept(_direction, 5, direction, weights, self.x, self._step, self._fading, self._metric)
        return sums[:2], _symmetric(sums[2:] + self._swept(_roughness_gram, 3, direction, self._step, weights))

    def _swept(self, sweep: Callable[..., None], count: int, *arrays: Array) -> Array:
        return self._differences.summed(self.whole, count, sweep, *arrays, self._directions, self._constants)

    def _penalties(self) -> list[float]:
        """Give the roughness and alignment together, of u and of |u|, and then the sparsity."""
        return list(self._swept(_roughness, 3, self.x, self._fading).tolist())

    def _fit_gram(self, direction: Array) -> Array:
        weights = cast(Array, self.fit.weights)

        def tangent(planes: slice, out: Array) -> None:
            _change_of_square(out, self.x[planes], direction[planes], 0.0, 0, out.size)

        def products(planes: slice, response: Array) -> Array:
            _fit_gram(sums := np.zeros(3), response, self._response[planes], weights[planes], response.size)
            return sums

        return np.asarray(np.sum(self.fit.operator.streamed(tangent, products), axis=0))

    def _moved(self, direction: Array, factors: Array) -> tuple[float, float]:
        """Take the step. Returns its squared length, and the fit's exact curvature along it."""
        weights, norms = cast(Array, self.fit.weights), np.zeros((len(self.x), 2))

        def change(planes: slice, out: Array) -> None:
            parts = self.x[planes], self._step[planes], direction[planes]
            _move_roots(norms[planes.start], out, *parts, *factors, out.size)

        def follow(planes: slice, response: Array) -> float:
            parts = self.fit.residual[planes], self._response[planes], response, weights[planes]
            _move_residual(sums := np.zeros(1), *parts, response.size)
            return float(sums[0])

        curvature = sum(self.fit.operator.streamed(change, follow))
        squared_change, self._squared_norm = norms.sum(axis=0).tolist()
        return squared_change, curvature

    def _move_back(self) -> None:
        """The residual is made afresh, since too long a step has cost it digits."""
        self.fit.operator.streamed(
            lambda planes, out: _move_back(out, self.x[planes], self._step[planes], out.size),
            lambda planes, response: np.subtract(response, self.fit.data[planes], out=self.fit.residual[planes]),
        )


def _symmetric(products: Array) -> Array:
    return products[[[0, 1], [1, 2]]]
