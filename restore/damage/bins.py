"""Means over a few bins along an axis, which keep a specimen's outline and average its noise away."""

import numpy as np

from restore.arrays import Array

BINS = 16  # along a line: enough for some to miss the specimen, and few enough to keep for every plane
_LEAST_KNOWN = 0.9  # of a bin; with less, its mean is of another part of the specimen than its neighbours' are


def cells_of(plane: Array) -> Array:
    return binned(binned(plane, 1), 0).ravel()


def binned(values: Array, axis: int) -> Array:
    """The bins are of about one size. NaN counts in none, and a bin with much of it is NaN."""
    length = values.shape[axis]
    edges = np.linspace(0, length, min(BINS, length) + 1).astype(int)
    shape = [-1 if index == axis else 1 for index in range(values.ndim)]
    sums, sizes = np.add.reduceat(values, edges[:-1], axis, np.float32), np.diff(edges).reshape(shape)
    if np.isnan(sums).any():
        known = ~np.isnan(values)
        sums = np.add.reduceat(np.where(known, values, 0), edges[:-1], axis, np.float32)
        counts = np.add.reduceat(known, edges[:-1], axis, np.float32)
        sizes = np.where(counts >= _LEAST_KNOWN * sizes, counts, np.nan)
    return np.asarray(sums / sizes, np.float32)


def mean_known(values: Array, axis: int, weights: Array | float = 1.0) -> Array:
    """Average as NumPy's `nanmean` does, but with weights, and without its warning where all is NaN."""
    weights = np.where(np.isnan(values), 0, weights)
    total = weights.sum(axis=axis)
    return np.asarray(np.nansum(weights * values, axis=axis) / np.where(total > 0, total, np.nan))
