"""Exterior penalties: weight · distance(·, a convex set)², which is zero wherever the constraint holds."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, buffers
from restore.compute.algebra import Diagonal
from restore.objective.terms.bounds import Bounds, DiagonalCurvature
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.term import Curvature, Term
from restore.operators.operator import Operator


class LocalCurvature(Curvature):
    """A majorant that can leave out the constraints that hold, for as long as the step does not violate them."""

    @abstractmethod
    def admit_violated(self) -> None:
        """Count only the constraints that x violates."""

    @abstractmethod
    def admit(self, response: Array) -> float:
        """Count also those that the step with this response would violate, and return what they would cost."""

    @abstractmethod
    def admit_all(self) -> None:
        """Count every constraint again, as at first."""


class Constraint(Term):
    weight: float

    @abstractmethod
    def violation(self, x: Array) -> float:
        """Give how far x is from meeting the constraint, as a share of the constraint's scale."""


class Box(Bounds, Constraint):
    """low ≤ x ≤ high, one constraint a voxel."""

    def violation(self, x: Array) -> float:
        least, most = float(x.min()), float(x.max())
        return max(self.low - least, most - self.high, 0) / (max(most, -least) or 1)

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        super().majorize(x, block, gradient)
        counted = buffers.empty(gradient.shape, x.dtype)
        curvature = _CountedVoxels(2 * self.weight, counted, box=self, x=x[block], counted=counted)
        curvature.admit_all()
        return curvature


@dataclass(frozen=True, kw_only=True)
class _CountedVoxels(DiagonalCurvature, LocalCurvature):
    box: Box
    x: Array
    # Shaped like x: 1 where the bound's curvature counts, and else 0.
    counted: Array

    def admit_violated(self) -> None:
        def in_piece(counted: Array, x: Array) -> None:
            counted[...] = (x < self.box.low) | (x > self.box.high)

        algebra.piecewise(in_piece, self.counted, self.x)

    def admit(self, response: Array) -> float:
        def in_piece(counted: Array, x: Array, step: Array) -> float:
            excess = x + step
            excess -= excess.clip(self.box.low, self.box.high)
            excess *= 1 - counted
            counted += excess != 0
            return float(np.square(excess, out=excess).sum())

        return self.box.weight * sum(algebra.piecewise(in_piece, self.counted, self.x, response))

    def admit_all(self) -> None:
        algebra.piecewise(lambda piece: piece.fill(1), self.counted)


class FitBall(LeastSquares, Constraint):
    """Σ w (Hx − y)² ≤ allowed: the prediction lies in a ball around the data."""

    def __init__(self, operator: Operator, data: Array, weights: Array | None, allowed: float, weight: float) -> None:
        super().__init__(operator, data, weights)
        self.allowed = allowed
        self.weight = weight

    def misfit(self) -> float:
        return algebra.dot(self.residual, self.residual, self.weights)

    def cost(self, misfit: float) -> float:
        return self.weight * max(math.sqrt(misfit) - math.sqrt(self.allowed), 0) ** 2

    def multiplier(self, misfit: float) -> float:
        """Give the weight at which plain least squares would have this penalty's gradient."""
        return 2 * self.weight * (1 - math.sqrt(self.allowed / misfit)) if misfit > self.allowed else 0.0

    def value(self, x: Array) -> float:
        return self.cost(self.misfit())

    def violation(self, x: Array) -> float:
        return max(self.misfit() / self.allowed - 1, 0)

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        misfit, plain_gradient = self.misfit(), algebra.zeros(gradient.shape, gradient.dtype)
        normal = super().majorize(x, block, plain_gradient)
        algebra.combine([1, self.multiplier(misfit)], [gradient, plain_gradient], out=gradient)
        return BallCurvature(self, normal, misfit, plain_gradient)


@dataclass
class BallCurvature(LocalCurvature):
    ball: FitBall
    # Half the misfit is exactly quadratic, with this curvature and gradient.
    normal: Curvature
    misfit: float
    plain_gradient: Array
    counted: bool = True

    def gram(self, responses: Sequence[Array]) -> Array:
        return 2 * self.ball.weight * self.counted * self.normal.gram(responses)

    def add_product(self, out: Array, response: Array) -> None:
        self.normal.add_product(out, 2 * self.ball.weight * self.counted * response)

    def add_diagonal_bound(self, out: Array) -> None:
        plain = np.zeros_like(out)
        self.normal.add_diagonal_bound(plain)
        out += 2 * self.ball.weight * self.counted * plain

    def scaling(self) -> Diagonal:
        factor, array = self.normal.scaling()
        return self.ball.multiplier(self.misfit) * factor, array

    def admit_violated(self) -> None:
        self.counted = self.misfit > self.ball.allowed

    def admit(self, response: Array) -> float:
        if self.counted:
            return 0.0
        moved = algebra.combine([1, 1], [self.ball.residual, response])
        cost = self.ball.cost(algebra.dot(moved, moved, self.ball.weights))
        self.counted = cost > 0
        return cost

    def admit_all(self) -> None:
        self.counted = True
