"""The terms of equation 60 of Chouzenoux and Fest (2023), for x = the signal z followed by the kernel h.

Their majorants (equations 65 and 66) hold for a step on z or on h, not on both.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.objective.terms.term import Curvature, Term


def convolve(signal: Array, kernel: Array) -> Array:
    return np.convolve(signal, kernel, "same")


@dataclass(frozen=True)
class _Matrix(Curvature):
    """LᵀL for a linear map L, plus a diagonal."""

    diagonal: Array | float
    forward: Callable[[Array], Array] = np.zeros_like
    adjoint: Callable[[Array], Array] = np.zeros_like

    def gram(self, responses: Sequence[Array]) -> Array:
        directions, mapped = np.array(responses), np.array([self.forward(each) for each in responses])
        return mapped @ mapped.T + (directions * self.diagonal) @ directions.T

    def add_product(self, out: Array, response: Array) -> None:
        out += self.adjoint(self.forward(response)) + self.diagonal * response

    def add_diagonal_bound(self, out: Array) -> None:
        """|LᵀL| of a convolution is at most the squared sum of its taps' sizes."""
        impulse = np.zeros_like(out)
        impulse[len(out) // 2] = 1
        out += np.abs(self.forward(impulse)).sum() ** 2 + self.diagonal


@dataclass
class BlindFit(Term):
    """½ ‖h ∗ z − y‖²."""

    data: Array

    def value(self, x: Array) -> float:
        return 0.5 * float(np.sum((convolve(*np.split(x, [len(self.data)])) - self.data) ** 2))

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        signal, kernel = x[: len(self.data)], x[len(self.data) :]
        if block.start == 0:
            matrix = _Matrix(0.0, lambda step: convolve(step, kernel), lambda r: convolve(r, kernel[::-1]))
        else:
            padding = len(kernel) // 2
            matrix = _Matrix(
                0.0, lambda step: convolve(signal, step), lambda r: np.correlate(np.pad(r, padding), signal, "valid")
            )
        gradient += matrix.adjoint(convolve(signal, kernel) - self.data)
        return matrix


@dataclass
class Soot(Term):
    """λ log((ℓ₁,α(z) + β) / ℓ₂,η(z)), the smoothed ratio of the two norms."""

    length: int
    weight: float
    alpha: float
    beta: float
    eta: float

    def value(self, x: Array) -> float:
        _, above, squared_below = self._parts(x[: self.length])
        return self.weight * float(np.log(above) - np.log(squared_below) / 2)

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        if block.start:
            return _Matrix(0.0)
        sizes, above, squared_below = self._parts(x[block])
        weights = self.weight / (above * sizes)
        gradient += (weights - self.weight / squared_below) * x[block]
        return _Matrix(weights + 9 * self.weight / (8 * self.eta**2))

    def _parts(self, signal: Array) -> tuple[Array, float, float]:
        sizes = np.sqrt(signal**2 + self.alpha**2)
        return sizes, np.sum(sizes - self.alpha) + self.beta, signal @ signal + self.eta**2


@dataclass
class Ranges(Term):
    """½ Σ stiffness · distance(x, [low, high])² + ½ Σ ridge · x², all given for each entry."""

    low: Array
    high: Array
    stiffness: Array
    ridge: Array

    def value(self, x: Array) -> float:
        return 0.5 * float(self.stiffness @ (x - x.clip(self.low, self.high)) ** 2 + self.ridge @ x**2)

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        gradient += (self.stiffness * (x - x.clip(self.low, self.high)) + self.ridge * x)[block]
        return _Matrix((self.stiffness + self.ridge)[block])
