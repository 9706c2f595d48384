"""What one block shows without the PSF. It holds one plane at a time, and a few means of the others."""

import functools
import math
from collections import Counter

import numpy as np

from restore.arrays import Array, Region, Volume
from restore.damage.bins import cells_of
from restore.damage.fills import Fills
from restore.damage.labels import Label
from restore.damage.mended import Mended
from restore.damage.noise import is_noisy, window_of

# A block up to this size is read once and kept; a larger one is read again for each pass.
_KEPT_VOXELS = 1 << 22


class Survey:
    """It labels in `mended` what the block alone can tell, and keeps what only the whole volume can."""

    def __init__(self, mended: Mended, region: Region, nan_only: bool) -> None:
        self.region = region
        shape = [part.stop - part.start for part in region]
        read = functools.partial(_plane_at, mended.recorded, region)
        plane_at = functools.cache(read) if math.prod(shape) <= _KEPT_VOXELS else read
        fills = None if nan_only else Fills(plane_at, shape[0])
        # The least and the greatest value, fills included, and the least measured one.
        self.range, self.lowest = (math.nan, math.nan), math.nan
        # The values that were filled in, and how many measured voxels hold each plane's greatest.
        self.fills, self.tops = set[float](), Counter[float]()
        # The planes that have the very noise of the one before.
        self.repeats: list[int] = []
        cells, before = [], np.zeros(0)
        for z, plane in enumerate(map(plane_at, range(shape[0])), region[0].start):
            labels, values = fills.labels(plane) if fills else (np.zeros(plane.shape, np.uint8), set[float]())
            self.fills |= values
            if fills and _repeats(plane, before):
                self.repeats.append(z)
            before = plane
            low, high = (extreme.reduce(plane, axis=None) for extreme in (np.fmin, np.fmax))
            self.range = float(np.fmin(self.range[0], low)), float(np.fmax(self.range[1], high))
            if plane.dtype.kind == "f":
                labels[np.isnan(plane)] = Label.NAN
            if labels.any():
                mended.labels.put(z, region, labels)
                plane = np.where(labels, np.float32(np.nan), plane)
                low, high = (extreme.reduce(plane, axis=None) for extreme in (np.fmin, np.fmax))
            self.lowest = float(np.fmin(self.lowest, low))
            if not np.isnan(high):
                self.tops[float(high)] += int(np.count_nonzero(plane == high))
            cells.append(cells_of(plane))
        # As (plane, cell).
        self.cells = np.array(cells)


def _repeats(plane: Array, before: Array) -> bool:
    # Most planes differ within their first row.
    same = all(np.array_equal(plane[rows], before[rows], equal_nan=True) for rows in (slice(1), slice(None)))
    return same and is_noisy(window_of(plane))


def _plane_at(volume: Volume, region: Region, index: int) -> Array:
    """Read a plane of the region in a type that float32 holds exactly, and with NaN for what is infinite."""
    z = region[0].start + index
    plane: Array = np.asarray(volume[z : z + 1, *region[1:]])[0]
    if plane.dtype.kind == "f" or plane.dtype.itemsize > 2:
        with np.errstate(over="ignore"):
            plane = plane.astype(np.float32)
        plane[np.isinf(plane)] = np.nan
    return plane
