"""A sum of terms together with its unknown: all that a solver sees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.terms.term import Curvature, Term


@dataclass(frozen=True)
class Direction:
    """A vector that is zero outside `block`, with each term's response to it."""

    block: slice
    values: Array
    responses: list[Array]


def combine(factors: Sequence[float] | Array, directions: Sequence[Direction]) -> Direction:
    """Σ factor · direction, written over the first of them."""
    first = directions[0]
    algebra.combine(factors, [each.values for each in directions], out=first.values)
    for term, response in enumerate(first.responses):
        if response is not first.values:
            algebra.combine(factors, [each.responses[term] for each in directions], out=response)
    return first


@dataclass(frozen=True)
class Majorant:
    """f(x) + gradientᵀd + ½ dᵀAd, which lies above f(x + d) for every step d on `block`."""

    block: slice
    gradient: Array
    curvatures: list[Curvature]

    def preconditioned(self, values: Array) -> Array:
        return algebra.divide_by_sum(values, [curvature.scaling() for curvature in self.curvatures])

    def slopes(self, directions: Sequence[Direction]) -> Array:
        """Dᵀ∇f."""
        return algebra.dots([(self.gradient, each.values) for each in directions])

    def gram(self, directions: Sequence[Direction]) -> Array:
        """DᵀAD."""
        matrix = np.zeros((len(directions), len(directions)))
        for term, curvature in enumerate(self.curvatures):
            matrix += curvature.gram([each.responses[term] for each in directions])
        return matrix

    def product(self, direction: Direction) -> Array:
        """A d."""
        out = algebra.zeros(self.gradient.shape, self.gradient.dtype)
        for curvature, response in zip(self.curvatures, direction.responses, strict=True):
            curvature.add_product(out, response)
        return out

    def diagonal_bound(self) -> Array:
        """A diagonal matrix that lies above A."""
        out = algebra.zeros(self.gradient.shape, self.gradient.dtype)
        for curvature in self.curvatures:
            curvature.add_diagonal_bound(out)
        return out


@dataclass(frozen=True)
class Renewal:
    """After each of these iterations, `update` changes the terms' weights in place from the current x."""

    after: Sequence[int]
    update: Callable[[Array], None]


class Problem:
    """Minimise the sum of `terms`, from `x`, which is changed in place and only through `move`.

    Here x is the image. In a `RootProblem` the first term sees a function of x, through the last five methods.
    """

    needs_tidying = False

    def __init__(self, x: Array, terms: Sequence[Term], renewal: Renewal | None = None) -> None:
        self.x = x
        self.terms = list(terms)
        self.renewal = renewal
        self.whole = slice(0, len(x))
        for term in self.terms:
            term.start(self.intensities(x) if term is self.terms[0] else x)

    def value(self) -> float:
        return sum(term.value(self.x) for term in self.terms)

    def squared_norm(self) -> float:
        return algebra.dot(self.x, self.x)

    def majorize(self, block: slice) -> Majorant:
        gradient = algebra.zeros(self.x[block].shape, self.x.dtype)
        return self.majorant_from(block, gradient, self.terms[0].majorize(self.x, block, gradient))

    def majorant_from(self, block: slice, gradient: Array, first: Curvature) -> Majorant:
        """The whole majorant, given the first term's curvature and its gradient, which is added to."""
        return Majorant(block, gradient, [first, *(term.majorize(self.x, block, gradient) for term in self.terms[1:])])

    def direction(self, values: Array, block: slice) -> Direction:
        first, *others = self.terms
        responses = [
            first.response(self.tangent(values, block), block),
            *(term.response(values, block) for term in others),
        ]
        return Direction(block, values, responses)

    def move(self, step: Direction) -> None:
        moving = self.x[step.block]
        algebra.combine([1, 1], [moving, step.values], out=moving)
        for term, response in zip(self.terms, step.responses, strict=True):
            term.moved(response, step.block)

    def intensities(self, part: Array) -> Array:
        """The image that this part of x stands for."""
        return part

    def tangent(self, values: Array, block: slice) -> Array:
        """How the image begins to change along a direction."""
        return values

    def retrace(self, step: Direction) -> None:
        """Give a step the response that `move` needs, where that is not linear in the step."""

    def tidy(self) -> None:
        """Change x in ways that keep the image, and that no short step would find."""

    def checked(self, step: Direction, slope: float, curvature: float, factors: Array | None = None) -> float:
        """Make a step fit for `move`, given its ∇fᵀd and dᵀAd, and return the share of it that is left.

        `factors` are those by which the curvature of each plane of the first term was raised.
        """
        return 1.0
