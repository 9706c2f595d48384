"""One block's part of the screening. It holds one plane at a time, and a few means of the others."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import cast

import numpy as np

from restore.arrays import Array, Region, Shape, Volume
from restore.damage.bins import binned
from restore.damage.dark import dark_slices
from restore.damage.dark_tiles import dark_tiles
from restore.damage.fills import find_fills
from restore.damage.labels import Label
from restore.damage.mended import Mended, Stripes
from restore.damage.odd_rows import row_matches
from restore.damage.stripes import line_offsets, pixel_noise

# A block up to this size is read once and kept; a larger one is read again for each pass.
_KEPT_VOXELS = 1 << 22
_BINS = 16  # along a line: enough for some to miss the specimen, and few enough to keep for every plane
_SAMPLED_PLANES, _SAMPLED_SPARSE_PLANES, _SAMPLED_SIDE = 8, 40, 512  # round figures that bound the time


class Survey:
    """Adds to `mended` what the block alone can tell, and keeps what must be judged over the whole volume."""

    def __init__(self, mended: Mended, region: Region, nan_only: bool) -> None:
        self.region, self._mended = region, mended
        self._shape = cast(Shape, tuple(part.stop - part.start for part in region))
        # The least and the greatest value, fills included.
        self.range = math.nan, math.nan
        # How many voxels were filled with each value, and how many measured ones hold each plane's greatest.
        self.fills: Counter[float] = Counter()
        self.tops: Counter[float] = Counter()
        self.row_matches: list[Array] = []
        self._noises: list[float] = []
        rows, columns, projection = self._summarised(self._labelled(nan_only))
        if not nan_only:
            self._leave_out_dark_slices(rows, columns)
            self._leave_out_dark(dark_tiles(projection - self._find_stripes(rows, columns)))
        # As (plane, cell).
        self.cells = binned(rows, _BINS, 1).reshape(len(rows), -1)

    def _labelled(self, nan_only: bool) -> Iterator[tuple[Array, Array]]:
        if nan_only:
            return (
                (plane, np.isnan(plane) * np.uint8(Label.NAN)) for plane in _planes(self._mended.recorded, self.region)
            )
        kept = list(_planes(self._mended.recorded, self.region)) if math.prod(self._shape) <= _KEPT_VOXELS else None
        return find_fills(lambda: iter(kept or _planes(self._mended.recorded, self.region)), self._shape)

    def _summarised(self, labelled: Iterator[tuple[Array, Array]]) -> tuple[Array, Array, Array]:
        """A few bins of each row and of each column, as (plane, line, bin), and the mean of the planes."""
        rows, columns = (
            np.empty((self._shape[0], self._shape[a], min(_BINS, self._shape[3 - a])), np.float32) for a in (1, 2)
        )
        total, unknown = np.zeros((2, *self._shape[1:]), np.float32)
        for index, (plane, labels) in enumerate(labelled):
            low, high = (extreme.reduce(plane, axis=None) for extreme in (np.fmin, np.fmax))
            self.range = float(np.fmin(self.range[0], low)), float(np.fmax(self.range[1], high))
            if labels.any():
                self._mended.labels.put(self.region[0].start + index, self.region, labels)
                if (filled := plane[labels == np.uint8(Label.FILLED)]).size:
                    self.fills[float(filled[0])] += filled.size
                unknown += labels > 0
                total += np.where(labels, 0, plane)
                plane = np.where(labels, np.float32(np.nan), plane)
                high = np.fmax.reduce(plane, axis=None)
            else:
                total += plane
            if not np.isnan(high):
                self.tops[float(high)] += int(np.count_nonzero(plane == high))
            rows[index], columns[index] = binned(plane, _BINS, 1), binned(plane, _BINS, 0).T
            # Sparse photons, most of whose neighbours are equal, show little in one plane.
            sampled = _SAMPLED_PLANES if any(self._noises) else _SAMPLED_SPARSE_PLANES
            if index % -(-self._shape[0] // sampled) == 0:
                self._sample(plane)
        return rows, columns, total / np.where(unknown < self._shape[0], self._shape[0] - unknown, np.nan)

    def _sample(self, plane: Array) -> None:
        top, left = (max(length - _SAMPLED_SIDE, 0) // 2 for length in plane.shape)
        # From an even row of the volume.
        top += (self.region[1].start + top) % 2
        window = plane[top : top + _SAMPLED_SIDE, left : left + _SAMPLED_SIDE]
        self.row_matches.append(row_matches(window))
        self._noises += pixel_noise(window)

    def _leave_out_dark_slices(self, rows: Array, columns: Array) -> None:
        """Label the planes, rows and columns that got no light, and take them out of the bins too."""
        planes = dark_slices(binned(rows, 2 * _BINS, 1).reshape(len(rows), -1), open_ended=True)
        rows[planes] = columns[planes] = np.nan
        self._leave_out_dark(planes[:, None, None])
        for bins, along in ((rows, 1), (columns, 0)):
            lines = dark_slices(binned(bins, _BINS, 0).swapaxes(0, 1).reshape(bins.shape[1], -1), open_ended=False)
            bins[:, lines] = np.nan
            self._leave_out_dark(np.expand_dims(lines, along))

    def _leave_out_dark(self, dark: Array) -> None:
        if dark.any():
            self._mended.labels.add(self.region, dark * np.uint8(Label.DARK))

    def _find_stripes(self, rows: Array, columns: Array) -> Array:
        """Returns what they add to the mean of the planes."""
        added: Array = np.zeros(1, np.float32)
        for bins, along in ((rows, 2), (columns, 1)):
            if (offsets := line_offsets(bins, self._noises)) is not None:
                self._mended.stripes.append(Stripes(self.region, np.expand_dims(offsets, along)))
                added = added + self._mended.stripes[-1].offsets.mean(axis=0)
        return added


def _planes(volume: Volume, region: Region) -> Iterator[Array]:
    """In types that float32 holds exactly, and with NaN for what is infinite."""
    for z in range(region[0].start, region[0].stop):
        plane = np.asarray(volume[z : z + 1, *region[1:]])[0]
        if plane.dtype.kind == "f" or plane.dtype.itemsize > 2:
            with np.errstate(over="ignore"):
                plane = plane.astype(np.float32)
            plane[np.isinf(plane)] = np.nan
        yield plane
