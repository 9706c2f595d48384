"""Fit a natural cubic spline to noisy points, with its knots chosen by leave-one-out cross-validation.

This is the one-standard-error rule of Hastie, Tibshirani and Friedman, "The Elements of Statistical Learning" (2009).
"""

from dataclasses import dataclass

import numpy as np

from restore.arrays import Array

# 1 is a constant, 2 a line, and more a natural cubic spline with that many knots.
FLEXIBILITIES = (1, 2, 3, 4, 5, 7, 10)
POINTS_PER_TERM = 3  # at least, so that each term is still pinned down when a point is left out
# Keeps a fit solvable where beads lie so that place and depth cannot be told apart.
_RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Curve:
    knots: Array
    coefficients: Array
    covariance: Array

    def __call__(self, depths: Array) -> Array:
        return np.asarray(spline_basis(depths, self.knots) @ self.coefficients)

    def standard_error(self, depths: Array) -> Array:
        basis = spline_basis(depths, self.knots)
        return np.asarray(np.sqrt(np.abs(np.einsum("ni,ij,nj->n", basis, self.covariance, basis))))


def fit_curve(depths: Array, values: Array, errors: Array, most_terms: int) -> Curve:
    """Points are weighed by their own errors plus the scatter that all share, and outliers count for less."""
    best: tuple[Curve, Array] | None = None
    allowed = max(len(depths) // POINTS_PER_TERM, 2 if len(depths) >= 4 else 1)
    choices = [terms for terms in FLEXIBILITIES if terms <= min(most_terms, allowed)]
    for terms in choices:
        if best is not None and terms > len(best[0].knots) + 3:
            break
        knots = np.quantile(depths, np.linspace(0, 1, terms))
        if terms > 1 and not _pinned_down(depths, knots):
            continue
        coefficients, covariance, held_out = robust_fit(spline_basis(depths, knots), values, errors)
        # The more flexible curve must win by more than the standard error of its gain.
        if best is None or z_scores(held_out, best[1], errors) > 1:
            best = Curve(knots, coefficients, covariance), held_out
    assert best is not None
    return best[0]


def _pinned_down(depths: Array, knots: Array) -> bool:
    """Beads in a few layers leave a flexible curve free to swing between them, where no held-out bead would tell."""
    if np.diff(knots).min() <= 0.1 * np.ptp(knots) / (len(knots) - 1):
        return False
    basis, everywhere = spline_basis(depths, knots), spline_basis(np.linspace(knots[0], knots[-1], 50), knots)
    inverse = np.linalg.inv(basis.T @ basis + 1e-9 * np.eye(len(knots)))
    return bool(((everywhere @ inverse) * everywhere).sum(1).max() < 1)


def z_scores(held_out: Array, rival: Array, errors: Array) -> Array:
    """Give the z-score by which the first fit predicts held-out points better.

    From here on, points are the last axis.
    """
    scale = np.hypot(errors, _scatter(held_out, errors))
    gains = np.log1p((rival / scale) ** 2 / 4) - np.log1p((held_out / scale) ** 2 / 4)
    return np.asarray(gains.mean(axis=-1) * np.sqrt(gains.shape[-1]) / np.maximum(gains.std(axis=-1), 1e-9))


def robust_fit(basis: Array, values: Array, errors: Array) -> tuple[Array, Array, Array]:
    """Give the coefficients, their covariance, and by how much each point is missed when it is left out."""
    weights = 1 / (errors**2 + np.median(errors, axis=-1, keepdims=True) ** 2)
    for _ in range(5):
        weighted = basis.T * weights[..., None, :]
        inverse = np.linalg.inv(weighted @ basis * (1 + _RIDGE * np.eye(basis.shape[1])))
        solver = inverse @ weighted
        coefficients = (solver @ values[..., None])[..., 0]
        residuals = values - coefficients @ basis.T
        variances = errors**2 + _scatter(residuals, errors) ** 2
        weights = 1 / (variances + residuals**2 / 6)
    leverages = (solver * basis.T).sum(axis=-2)
    return coefficients, inverse, residuals / np.maximum(1 - leverages, 1e-3)


def _scatter(residuals: Array, errors: Array) -> Array:
    """Give the spread between beads that their own errors do not explain. 0.455 is the median of χ² with one degree."""
    return np.asarray(np.sqrt(np.sort(residuals**2 / 0.455 - errors**2)[..., errors.shape[-1] // 2, None].clip(0)))


def spline_basis(depths: Array, knots: Array) -> Array:
    """Natural splines are straight beyond their end knots, where a polynomial would swing away."""
    if len(knots) == 1:
        return np.ones((len(depths), 1))
    position, knots = ((part - knots[0]) / np.ptp(knots) for part in (depths, knots))
    cubes = np.maximum(position[:, None] - knots, 0) ** 3
    divided = (cubes[:, :-1] - cubes[:, -1:]) / (1 - knots[:-1])
    return np.column_stack([np.ones(len(depths)), position, divided[:, :-1] - divided[:, -1:]])
