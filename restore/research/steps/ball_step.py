"""A subspace step that takes the penalty of a FitBall exactly.

The penalty's quadratic majorant is as steep along the ball's surface as across it. Once the constraint is met to 0.1%
that is a thousand times too steep, and steps along the surface all but stop.
"""

import math
from collections.abc import Sequence

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.problem import Direction
from restore.research.objectives.exterior import BallCurvature

# The multiplier is sought from its greatest value down to this share of it, which stands for zero.
_LEAST_SHARE = 1e-12
# They narrow that range to ten digits.
_BISECTIONS = 40


class BallInSubspace:
    """The ball's penalty is a function of the misfit, and the misfit is a known quadratic of the step's factors."""

    def __init__(self, curvature: BallCurvature, directions: Sequence[Direction], responses: Sequence[Array]) -> None:
        self.ball, self.misfit = curvature.ball, curvature.misfit
        self.gram = curvature.normal.gram(responses)
        self.slopes = algebra.dots([(curvature.plain_gradient, each.values) for each in directions])

    def minimum(self, gram: Array, all_slopes: Array) -> tuple[Array, float]:
        """Minimise the other terms' majorant plus the penalty, by bisecting for the multiplier that its step calls for.

        `gram` is the other terms' DᵀAD, (M, M), and `all_slopes` is Dᵀ∇f, (M,). Returns the factors and the descent.
        """
        slopes = all_slopes - self.ball.multiplier(self.misfit) * self.slopes
        high = 2 * self.ball.weight
        low = _LEAST_SHARE * high
        basis = _conjugate_basis(gram + high * self.gram, self.gram)
        # In this basis every coordinate has its own minimum, so the search needs no matrices.
        parts = (
            np.diag(basis.T @ gram @ basis),
            slopes @ basis,
            np.diag(basis.T @ self.gram @ basis),
            self.slopes @ basis,
        )
        rows = np.transpose(parts).tolist()
        for _ in range(_BISECTIONS):
            multiplier, misfit, others, lengths = math.sqrt(low * high), self.misfit, 0.0, []
            for curvature, slope, fit_curvature, fit_slope in rows:
                length = -(slope + multiplier * fit_slope) / (curvature + multiplier * fit_curvature)
                misfit += length * (2 * fit_slope + length * fit_curvature)
                others += length * (slope + length * curvature / 2)
                lengths.append(length)
            low, high = (multiplier, high) if self.ball.multiplier(misfit) > multiplier else (low, multiplier)
        return basis @ lengths, self.ball.cost(self.misfit) - self.ball.cost(max(misfit, 0)) - others


def _conjugate_basis(whole: Array, part: Array) -> Array:
    """Give columns that make both matrices diagonal, less those that float32 products cannot tell from zero."""
    lengths = np.sqrt(np.diag(whole))
    scales = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    sizes, axes = np.linalg.eigh(whole * np.outer(scales, scales))
    kept = sizes > 1e-6
    whitening = scales[:, None] * axes[:, kept] / np.sqrt(sizes[kept])
    basis: Array = whitening @ np.linalg.eigh(whitening.T @ part @ whitening)[1]
    return basis
