"""The default objective together with its memory-gradient step, in whole-array operations: for a card, or for NumPy.

All is float32, and stays on the device but for the sums that choose the step. Each operation is a pass over memory,
which is what a card's time goes by; so they work in place where they can.
"""

from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import devices
from restore.compute.devices import add, dot, fetch_sums
from restore.objective.problem import Reweighting
from restore.objective.stepping import Constants, SteppingRoots, symmetric
from restore.objective.terms.alignment import central_taps, slope_along, spread
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.array_differences import ArrayDifferences
from restore.operators.differences import Differences

_INTERIOR = (..., slice(1, -1), slice(1, -1))


class ArrayRoots(SteppingRoots):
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
        """The arguments are those of `FusedRoots`, in floats."""
        self._differences, self._diagonal = ArrayDifferences(differences), differences.diagonal
        self._constants, self._fading, self._xp = constants, fading, devices.namespace(roots)
        self._response = devices.full(roots, fit.data.shape, 0)
        # The part of the preconditioner that only a reweighting changes; and half of a, once there are lines.
        self._scale = scale = metric * constants.metric_share
        self._taps: list[Array] = []
        self._samples, taps = 0, self._taps

        # It must not refer to the problem, or a card would get its memory back only from the garbage collector.
        def update(roots: Array) -> None:
            taps.clear()
            reweighting.update(roots)
            devices.namespace(roots).multiply(metric, constants.metric_share, out=scale)
            if directions.any():
                taps.extend(central_taps(directions, np.arange(len(roots)), roots.shape[1:]))
            for tap in taps:
                add(scale[_INTERIOR], 2, tap, tap)

        super().__init__(roots, devices.full(roots, roots.shape, 0), fit, Reweighting(reweighting.after, update))

    def _descend(self, every: int) -> tuple[Array, Array, Array]:
        u, s, k, xp = self.x, self._step, self._constants, self._xp
        bend = self.fit.operator.adjoint(self.fit.residual, self.fit.weights)
        bend *= 2
        add(bend, k.sparsity * k.strength, self._fading, self._inverse_root(u * u))
        weights = self._inverse_root(self._squared_differences(u))
        weights += k.stiffness
        weights *= self._fading
        weights *= k.strength
        gradient = bend * u
        self._differences.add_normal(gradient, u, weights)
        if self._taps:
            slope = slope_along(u, *self._taps)
            spread(gradient, self._taps[0] * slope, self._taps[1] * slope, -1)
            del slope
        xp.clip(bend, 0, None, out=bend)
        direction = add(bend + self._scale, self._diagonal, weights)
        xp.divide(gradient, direction, out=direction)
        slopes = dot(gradient, direction), dot(gradient, s)
        del gradient
        diagonal = _products(direction, s, bend)
        del bend
        every, self._samples = min(every, len(u)), self._samples + 1
        planes = slice(self._samples % every, None, every)
        sums = fetch_sums([*slopes, *diagonal, *self._roughness_gram(direction, weights, planes)])
        return direction, sums[:2], symmetric(sums[2:5] + sums[5:] * len(u) / len(range(len(u))[planes]))

    def _roughness_gram(self, direction: Array, weights: Array, planes: slice) -> list[Array]:
        fields = [devices.full(weights, weights[planes].shape, 0) for _ in range(3)]
        both = (self._differences.each(each, planes) for each in (direction, self._step))
        for (coefficient, d), (_, s) in zip(*both, strict=True):
            for field, pair in zip(fields, ((d, d), (d, s), (s, s)), strict=True):
                add(field, coefficient, *pair)
        weights = weights[planes].reshape(-1)
        sums = [dot(field, weights) for field in fields]
        del fields
        if not self._taps:
            return sums
        d, s = (slope_along(each[planes], *(tap[planes] for tap in self._taps)) for each in (direction, self._step))
        return [total + dot(*pair) for total, pair in zip(sums, ((d, d), (d, s), (s, s)), strict=True)]

    def _squared_differences(self, u: Array) -> Array:
        total = devices.full(u, u.shape, 0)
        for coefficient, difference in self._differences.each(u):
            add(total, coefficient, difference, difference)
        return total

    def _inverse_root(self, squares: Array) -> Array:
        """Give 1 / √(t² + δ²), in place."""
        squares += self._constants.delta**2
        squares **= -0.5
        return squares

    def _penalties(self) -> list[float]:
        k = self._constants

        def rounded_root(squares: Array) -> Array:
            return cast(Array, squares / (self._xp.sqrt(squares + k.delta**2) + k.delta))

        def roughness(u: Array) -> Array:
            squares = self._squared_differences(u)
            total = k.strength * dot(self._fading, add(rounded_root(squares), k.stiffness / 2, squares))
            return total + dot(slope := slope_along(u, *self._taps), slope) / 2 if self._taps else total

        sparsity = k.sparsity * k.strength * dot(self._fading, rounded_root(self.x * self.x))
        return list(fetch_sums([roughness(self.x), roughness(abs(self.x)), sparsity]).tolist())

    def _image_energies(self, part: tuple[slice, ...]) -> list[float]:
        u = self.x[part]
        return list(fetch_sums([dot(product := u * other, product) for other in (self._step[part], u)]).tolist())

    def _fit_gram(self, direction: Array) -> Array:
        response = self.fit.operator.forward(self.x * direction)
        response *= 2
        return fetch_sums(_products(response, self._response, cast(Array, self.fit.weights)))

    def _tried(self, direction: Array, guess: Array) -> tuple[Array, Array]:
        image = add(self.x + direction * float(guess[0]), guess[1], self._step)
        tried = self._change_of_residual(self._xp.square(image, out=image))
        return tried, fetch_sums(_products(tried, self._response, cast(Array, self.fit.weights)))

    def _blended(self, direction: Array, factors: Array, tried: Array, shares: Array) -> float:
        self._response *= float(shares[1])
        self.fit.residual += add(self._response, shares[0], tried)
        squared_change, self._squared_norm = fetch_sums(self._move(direction, factors)).tolist()
        return float(squared_change)

    def _moved(self, direction: Array, factors: Array, afresh: bool) -> tuple[float, float]:
        norms = self._move(direction, factors)
        if afresh:
            self._response = self._change_of_residual(self.x * self.x)
        else:
            self._response = self.fit.operator.forward(add(self.x * 2, -1, self._step) * self._step)
        self.fit.residual += self._response
        curvature = dot(self._response * cast(Array, self.fit.weights), self._response)
        squared_change, self._squared_norm, fit_curvature = fetch_sums([*norms, curvature]).tolist()
        return squared_change, fit_curvature

    def _move(self, direction: Array, factors: Array) -> list[Array]:
        self._step *= float(factors[1])
        self.x += add(self._step, factors[0], direction)
        return [dot(self._step, self._step), dot(self.x, self.x)]

    def _change_of_residual(self, image: Array) -> Array:
        response = self.fit.operator.forward(image)
        response -= self.fit.data
        response -= self.fit.residual
        return response


def _products(d: Array, s: Array, weights: Array) -> list[Array]:
    weighted = d * weights
    with_d = dot(weighted, d), dot(weighted, s)
    return [*with_d, dot(devices.namespace(s).multiply(s, weights, out=weighted), s)]
