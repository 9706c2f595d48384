"""Gaussian smoothing, on the blur's compiled loops."""

import functools
import math

import numpy as np

from restore.arrays import Array, Shape
from restore.operators.blur.separable import SeparableBlur


def smooth(volume: Array, sigma: float, lean: tuple[int, int] = (0, 0)) -> Array:
    """The Gaussian mean, with `sigma` in voxels, of the neighbours that lie inside the volume.

    With a `lean`, a voxel's neighbour in the next plane lies so many rows and columns aside.
    """
    blur, taps = _gaussian(volume.shape, sigma, lean)
    out = blur.forward(volume)
    if any(lean):
        return np.asarray(np.divide(out, blur.forward(np.ones_like(out)), out=out))
    radius = len(taps) // 2
    for axis, length in enumerate(volume.shape):
        inside = np.convolve(np.ones(length), taps)[radius : radius + length].astype(np.float32)
        along = np.moveaxis(out, axis, -1)
        for border in (slice(0, radius), slice(max(radius, length - radius), length)):
            along[..., border] /= inside[border]
    return out


@functools.lru_cache(maxsize=16)
def _gaussian(shape: Shape, sigma: float, lean: tuple[int, int]) -> tuple[SeparableBlur, Array]:
    radius = math.ceil(2.5 * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    taps /= taps.sum()
    kernel = np.pad(np.einsum("i,j,k", taps, taps, taps), [(0, 0), *((radius * abs(each),) * 2 for each in lean)])
    kernel = np.array([np.roll(plane, np.multiply(lean, z - radius), (0, 1)) for z, plane in enumerate(kernel)])
    return SeparableBlur(kernel[None], shape, (0, 0, 0), 1e-4), taps
