"""Levenberg-Marquardt fits of a 3D Gaussian on a sloping background, to many windows at once.

The Gaussian is written as the exponential of a quadratic, so its derivative by each coefficient is itself times a
monomial. The monomials are the same in every window, and all normal equations come from three matrix products.
"""

from dataclasses import dataclass

import numpy as np

from restore.arrays import Array

PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))  # the axes of each of the quadratic's six terms
_SYMMETRIC = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]  # which of them stands where in a 3×3 matrix
GAUSSIAN, BACKGROUND = slice(0, 10), slice(10, 14)  # in a row of parameters
QUADRATIC = slice(4, 10)
MOST_STEPS = 30  # a round figure that bounds the time spent on spots that never settle


@dataclass(frozen=True)
class Gaussians:
    """In voxels from the windows' centres. Where `peaked` is false the other fields mean nothing."""

    peaked: Array
    centres: Array  # (window, 3)
    covariances: Array  # (window, 3, 3)
    amplitudes: Array


class WindowModel:
    """A row of parameters holds the ten coefficients of the quadratic, then the background's level and slopes."""

    def __init__(self, radii: Array, sigma: Array) -> None:
        self.sigma = sigma
        self.offsets = np.indices(tuple(2 * radii + 1)).reshape(3, -1) - radii[:, None]
        scaled = self.offsets / sigma[:, None]
        squares = [-(0.5 if i == j else 1.0) * scaled[i] * scaled[j] for i, j in PAIRS]
        self.monomials = np.array([np.ones(scaled.shape[1]), *scaled, *squares], np.float32)
        self._products = (self.monomials[:, None] * self.monomials).reshape(10, 10, -1)

    def start(self, amplitudes: Array, backgrounds: Array) -> Array:
        parameters = np.zeros((len(amplitudes), 14))
        parameters[:, 0], parameters[:, 4:7], parameters[:, 10] = np.log(amplitudes), 1.0, backgrounds
        return parameters

    def exponent(self, parameters: Array) -> Array:
        return np.asarray(parameters[:, GAUSSIAN].astype(np.float32) @ self.monomials)

    def spot(self, parameters: Array) -> Array:
        """Windows are scaled to a peak near 1, so these bounds only keep float32 out of trouble."""
        return np.asarray(np.exp(np.clip(self.exponent(parameters), -16, 8)))

    def background(self, parameters: Array) -> Array:
        return np.asarray(parameters[:, BACKGROUND].astype(np.float32) @ self.monomials[:4])

    def fit(self, parameters: Array, windows: Array, weights: Array, tolerance: float) -> Array:
        parameters = parameters.copy()
        active = np.arange(len(windows))
        damping = np.full(len(windows), 1e-3)
        spot, residual, cost = self._evaluate(parameters, windows, weights)
        for _ in range(MOST_STEPS):
            weighted = weights * residual
            gradient = np.hstack([(weighted * spot) @ self.monomials.T, weighted @ self.monomials[:4].T])
            step = np.linalg.solve(self._normal_matrices(spot, weights, damping), gradient[..., None])[..., 0]
            trial_spot, trial_residual, trial_cost = self._evaluate(parameters[active] + step, windows, weights)
            better = trial_cost <= cost
            parameters[active[better]] += step[better]
            for kept, trial in ((spot, trial_spot), (residual, trial_residual), (cost, trial_cost)):
                kept[better] = trial[better]
            damping = np.where(better, damping / 5, np.maximum(damping * 10, 0.01))
            moving = np.abs(step).max(1) > tolerance
            if not moving.any():
                break
            active, damping, cost = active[moving], damping[moving], cost[moving]
            windows, weights, spot, residual = windows[moving], weights[moving], spot[moving], residual[moving]
        return parameters

    def gaussians(self, parameters: Array) -> Gaussians:
        precisions = parameters[:, QUADRATIC][:, _SYMMETRIC]
        peaked = np.linalg.eigvalsh(precisions)[:, 0] > 1e-3
        covariances = np.linalg.inv(np.where(peaked[:, None, None], precisions, np.eye(3)))
        centres = np.einsum("nij,nj->ni", covariances, parameters[:, 1:4])
        log_amplitudes = parameters[:, 0] + 0.5 * (centres * parameters[:, 1:4]).sum(1)
        peaked &= np.abs(log_amplitudes) < 8
        amplitudes = np.exp(np.where(peaked, log_amplitudes, 0))
        return Gaussians(peaked, centres * self.sigma, covariances * np.outer(self.sigma, self.sigma), amplitudes)

    def width_errors(self, parameters: Array, windows: Array, weights: Array) -> Array:
        """Give the three widths' relative standard errors by the sandwich estimator, which holds for any weights."""
        spot, residual, _ = self._evaluate(parameters, windows, weights)
        none = np.zeros(len(windows))
        inverse = np.linalg.inv(self._normal_matrices(spot, weights, none))
        spread = inverse @ self._normal_matrices(spot, (weights * residual) ** 2, none, ridge=0) @ inverse
        covariances = self.gaussians(parameters).covariances / np.outer(self.sigma, self.sigma)
        slopes = np.stack([(0.5 if i == j else 1) * covariances[:, i] * covariances[:, j] for i, j in PAIRS], -1)
        slopes /= np.diagonal(covariances, axis1=1, axis2=2)[..., None]
        variances = np.einsum("nap,npq,naq->na", slopes, spread[:, QUADRATIC, QUADRATIC], slopes)
        return np.asarray(np.sqrt(np.abs(variances)))

    def _evaluate(self, parameters: Array, windows: Array, weights: Array) -> tuple[Array, Array, Array]:
        spot = self.spot(parameters)
        residual = windows - spot - self.background(parameters)
        return spot, residual, (weights * residual * residual).sum(1, dtype=np.float64)

    def _normal_matrices(self, spot: Array, weights: Array, damping: Array, ridge: float = 1e-7) -> Array:
        count, voxels = spot.shape
        weighted = weights * spot
        matrices = np.empty((count, 14, 14))
        matrices[:, GAUSSIAN, GAUSSIAN] = ((weighted * spot) @ self._products.reshape(-1, voxels).T).reshape(-1, 10, 10)
        mixed = self._products[:4].reshape(-1, voxels).T
        matrices[:, BACKGROUND, GAUSSIAN] = (weighted @ mixed).reshape(-1, 4, 10)
        matrices[:, GAUSSIAN, BACKGROUND] = matrices[:, BACKGROUND, GAUSSIAN].transpose(0, 2, 1)
        matrices[:, BACKGROUND, BACKGROUND] = (weights @ mixed).reshape(-1, 4, 10)[:, :, :4]
        diagonal = np.einsum("nii->ni", matrices)
        # The ridge pins what a window cannot show, such as the Z terms of a single plane.
        diagonal += (damping[:, None] + 10 * ridge) * diagonal + ridge
        return matrices
