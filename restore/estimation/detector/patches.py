"""A bounded sample of a stack, cut into small patches on which noise and darkness are measured."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array, Shape, Volume
from restore.estimation.clipping import gaps, piled_up_maximum

# The noise given to a stack that has none, as a share of its range: no PSF is known better than this.
_LEAST_NOISE = 1e-3
_PATCH_PLANES = 3  # the fewest that have a second difference
_PLANES_AROUND = 2  # show whether a dark patch lies beside light
_FEWEST_SLABS, _WIDEST_READ = 10, 1024  # many depths, and a bounded read of each
_FEWEST_WHOLE = 60  # patches with no gap; failing that, smaller ones are cut


@dataclass(frozen=True)
class Patches:
    """Patches are the last axis of every array, so that each pass runs over long contiguous rows."""

    deviations: Array  # (Z, Y, X, patch), from each patch's mean
    mean: Array
    contrast: Array  # the variance of each patch's voxels: noise and texture together
    around: Array  # the mean a little above and below each patch
    lowest: float
    lowest_share: float  # of the voxels that hold the lowest value
    highest: float
    saturation: float | None
    rounding: float  # the variance that whole numbers add

    @property
    def least_noise(self) -> float:
        return _LEAST_NOISE * ((self.highest - self.lowest) or abs(self.highest)) or 1.0


def sample_patches(volume: Volume, count: int, side: int) -> Patches:
    """About `count` patches from all over the stack, less those with clipped, hot or missing voxels."""
    values, around = _whole_patches(volume, count, side)
    top = values.max(axis=(0, 1, 2))
    lowest, highest = float(values.min()), float(top.max())
    lowest_share = np.count_nonzero(values == lowest) / values.size
    saturation = piled_up_maximum(values)
    mean = values.mean(axis=(0, 1, 2), dtype=np.float64)
    usable = ~_has_spike(values, mean, top)
    if saturation is not None:
        usable &= top < saturation
    if usable.any():
        values, mean, around = _keep(values, usable), mean[usable], around[usable]
    # By a difference that the mending of rows and columns leaves whole.
    corners = np.diff(np.diff(values[0, :2, :2], axis=0), axis=1)
    whole = corners if np.rint(corners).any() else values[0, 0, 0]
    rounding = 1 / 12 if np.rint(whole).any() and np.allclose(whole, np.rint(whole), rtol=0, atol=0.01) else 0.0
    values -= mean.astype(np.float32)
    return Patches(values, mean, mean_square(values), around, lowest, lowest_share, highest, saturation, rounding)


def mean_square(values: Array) -> Array:
    """The mean of the squares in each patch."""
    rows = values.reshape(-1, values.shape[-1])
    # In float32 the squares of very small or very large intensities would leave its range.
    return np.asarray(np.einsum("ij,ij->j", rows, rows, dtype=np.float64) / len(rows))


def _keep(values: Array, wanted: Array) -> Array:
    return values if wanted.all() else values.compress(wanted, axis=-1)


def _whole_patches(volume: Volume, count: int, side: int) -> tuple[Array, Array]:
    """Where gaps leave too few of them whole, they are cut smaller, and from every plane."""
    for planes, width in ((_PATCH_PLANES, side), (1, side), (1, 4), (1, 1)):
        cuts = zip(*_cut_slabs(volume, count, (planes, width, width)), strict=True)
        values, around = (np.concatenate(parts, axis=-1, dtype=np.float32) for parts in cuts)
        whole = np.asarray(np.isfinite(values).all(axis=(0, 1, 2)))
        if np.count_nonzero(whole) >= max(min(_FEWEST_WHOLE, len(whole) / 4), 1):
            break
    if not whole.any():
        return np.zeros((1, 1, 1, 1), np.float32), np.zeros(1, np.float32)
    values, around = _keep(values, whole), around[whole]
    return values, np.where(np.isnan(around), values.mean(axis=(0, 1, 2)), around)


def _cut_slabs(volume: Volume, count: int, size: Shape) -> Iterator[tuple[Array, Array]]:
    """Each slab's patches, and the means around them."""
    depth, height, width = map(min, size, volume.shape)
    rows, columns = (min(length, _WIDEST_READ) for length in volume.shape[1:])
    fewest = _FEWEST_SLABS if depth > 1 else volume.shape[0]
    slabs = min(volume.shape[0] // depth, max(fewest, count // ((rows // height) * (columns // width))))
    for index in range(slabs):
        z = (volume.shape[0] - depth) * (2 * index + 1) // (2 * slabs) if depth > 1 else index
        # Irrational steps spread the windows evenly over a plane too large to read whole.
        y = round((volume.shape[1] - rows) * ((0.5 + index * 0.7549) % 1))
        x = round((volume.shape[2] - columns) * ((0.5 + index * 0.5698) % 1))
        first, end = max(z - _PLANES_AROUND, 0), min(z + depth + _PLANES_AROUND, volume.shape[0])
        planes = np.asarray(volume[first:end, y : y + rows, x : x + columns])
        if (missing := gaps(planes[z - first : z - first + depth])) is not None:
            planes = planes[:, ~missing.all(axis=(0, 2))][:, :, ~missing.all(axis=(0, 1))]
        patches = _cut(planes[z - first : z - first + depth], height, width)
        wanted = np.zeros(patches.shape[-1], bool)
        wanted[np.linspace(0, len(wanted) - 1, min(len(wanted), math.ceil(count / slabs))).astype(int)] = True
        around = _cut(np.add(planes[:1], planes[-1:], dtype=np.float32), height, width).mean(axis=(0, 1, 2)) / 2
        yield _keep(patches, wanted), around[wanted]


def _cut(slab: Array, height: int, width: int) -> Array:
    down, across = slab.shape[1] // height, slab.shape[2] // width
    grid = slab[:, : down * height, : across * width].reshape(len(slab), down, height, across, width)
    return grid.transpose(0, 2, 4, 1, 3).reshape(len(slab), height, width, down * across)


def _has_spike(values: Array, mean: Array, top: Array) -> Array:
    """Patches with one pixel far above the rest: a hot pixel, or detail too fine to tell from noise."""
    rise = top - mean
    varied = rise > 1e-6 * np.abs(top)
    if not varied.any():
        return np.zeros(len(mean), bool)
    above_half = np.count_nonzero(values > (mean + 0.4999 * rise).astype(np.float32), axis=(0, 1, 2))
    lone = varied & (above_half <= len(values))
    # A few lone voxels on a blank ground are a test pattern; counted photons would fall in most patches.
    if varied.sum() < max(4, len(mean) / 4) and np.array_equal(lone, varied):
        return np.asarray(lone)
    return np.asarray(lone & (rise > 4.001 * np.quantile(rise[varied], 0.25)))
