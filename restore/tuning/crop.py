"""Find the part of a stack that says most about its specimen, reading a bounded amount of it."""

import itertools
import math

import numpy as np

from restore.arrays import Region, Volume
from restore.operators.binning import pixel_sums

_VOXELS = 32 * 64 * 64
_PLANES = 32
_MOST_PLACES = (2, 5, 5)
_BIN = 4


def telling_region(volume: Volume) -> Region:
    """Of the crops on a grid, the one with most contrast."""
    planes = min(volume.shape[0], _PLANES)
    side = math.isqrt(_VOXELS // planes)
    sizes = planes, min(volume.shape[1], side), min(volume.shape[2], side)
    runs = [
        [
            slice(start, start + size)
            for start in np.linspace(0, length - size, min(most, -(-length // size))).astype(int)
        ]
        for length, size, most in zip(volume.shape, sizes, _MOST_PLACES, strict=True)
    ]
    regions: list[Region] = list(itertools.product(runs[0], runs[1], runs[2]))
    return max(regions, key=lambda region: _contrast(volume, region))


def _contrast(volume: Volume, region: Region) -> float:
    """Between neighbouring bins, which averages the noise away. By magnitude, so that no one speck decides."""
    crop = volume[region]
    # Every other plane will do, of those that were recorded.
    crop = crop[~np.isnan(crop).all(axis=(1, 2))][:: _BIN // 2]
    if not len(crop) or min(crop.shape[1:]) < 2 * _BIN:
        return 0.0
    bins = pixel_sums(crop.astype(np.float64), _BIN, _BIN)
    return float(sum(np.nansum(np.abs(np.diff(bins, axis=axis))) for axis in (1, 2)))
