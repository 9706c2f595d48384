"""Moves an estimate onto its truth. A lopsided PSF has no one centre, and beads do not say where they really are."""

import numpy as np
from scipy import fft, optimize

from restore.arrays import Array

_FARTHEST_VOXELS = 2.0  # room for a lopsided PSF's centre; a larger shift is an error, and should count as one


def aligned(truth: Array, estimate: Array) -> Array:
    """`estimate` after the shift of up to two voxels that brings it nearest; along Z that may change linearly."""
    coefficients = fft.dctn(np.asarray(estimate, np.float32), norm="ortho")
    depths = np.linspace(0, 1, len(truth))
    # The error is measured against that of no shift, so that the search's tolerances hold in any units.
    unshifted_error = float(np.square(truth - estimate, dtype=np.float64).sum()) or 1.0

    def readers(shifts: Array) -> list[tuple[Array, Array]]:
        first, last, y, x = shifts
        return list(map(_cosines, truth.shape, (first + (last - first) * depths, y, x)))

    def moved(shifts: Array) -> Array:
        (along_z, _), (along_y, _), (along_x, _) = readers(shifts)
        return np.asarray(along_y @ np.tensordot(along_z, coefficients, 1) @ along_x.T)

    def error_and_gradient(shifts: Array) -> tuple[float, Array]:
        (along_z, slope_z), (along_y, slope_y), (along_x, slope_x) = readers(shifts)
        planes = np.tensordot(along_z, coefficients, 1)
        residual = along_y @ planes @ along_x.T - truth
        by_z = _dots(residual, along_y @ np.tensordot(slope_z, coefficients, 1) @ along_x.T)
        by_y, by_x = _dots(residual, slope_y @ planes @ along_x.T), _dots(residual, along_y @ planes @ slope_x.T)
        gradient = 2 * np.array([by_z @ (1 - depths), by_z @ depths, by_y.sum(), by_x.sum()])
        return _dots(residual, residual).sum() / unshifted_error, gradient / unshifted_error

    # Fine structure has false minima, so the search starts from the best whole shift along any one axis.
    steps = np.eye(3)[:, [0, 0, 1, 2]]
    starts = [np.zeros(4), *steps, *-steps]
    start = min(starts, key=lambda shifts: np.square(moved(shifts) - truth).sum())
    bounds = [(-_FARTHEST_VOXELS, _FARTHEST_VOXELS)] * 4
    return moved(optimize.minimize(error_and_gradient, start, jac=True, bounds=bounds, options={"ftol": 1e-5}).x)


def _cosines(length: int, shifts: Array | float) -> tuple[Array, Array]:
    """The matrix that sums a cosine series at shifted places, and its derivative by the shift.

    Unlike a spline the series keeps fine detail, so half a voxel's shift earns nothing by smoothing the noise.
    """
    frequencies = np.pi * np.arange(length) / length
    phases = np.outer(np.arange(length) + 0.5 + shifts, frequencies)
    norms = np.sqrt(np.where(frequencies > 0, 2, 1) / length)
    return (norms * np.cos(phases)).astype(np.float32), (-norms * frequencies * np.sin(phases)).astype(np.float32)


def _dots(first: Array, second: Array) -> Array:
    """One for each plane."""
    return np.asarray((first * second).sum(axis=(1, 2), dtype=np.float64))
