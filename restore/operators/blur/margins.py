"""How far past the stack the specimen is restored, so that light from there is explained and borders do not ring.

Reference: Almeida and Figueiredo, "Deconvolving images with unknown boundaries using the alternating direction method
of multipliers" (2013), who likewise estimate what lies outside.
"""

import numpy as np

from restore.arrays import Array, Shape
from restore.operators.variation import Variation

# Light from further is explained as well by the margin's last voxels, as long as it is little.
_NEAR_ENERGY = 0.995
_FAR_LIGHT = 0.99


def near_margins(kernels: Array) -> Shape:
    """Give margins that hold all that is seen sharply, which is enough for a kernel without a halo."""
    return _holding(sum(map(np.square, _some(kernels)), np.zeros(1)), _NEAR_ENERGY)


def far_margins(kernels: Array, variation: Variation | None = None) -> Shape:
    """Give margins that hold the sources of haze too, wherever in the field the PSF is widest."""
    others = [] if variation is None else [far_margins(image[None]) for image in variation.extremes()]
    hazy = _holding(sum(map(np.abs, _some(kernels)), np.zeros(1)), _FAR_LIGHT)
    z, y, x = map(max, near_margins(kernels), hazy, *others)
    return z, y, x


def inside(shape: tuple[int, ...], seen: tuple[int, ...]) -> tuple[slice, ...]:
    """Give the part of the specimen that lies on the stack's grid."""
    return tuple(slice((whole - part) // 2, (whole + part) // 2) for whole, part in zip(shape, seen, strict=True))


def _some(kernels: Array) -> Array:
    return kernels[:: max(1, len(kernels) // 8)]


def _holding(mass: Array, share: float) -> Shape:
    def radius(axis: int) -> int:
        profile = np.moveaxis(mass, axis, 0).sum(axis=(1, 2))
        by_distance = np.bincount(np.abs(np.arange(len(profile)) - len(profile) // 2), profile)
        return int(np.argmax(np.cumsum(by_distance) >= share * by_distance.sum()))

    return radius(0), radius(1), radius(2)
