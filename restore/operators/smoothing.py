"""Gaussian smoothing, on the blur's compiled loops."""

import functools
import math

import numpy as np

from restore.arrays import Array, Shape
from restore.operators.blur.separable import SeparableBlur


def smooth(volume: Array, sigma: float) -> Array:
    """The Gaussian mean, with `sigma` in voxels, of the neighbours that lie inside the volume."""
    blur, taps = _gaussian(volume.shape, sigma)
    out = blur.forward(volume)
    radius = len(taps) // 2
    for axis, length in enumerate(volume.shape):
        inside = np.convolve(np.ones(length), taps)[radius : radius + length].astype(np.float32)
        along = np.moveaxis(out, axis, -1)
        for border in (slice(0, radius), slice(max(radius, length - radius), length)):
            along[..., border] /= inside[border]
    return out


@functools.lru_cache(maxsize=16)
def _gaussian(shape: Shape, sigma: float) -> tuple[SeparableBlur, Array]:
    radius = math.ceil(2.5 * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    taps /= taps.sum()
    return SeparableBlur(np.einsum("i,j,k", taps, taps, taps)[None], shape, (0, 0, 0), 1e-4), taps
