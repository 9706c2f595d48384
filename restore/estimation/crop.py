"""Find the part of a stack that says most about its specimen, reading a bounded amount of it."""

import itertools
import math
import operator
from collections.abc import Iterable, Sequence

import numpy as np

from restore.arrays import Array, Region, Volume
from restore.operators.binning import pixel_sums

_VOXELS, _PLANES = 32 * 52 * 52, 32  # several PSFs each way, yet solved in a fraction of a second
_MOST_PLACES = (2, 5, 5)  # bounds what is read of a large stack
_READ_VOXELS = 1 << 22  # at once
_BIN = 4  # pixels: about a well-sampled PSF's width


def highest_contrast_crop(volume: Volume) -> Region:
    return crops_by_contrast(volume)[0]


def crops_by_contrast(volume: Volume) -> list[Region]:
    """List the crops of a grid, from the greatest contrast down."""
    planes = min(volume.shape[0], _PLANES)
    side = math.isqrt(_VOXELS // planes)
    sizes = planes, min(volume.shape[1], side), min(volume.shape[2], side)
    regions: list[Region] = list(itertools.product(*places(volume.shape, sizes, _MOST_PLACES)))
    return [regions[index] for index in np.argsort(np.negative(contrasts(volume, regions)), kind="stable")]


def places(
    shape: Iterable[int], sizes: Iterable[int], most: Iterable[int], overlap: float = 0.0
) -> tuple[list[slice], list[slice], list[slice]]:
    """Give evenly spread runs along each axis: enough to cover it with this share of overlap, up to `most`."""

    def runs(length: int, size: int, most: int) -> list[slice]:
        count = min(most, 1 + math.ceil((length - size) / (size * (1 - overlap))))
        return [slice(start, start + size) for start in np.linspace(0, length - size, count).astype(int).tolist()]

    z, y, x = map(runs, shape, sizes, most)
    return z, y, x


def contrasts(volume: Volume, regions: Sequence[Region]) -> list[float]:
    """Crops that share their planes, or else their rows, are read at once: each read unpacks whole planes of a file."""
    for shared in (1, 2, 3):
        groups = [list(group) for _, group in itertools.groupby(regions, operator.itemgetter(slice(shared)))]
        if max(math.prod(run.stop - run.start for run in _box(group)) for group in groups) <= _READ_VOXELS:
            break
    found = []
    for group in groups:
        part = volume[box := _box(group)]
        for region in group:
            runs = (slice(run.start - own.start, run.stop - own.start) for run, own in zip(region, box, strict=True))
            found.append(_contrast(part[*runs]))
    return found


def _box(regions: Sequence[Region]) -> Region:
    axes = zip(*regions, strict=True)
    z, y, x = (slice(min(run.start for run in runs), max(run.stop for run in runs)) for runs in axes)
    return z, y, x


def _contrast(crop: Array) -> float:
    """Compare neighbouring bins, which averages the noise away, and by magnitude, so that no one speck decides."""
    # Every other plane will do, of those that were recorded.
    crop = crop[~np.isnan(crop).all(axis=(1, 2))][:: _BIN // 2]
    if not len(crop) or min(crop.shape[1:]) < 2 * _BIN:
        return 0.0
    bins = pixel_sums(crop.astype(np.float64), _BIN, _BIN)
    return float(sum(np.nansum(np.abs(np.diff(bins, axis=axis))) for axis in (1, 2)))
