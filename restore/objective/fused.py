"""The default objective together with its memory-gradient step, on compiled loops.

The step is that of `subspace_step` on a `RootProblem`. There every term makes its own passes over memory and keeps its
own arrays, which takes longer than the blur. Here the passes are fused, and what needs only three digits is held in
bfloat16: the penalty's m and a, the preconditioner, and the last step with its blur.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, buffers, threads
from restore.compute.jit import loop
from restore.objective.problem import Reweighting
from restore.objective.stepping import Constants, SteppingRoots, symmetric
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.differences import Differences
from restore.operators.operator import length_of

_direction = loop("descent.direction")
_roughness_gram = loop("descent.roughness_gram")
_roughness = loop("descent.roughness")
_fit_gram = loop("moving.fit_gram")
_try_roots = loop("moving.try_roots")
_try_residual = loop("moving.try_residual")
_move_roots = loop("moving.move_roots")
_move_residual = loop("moving.move_residual")
_blend_response = loop("moving.blend_response")
_image_energies = loop("moving.image_energies")
_change_of_square = loop("squares.change_of_square")


class FusedRoots(SteppingRoots):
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
        self._differences, self._fading, self._metric = differences, fading, metric
        self._constants = np.array([*constants, differences.diagonal], np.float32)
        self._response = np.zeros(fit.data.shape, np.uint16)
        super().__init__(roots, np.zeros(roots.shape, np.uint16), fit, reweighting)

    def _descend(self, every: int) -> tuple[Array, Array, Array]:
        direction = self.fit.operator.adjoint(self.fit.residual, self.fit.weights)
        weights = buffers.empty(direction.shape, np.uint16)
        sums = self._swept(_direction, 5, direction, weights, self.x, self._step, self._fading, self._metric)
        rows = min(every, direction.shape[1])
        roughness = rows * self._swept(_roughness_gram, 3, direction, self._step, weights, rows)
        return direction, sums[:2], symmetric(sums[2:] + roughness)

    def _swept(self, sweep: Callable[..., None], count: int, *arguments: object) -> Array:
        return self._differences.summed(self.whole, count, sweep, *arguments, self._directions, self._constants)

    def _penalties(self) -> list[float]:
        return list(self._swept(_roughness, 3, self.x, self._fading).tolist())

    def _image_energies(self, part: tuple[slice, ...]) -> list[float]:
        planes, rows, columns = part

        def in_plane(z: int) -> Array:
            layout = length_of(rows), self.x.shape[2], columns.start, columns.stop
            _image_energies(sums := np.zeros(2), self.x[z, rows], self._step[z, rows], *layout)
            return sums

        return list(np.sum(threads.run(in_plane, range(planes.start, planes.stop)), axis=0).tolist())

    def _fit_gram(self, direction: Array) -> Array:
        weights = cast(Array, self.fit.weights)

        def tangent(planes: slice, out: Array) -> None:
            _change_of_square(out, self.x[planes], direction[planes], 0.0, 0, out.size)

        def products(planes: slice, response: Array) -> Array:
            _fit_gram(sums := np.zeros(3), response, self._response[planes], weights[planes], response.size)
            return sums

        return np.asarray(np.sum(self.fit.operator.streamed(tangent, products), axis=0))

    def _tried(self, direction: Array, guess: Array) -> tuple[Array, Array]:
        tried = buffers.empty(self._response.shape, np.uint16)

        def image(planes: slice, out: Array) -> None:
            _try_roots(out, self.x[planes], self._step[planes], direction[planes], *guess, out.size)

        def products(planes: slice, predicted: Array) -> Array:
            parts = tried, self._response, self.fit.data, self.fit.residual, cast(Array, self.fit.weights)
            _try_residual(sums := np.zeros(3), *(each[planes] for each in parts), predicted, predicted.size)
            return sums

        return tried, np.sum(self.fit.operator.streamed(image, products), axis=0)

    def _blended(self, direction: Array, factors: Array, tried: Array, shares: Array) -> float:
        def move(slab: slice) -> Array:
            parts = self.x[slab], self._step[slab], direction[slab]
            _move_roots(norms := np.zeros(2), None, False, *parts, *factors, parts[0].size)
            _blend_response(self.fit.residual[slab], tried[slab], self._response[slab], *shares, tried[slab].size)
            return norms

        # The stack has no more planes than u.
        squared_change, self._squared_norm = np.sum(threads.run(move, algebra.slabs_of(self.x)), axis=0).tolist()
        return float(squared_change)

    def _moved(self, direction: Array, factors: Array, afresh: bool) -> tuple[float, float]:
        weights, norms = cast(Array, self.fit.weights), np.zeros((len(self.x), 2))

        def change(planes: slice, out: Array) -> None:
            parts = self.x[planes], self._step[planes], direction[planes]
            _move_roots(norms[planes.start], out, afresh, *parts, *factors, out.size)

        def follow(planes: slice, response: Array) -> float:
            parts = self.fit.residual[planes], self._response[planes], response, weights[planes]
            _move_residual(sums := np.zeros(1), *parts, self.fit.data[planes] if afresh else None, response.size)
            return float(sums[0])

        curvature = sum(self.fit.operator.streamed(change, follow))
        squared_change, self._squared_norm = norms.sum(axis=0).tolist()
        return squared_change, curvature
