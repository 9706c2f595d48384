"""Random estimates of the gradient, for SABRINA.

The batches follow Defazio, Bach and Lacoste-Julien, "SAGA: a fast incremental gradient method with support for
non-strongly convex composite objectives" (2014).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.problem import Direction, Majorant, Problem
from restore.objective.terms.least_squares import LeastSquares


class GradientEstimate(Protocol):
    # How many estimates see as much data as one exact gradient.
    steps_per_pass: int

    def majorize(self) -> Majorant:
        """Give the majorant at x, with an unbiased estimate for its gradient."""


def noise_bound(conditioning: float) -> float:
    """Give the largest amplitude that SABRINA's theorem allows, for this ratio of A's least to greatest eigenvalue."""
    return (math.sqrt(1 + 4 * conditioning) - 1) / 2


@dataclass
class NoisyGradient:
    """Each component is multiplied by 1 + amplitude · a uniform draw from [−1, 1] (Fest, 2023, equation 7.85)."""

    problem: Problem
    amplitude: float
    rng: np.random.Generator
    steps_per_pass: int = 1

    def majorize(self) -> Majorant:
        majorant = self.problem.majorize(self.problem.whole)
        majorant.gradient[...] *= 1 + self.amplitude * self.rng.uniform(-1, 1, majorant.gradient.shape)
        return majorant


class BatchGradient:
    """It looks afresh at only a random batch of the observed planes.

    The others count as they were last seen, as in SAGA (Defazio, Bach and Lacoste-Julien, 2014). SABRINA needs an error
    that vanishes with the gradient, which that of a plain batch does not.
    """

    def __init__(self, problem: Problem, planes: int | None, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.fit = problem.term(LeastSquares)
        self.depth = len(self.fit.data)
        self.planes = min(planes or -(-self.depth // 2), self.depth)
        self.steps_per_pass = round(self.depth / self.planes)
        # The weighted residual when each plane was last drawn, (Z, Y, X) like the stack.
        self.seen = self._weighted_residual(slice(0, self.depth))
        # Always the back-projection of `seen`.
        self.seen_gradient = algebra.zeros(problem.x.shape, problem.x.dtype)
        self.fit_curvature = self.fit.majorize(problem.x, problem.whole, self.seen_gradient)

    def majorize(self) -> Majorant:
        changes = algebra.zeros(self.seen.shape, self.seen.dtype)
        # Scattered planes, because the blur then averages the error away; a slab's error stalls the descent.
        for z in self.rng.choice(self.depth, self.planes, replace=False):
            changes[z] = self._weighted_residual(slice(z, z + 1))[0] - self.seen[z]
            self.seen[z] += changes[z]
        news = self.fit.operator.adjoint(changes)
        estimate = algebra.combine([1, self.depth / self.planes], [self.seen_gradient, news])
        algebra.combine([1, 1], [self.seen_gradient, news], out=self.seen_gradient)
        majorant = self.problem.majorant_from(
            self.problem.whole, algebra.combine([1], [estimate], out=news), self.fit_curvature
        )
        others = algebra.combine(
            [1, -1], [majorant.gradient, self.problem.tangent(estimate, majorant.block)], out=estimate
        )
        place = self.problem.place(self.fit)
        return _WithExactSlopes(majorant.block, majorant.gradient, majorant.curvatures, others, self.fit, place)

    def _weighted_residual(self, run: slice) -> Array:
        weighted: Array = self.fit.residual[run] * (1 if self.fit.weights is None else self.fit.weights[run])
        return weighted


@dataclass(frozen=True)
class _WithExactSlopes(Majorant):
    """The estimate picks the direction, but the slope along it is exact, since the direction's blur is at hand.

    With the estimate's own slopes, small batches are noisier than the thesis's bound allows, and they do diverge.
    """

    others_gradient: Array
    fit: LeastSquares
    fit_place: int

    def slopes(self, directions: Sequence[Direction]) -> Array:
        of_others = algebra.dots([(self.others_gradient, each.values) for each in directions])
        pairs = [(self.fit.residual, each.responses[self.fit_place]) for each in directions]
        slopes: Array = of_others + algebra.dots(pairs, self.fit.weights)
        return slopes
