"""Smooth terms F plus a penalty R that has no gradient: what the forward-backward solvers see.

Reference: Combettes and Wajs, "Signal recovery by proximal forward-backward splitting" (2005).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.objective.problem import Direction, Majorant, Problem, Reweighting
from restore.objective.terms.term import Term


@dataclass(frozen=True)
class ProxStep:
    """A step d on one block, after which x is still in the domain of R."""

    # Shaped like x[block].
    values: Array
    # R(x + d) − R(x), or a bound above it that is convex in d.
    penalty_change: float
    # ‖d‖² of the parts that wait for a later pass, because an inexact proximal point did not yet lead down there.
    postponed: float = 0.0
    # Negative if an inexact d lowers the majorant by less than a step with no line search must, and by this much.
    spare_decrease: float = 0.0


class Nonsmooth(ABC):
    """A penalty, constraints included, that is a sum over the first axis of x."""

    # The γ of a forward-backward step in a majorizing metric. Convex penalties allow any below 2; Chouzenoux,
    # Pesquet and Repetti (2016) take this one.
    relaxation = 1.9

    @abstractmethod
    def value(self, x: Array) -> float: ...

    @abstractmethod
    def prox_step(self, values: Array, gradient: Array, lengths: Array, block: slice) -> ProxStep:
        """Give the step d to the proximal point, which minimises gradientᵀd + ½ Σ d² / lengths + R(values + d).

        That is prox(values − lengths · gradient) − values, in the metric 1 / lengths. Arrays are shaped like x[block].
        """

    def reweight(self, x: Array) -> None:  # noqa: B027  # a convex penalty is its own majorant
        """From now on, have `prox_step` serve the convex majorant that touches R at x."""


class NoPenalty(Nonsmooth):
    def value(self, x: Array) -> float:
        return 0.0

    def prox_step(self, values: Array, gradient: Array, lengths: Array, block: slice) -> ProxStep:
        return ProxStep(-lengths * gradient, 0.0)


class CompositeProblem(Problem):
    def __init__(
        self, x: Array, terms: Sequence[Term], penalty: Nonsmooth, reweighting: Reweighting | None = None
    ) -> None:
        super().__init__(x, terms, reweighting)
        self.penalty = penalty

    @staticmethod
    def of(problem: Problem) -> "CompositeProblem":
        """A smooth problem is a composite one with R = 0; the two share their x and their terms."""
        if isinstance(problem, CompositeProblem):
            return problem
        return CompositeProblem(problem.x, problem.terms, NoPenalty(), problem.reweighting)

    def value(self) -> float:
        return super().value() + self.penalty.value(self.x)

    def metric(self, majorant: Majorant) -> Array:
        """Give a positive diagonal above the curvature of F, shaped like x[block]. Override it to give a better one."""
        return jensen_metric(majorant)

    def rise(self, direction: Direction, slope: float, curvature: float) -> Callable[[float], float]:
        """Give a bound on F(x + t·d) − F(x) as a function of t. Override it where F's curvature holds only near x."""
        return parabola(slope, curvature)


def jensen_metric(majorant: Majorant) -> Array:
    """Give the terms' diagonal bounds, which are row sums.

    Below a millionth of the greatest, float32 has only rounding.
    """
    bound = majorant.diagonal_bound()
    return np.maximum(bound, 1e-6 * float(bound.max()) or 1.0, out=bound)


def parabola(slope: float, curvature: float) -> Callable[[float], float]:
    return lambda share: share * slope + share**2 * curvature / 2
