"""The pass of `restore.loops.remapping` in NumPy, for a machine where that cannot be compiled."""

import math

import numpy as np

from restore.arrays import Array

_STENCIL = np.arange(-3, 4)


def remap_lines(lines: Array, count: int, place: Array) -> Array:
    """Resample (outer, inner, voxel) to `count` voxels a line. `place` is as the loop takes it."""
    (step, by_outer, by_inner, constant, slack, first, last, play), length = place, lines.shape[2]
    outer, inner = np.ogrid[: len(lines), : lines.shape[1]]
    middles = (by_outer * outer + by_inner * inner + constant + 0.5)[..., None] + step * np.arange(count + 1)
    edges = np.clip(middles - step / 2, first, last)
    cells = np.floor(edges).astype(int)
    lowest = int(cells.min()) + _STENCIL[0]
    padded = lines[..., np.arange(lowest, cells.max() + len(_STENCIL)).clip(0, length - 1)].astype(np.float64)
    around = [np.take_along_axis(padded, cells - lowest + each, 2) for each in _STENCIL]
    light = _light_before(np.array(around), edges - cells)
    light = light.clip(np.minimum(own := around[3], 0) - play, np.maximum(own, 0) + play)
    # Within one lit voxel the running sum must not fall.
    is_held = (cells[..., 1:] == cells[..., :-1]) & (own[..., 1:] > play)
    for _ in range(math.ceil(1 / step)):
        np.maximum(light[..., 1:], light[..., :-1].copy(), out=light[..., 1:], where=is_held)
    before = np.take_along_axis(np.cumsum(padded, axis=2), cells - lowest - 1, 2)
    is_inside = np.abs(middles[..., :-1] + 1e-9 * step - length / 2) < length / 2 + slack
    return np.asarray((np.diff(before) + np.diff(light)) * is_inside, np.float32)


def _light_before(around: Array, share: Array) -> Array:
    """Give the light in the first `share` of the middle one of seven voxels, by Everett's formula."""
    light, differences, factors = share * around[3], np.diff(around, axis=0), np.array([1 - share, share])
    terms = factors
    for order in (1, 2, 3):
        terms = terms * (factors**2 - order**2) / (2 * order * (2 * order + 1))
        light += (terms * differences[3 - order : 5 - order]).sum(axis=0)
        differences = np.diff(differences, 2, axis=0)
    return np.asarray(light)
