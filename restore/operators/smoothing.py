"""Gaussian smoothing: on the blur's compiled loops, or else as sums of shifted arrays."""

import functools
import math

import numpy as np

from restore.arrays import Array, Shape
from restore.compute import devices
from restore.operators.blur.factors import factors_of
from restore.operators.blur.separable import SeparableBlur


def smooth(volume: Array, sigma: float, lean: tuple[int, int] = (0, 0)) -> Array:
    """Give the Gaussian mean, with `sigma` in voxels, of the neighbours that lie inside the volume.

    With a `lean`, a voxel's neighbour in the next plane lies so many rows and columns aside.
    """
    out, taps = gaussian(volume, sigma, lean), _taps(sigma)
    if any(lean):
        out /= gaussian(devices.full(out, out.shape, 1), sigma, lean)
        return out
    radius = len(taps) // 2
    for axis, length in enumerate(volume.shape):
        inside = devices.beside(out, np.convolve(np.ones(length), taps)[radius : radius + length].astype(np.float32))
        along = devices.namespace(out).moveaxis(out, axis, -1)
        for border in (slice(0, radius), slice(max(radius, length - radius), length)):
            along[..., border] /= inside[border]
    return out


def gaussian(volume: Array, sigma: float, lean: tuple[int, int] | None) -> Array:
    """Blur a volume that is dark outside. With no `lean` at all, each plane stays by itself."""
    if devices.has_loops(volume):
        return _compiled(volume.shape, sigma, lean).forward(volume)
    taps = _taps(sigma)
    for step in [*([] if lean is None else [(1, *lean)]), (0, 1, 0), (0, 0, 1)]:
        out = devices.full(volume, volume.shape, 0)
        for offset, tap in enumerate(taps, start=-(len(taps) // 2)):
            here, there = (
                tuple(slice(max(shift, 0), min(shift, 0) or None) for shift in (sign * offset * each for each in step))
                for sign in (1, -1)
            )
            devices.add(out[here], tap, volume[there])
        volume = out
    return volume


def _taps(sigma: float) -> Array:
    radius = math.ceil(2.5 * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.asarray(taps / taps.sum())


@functools.lru_cache(maxsize=16)
def _compiled(shape: Shape, sigma: float, lean: tuple[int, int] | None) -> SeparableBlur:
    """Give it its exact terms. Approximate ones dip below zero beside a bright voxel, even in a mean of squares."""
    taps = _taps(sigma)
    if lean is None or not any(lean):
        filters = [np.ones((1, 1)) if lean is None else taps[None], taps[None], taps[None]]
    else:
        offsets = np.arange(len(taps)) - len(taps) // 2
        filters = [np.diag(taps)]
        for each in lean:
            padded = np.pad(taps, offsets[-1] * abs(each))
            filters.append(np.array([np.roll(padded, each * offset) for offset in offsets]))
    factors = factors_of([filters])
    return SeparableBlur(factors.kernels(tuple(each.shape[1] for each in filters)), shape, (0, 0, 0), 0, factors)
