"""A bounded sample of some volumes, cut into small patches on which noise and darkness are measured."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from restore.arrays import Array, Shape, Volume
from restore.estimation.clipping import gaps, piled_up_maximum

# The fewest planes that have a second difference, and a side that fits into the gaps of a crowded field.
_SIZE = (3, 8, 8)
_VOXELS, _FEWEST_SLABS, _WIDEST_READ = 1_500_000, 10, 1024  # many depths, and a bounded read of each


@dataclass(frozen=True)
class Patches:
    """Patches are the last axis of every array, so that each pass runs over long contiguous rows."""

    deviations: Array  # (Z, Y, X, patch), from each patch's mean
    mean: Array
    contrast: Array  # the variance of each patch's voxels: noise and texture together
    zeros: Array  # the share of each patch that is 0, where nothing is lower
    lowest: float
    highest: float
    saturation: float | None
    rounding: float  # the variance that whole numbers add

    @property
    def least_noise(self) -> float:
        """Give the noise given to a stack that has none: no PSF is known better than to this share of its range."""
        return 1e-3 * ((self.highest - self.lowest) or abs(self.highest)) or 1.0

    @property
    def has_zeros(self) -> bool:
        """Tell whether the dark is counted from zero or clipped there, so that the offset is no higher."""
        return bool(self.zeros.mean() > 0.01)


def sample_patches(volumes: Sequence[Volume]) -> Patches:
    """Take patches from all over the volumes, less those with saturated, hot or missing voxels."""
    values = _whole_patches(volumes)
    top, mean = values.max(axis=(0, 1, 2)), values.mean(axis=(0, 1, 2), dtype=np.float64)
    lowest, highest, saturation = float(values.min()), float(top.max()), piled_up_maximum(values)
    usable = ~_has_spike(values, mean, top) & (top < (np.inf if saturation is None else saturation))
    if usable.any():
        values, mean = values.compress(usable, axis=-1), mean[usable]
    zeros = np.mean(values == 0, axis=(0, 1, 2)) if lowest == 0 else np.zeros(len(mean))
    # By a difference that the mending of rows and columns leaves whole.
    corners = np.diff(np.diff(values[0, :2, :2], axis=0), axis=1)
    whole = corners if np.rint(corners).any() else values[0, 0, 0]
    rounding = 1 / 12 if np.rint(whole).any() and np.allclose(whole, np.rint(whole), rtol=0, atol=0.01) else 0.0
    values -= mean.astype(np.float32)
    return Patches(values, mean, mean_square(values), zeros, lowest, highest, saturation, rounding)


def mean_square(values: Array) -> Array:
    """Give the mean of the squares in each patch."""
    rows = values.reshape(-1, values.shape[-1])
    # In float32 the squares of very small or very large intensities would leave its range.
    return np.asarray(np.einsum("ij,ij->j", rows, rows, dtype=np.float64) / len(rows))


def _whole_patches(volumes: Sequence[Volume]) -> Array:
    """Where gaps leave too few of them whole, they are cut smaller, and from every plane."""
    smallest = np.min([volume.shape for volume in volumes], axis=0)
    for most in (_SIZE, (1, *_SIZE[1:]), (1, 4, 4), (1, 1, 1)):
        depth, height, width = np.minimum(most, smallest).tolist()
        count = min(_VOXELS // (depth * height * width), _VOXELS // math.prod(_SIZE[1:])) // len(volumes)
        cuts = [cut for volume in volumes for cut in _cut_slabs(volume, count, (depth, height, width))]
        values = np.concatenate([np.zeros((depth, height, width, 0)), *cuts], axis=-1, dtype=np.float32)
        whole = np.asarray(np.isfinite(values).all(axis=(0, 1, 2)))
        if 4 * np.count_nonzero(whole) >= max(len(whole), 1):
            return values.compress(whole, axis=-1)
    return values.compress(whole, axis=-1) if whole.any() else np.zeros((1, 1, 1, 1), np.float32)


def _cut_slabs(volume: Volume, count: int, size: Shape) -> Iterator[Array]:
    depth, height, width = size
    rows, columns = (min(length, _WIDEST_READ) for length in volume.shape[1:])
    fewest = _FEWEST_SLABS if depth > 1 else volume.shape[0]
    slabs = min(volume.shape[0] // depth, max(fewest, count // ((rows // height) * (columns // width))))
    # The first and the last planes are the likeliest to be dark.
    for index, z in enumerate(np.linspace(0, volume.shape[0] - depth, slabs).astype(int).tolist()):
        # Irrational steps spread the windows evenly over a plane too large to read whole.
        y = round((volume.shape[1] - rows) * ((0.5 + index * 0.7549) % 1))
        x = round((volume.shape[2] - columns) * ((0.5 + index * 0.5698) % 1))
        slab = np.asarray(volume[z : z + depth, y : y + rows, x : x + columns])
        if (missing := gaps(slab)) is not None:
            slab = slab[:, ~missing.all(axis=(0, 2))][:, :, ~missing.all(axis=(0, 1))]
        if slab.shape[1] >= height and slab.shape[2] >= width:
            yield _cut(slab, size, math.ceil(count / slabs))


def _cut(slab: Array, size: Shape, most: int) -> Array:
    """Cut evenly, and four times as densely at the brightest places, which in a sparse specimen alone show the gain."""
    windows = sliding_window_view(slab, size[1:], (1, 2))
    corners = np.indices(windows[0, :: size[1], :: size[2]].shape[:2]).reshape(2, -1).T * size[1:]
    sums = windows[:, :: size[1], :: size[2]].sum(axis=(0, 3, 4), dtype=np.float32).ravel()
    even = corners[np.linspace(0, len(corners) - 1, min(most, len(corners))).astype(int)]
    around = (np.indices((3, 3)).reshape(2, -1).T - 1) * size[1:] // 2
    # Of equal sums none is taken, however rounding has ranked them.
    least = -np.sort(-sums)[min(len(even) // 40 + 1, len(sums) - 1)]
    bright = corners[sums > least + 1e-5 * abs(least), None] + around
    y, x = np.unique(np.vstack([even, *bright]), axis=0).T
    inside = (y >= 0) & (x >= 0) & (y < windows.shape[1]) & (x < windows.shape[2])
    return np.asarray(np.moveaxis(windows[:, y[inside], x[inside]], 1, -1))


def _has_spike(values: Array, mean: Array, top: Array) -> Array:
    """Find patches with one pixel far above the rest, and above the spikes that counted photons make in most."""
    rise = top - mean
    lone = np.count_nonzero(values > (mean + rise / 2.001).astype(np.float32), axis=(0, 1, 2)) <= len(values)
    usual = np.quantile(rise[rise > 0], 0.25) if np.count_nonzero(rise) > 4 * len(values) else 0
    return np.asarray(lone & (rise > 4.001 * usual))
