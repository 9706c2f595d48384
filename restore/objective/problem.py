"""A sum of terms together with its unknown: all that a solver sees.

Reference for majorants: Hunter and Lange, "A tutorial on MM algorithms" (2004).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.terms.term import Curvature, Term

Kind = TypeVar("Kind", bound=Term)


@dataclass(frozen=True)
class Direction:
    """A vector that is zero outside `block`, with each term's response to it."""

    block: slice
    # Shaped like x[block].
    values: Array
    # In the order of `Problem.terms`; `Problem.place` finds a term's.
    responses: list[Array]


def combine(factors: Sequence[float] | Array, directions: Sequence[Direction]) -> Direction:
    """Write Σ factor · direction over the first of them."""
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
    # Shaped like x[block].
    gradient: Array
    # A is their sum. In the order of `Problem.terms`.
    curvatures: list[Curvature]

    def preconditioned(self, values: Array) -> Array:
        return algebra.divide_by_sum(values, [curvature.scaling() for curvature in self.curvatures])

    def slopes(self, directions: Sequence[Direction]) -> Array:
        """Give Dᵀ∇f, the slope along each of the directions D."""
        return algebra.dots([(self.gradient, each.values) for each in directions])

    def gram(self, directions: Sequence[Direction]) -> Array:
        """Give DᵀAD, the Gram matrix of the directions D under the curvature A."""
        matrix = np.zeros((len(directions), len(directions)))
        for term, curvature in enumerate(self.curvatures):
            matrix += curvature.gram([each.responses[term] for each in directions])
        return matrix

    def product(self, direction: Direction) -> Array:
        """Give A d, the curvature applied to a direction."""
        out = algebra.zeros(self.gradient.shape, self.gradient.dtype)
        for curvature, response in zip(self.curvatures, direction.responses, strict=True):
            curvature.add_product(out, response)
        return out

    def diagonal_bound(self) -> Array:
        """Give a diagonal matrix that lies above A."""
        out = algebra.zeros(self.gradient.shape, self.gradient.dtype)
        for curvature in self.curvatures:
            curvature.add_diagonal_bound(out)
        return out


@dataclass(frozen=True)
class Reweighting:
    """After each of these iterations, `update` changes the terms' weights in place from the current x."""

    after: Sequence[int]
    update: Callable[[Array], None]


class Problem:
    """Minimise the sum of `terms`, from `x`, which is changed in place and only through `move`.

    The data term comes first. Here x is the image, (Z, Y, X), or any unknown whose blocks are runs of its first axis.
    In a `RootProblem` the data term sees a function of x, through the last five methods.
    """

    has_signs = False

    def __init__(self, x: Array, terms: Sequence[Term], reweighting: Reweighting | None = None) -> None:
        self.x = x
        self.terms = list(terms)
        self.data_term, *self.other_terms = terms
        self.reweighting = reweighting
        self.whole = slice(0, len(x))
        for term in self.terms:
            term.start(self.intensities(x) if term is self.data_term else x)

    def term(self, kind: type[Kind]) -> Kind:
        """Give the first term of this class."""
        return next(term for term in self.terms if isinstance(term, kind))

    def place(self, term: Term) -> int:
        """Give where the term's response stands in a `Direction`, and its curvature in a `Majorant`."""
        return next(index for index, each in enumerate(self.terms) if each is term)

    def value(self) -> float:
        return sum(term.value(self.x) for term in self.terms)

    def squared_norm(self) -> float:
        return algebra.dot(self.x, self.x)

    def majorize(self, block: slice) -> Majorant:
        gradient = algebra.zeros(self.x[block].shape, self.x.dtype)
        return self.majorant_from(block, gradient, self.data_term.majorize(self.x, block, gradient))

    def majorant_from(self, block: slice, gradient: Array, of_data: Curvature) -> Majorant:
        """Give the whole majorant, given the data term's curvature and its gradient, which is added to."""
        others = [term.majorize(self.x, block, gradient) for term in self.other_terms]
        return Majorant(block, gradient, [of_data, *others])

    def direction(self, values: Array, block: slice) -> Direction:
        of_data = self.data_term.response(self.tangent(values, block), block)
        return Direction(block, values, [of_data, *(term.response(values, block) for term in self.other_terms)])

    def move(self, step: Direction) -> None:
        moving = self.x[step.block]
        algebra.combine([1, 1], [moving, step.values], out=moving)
        for term, response in zip(self.terms, step.responses, strict=True):
            term.moved(response, step.block)

    def intensities(self, part: Array) -> Array:
        """Give the image that this part of x stands for."""
        return part

    def tangent(self, values: Array, block: slice) -> Array:
        """Give how the image begins to change along a direction."""
        return values

    def retrace(self, step: Direction) -> None:
        """Give a step the response that `move` needs, where that is not linear in the step."""

    def drop_signs(self) -> None:
        """Change x in ways that keep the image, and that no short step would find."""

    def checked(self, step: Direction, slope: float, curvature: float, factors: Array | None = None) -> float:
        """Make a step fit for `move`, given its ∇fᵀd and dᵀAd, and return the share of it that is left.

        `factors` are those by which the curvature of each plane of the data term was raised.
        """
        return 1.0
