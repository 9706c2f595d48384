"""Separable filters as matrix products: BLAS beats a filter loop on blocks this small, and needs no import."""

from collections.abc import Sequence

import numpy as np

from restore.arrays import Array

# The matrices are banded, so a few rows at a time skip most of the zeros.
ROWS_AT_ONCE = 32


def along_axes(volume: Array, matrices: Sequence[Array | None]) -> Array:
    """Multiply the Z, Y and X axes by one matrix each, of shape (new length, old length). None leaves an axis alone."""
    for axis in (1, 2, 0):
        if (matrix := matrices[axis]) is None:
            continue
        matrix = matrix.astype(np.float32, copy=False)
        result = np.empty((*volume.shape[:axis], len(matrix), *volume.shape[axis + 1 :]), np.float32)
        for first in range(0, len(matrix), ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            used = np.abs(matrix[rows]).max(0) > 0
            band = slice(used.argmax(), len(used) - used[::-1].argmax())
            if axis == 0:
                source, target = (part.reshape(len(part), -1) for part in (volume, result))
                np.matmul(matrix[rows, band], source[band], out=target[rows])
            elif axis == 1:
                np.matmul(matrix[rows, band], volume[:, band], out=result[:, rows])
            else:
                np.matmul(volume[..., band], np.ascontiguousarray(matrix[rows, band].T), out=result[..., rows])
        volume = result
    return volume


def smooth(volume: Array, sigmas: Array) -> Array:
    """Take a Gaussian mean, with `sigmas` in voxels, over the voxels that exist, so that a constant stays so."""
    matrices = []
    for length, sigma in zip(volume.shape, sigmas, strict=True):
        distance = np.abs(np.arange(length)[:, None] - np.arange(length)) / max(sigma, 0.01)
        weights = np.exp(-0.5 * np.minimum(distance, 4) ** 2) * (distance < 4)
        matrices.append(weights / weights.sum(1, keepdims=True))
    return along_axes(volume, matrices)


def middle_part(images: Array, radii: Array) -> Array:
    """Cut (..., Z, Y, X) to the voxels within these radii of the middle one, as far as they exist."""
    middle = np.array(images.shape[-3:]) // 2
    z, y, x = map(slice, np.maximum(middle - radii, 0), middle + radii + 1)
    return images[..., z, y, x]


def voxels_averaged(sigmas: Array) -> float:
    """Give by how much `smooth` lowers the variance of white noise."""
    return float(np.maximum(2 * np.sqrt(np.pi) * sigmas, 1).prod())


def resample(volume: Array, positions: Sequence[Array | None]) -> Array:
    """Give the values at fractional indices along Z, Y and X, by a windowed sinc: a linear mix would widen a peak."""
    pairs = zip(volume.shape, positions, strict=True)
    return along_axes(volume, [None if wanted is None else _interpolation(length, wanted) for length, wanted in pairs])


def _interpolation(length: int, wanted: Array) -> Array:
    nearby = np.floor(wanted)[:, None].astype(int) + np.arange(-3, 5)
    distance = wanted[:, None] - nearby
    weights = np.sinc(distance) * np.sinc(distance / 4)
    weights[np.abs(weights) < 1e-9] = 0
    matrix = np.zeros((len(wanted), length))
    rows = np.arange(len(wanted))[:, None]
    np.add.at(matrix, (rows, np.clip(nearby, 0, length - 1)), weights / weights.sum(1, keepdims=True))
    return np.asarray(matrix * (np.abs(wanted - (length - 1) / 2) <= length / 2)[:, None])
