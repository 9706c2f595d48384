"""What one block shows against the PSF: darkness that came too suddenly, and the detector's patterns."""

import numpy as np

from restore.arrays import Array, Region
from restore.damage.bins import binned, cells_of, mean_known
from restore.damage.dark import dark_planes, dark_rows
from restore.damage.labels import Label
from restore.damage.mended import Mended, Stripes
from restore.damage.noise import is_noisy, is_sampled, variances, window_of
from restore.damage.odd_rows import row_matches
from restore.damage.proof import Sharpness
from restore.damage.stripes import line_offsets
from restore.damage.wedges import beyond_straight_edges

_SPARSE_ROWS = 256  # bounds the time
_FAINTEST = 0.2  # of the noise in the dark; fainter stripes add under 4% to its variance


class Inspection:
    """It reads a block of a `source` plane by plane, and keeps only sums. `lowest` is the least measurement."""

    def __init__(self, source: Mended, region: Region, lowest: float) -> None:
        self.region, shape = region, [part.stop - part.start for part in region]
        self._shape, self._is_recorded, self.row_matches = shape, False, list[Array]()
        rows, columns, cells = [], [], []
        # Over the planes: of the values, and of their variances along X and along Y; and how many are unknown.
        sums, unknown = np.zeros((2, 3, *shape[1:]), np.float32)
        # The sums along each axis.
        self._lines = [np.zeros(np.delete(shape, axis), np.float32) for axis in range(3)]
        for index in range(shape[0]):
            z = region[0].start + index
            plane = source[z : z + 1, *region[1:]][0]
            plane -= np.float32(lowest)
            parts = plane, variances(plane, 1), variances(plane, 0)
            cells.append([cells_of(part) for part in parts[:2]])
            # Clipping makes fine detail of its own, and hides the offsets.
            clipped = (plane == 0) | (plane == np.float32(source.ceiling) - np.float32(lowest))
            linear = np.where(clipped, np.float32(np.nan), plane) if clipped.any() else plane
            rows.append(binned(linear, 1))
            columns.append(binned(linear, 0).T)
            # Sparse photons show little in a band of a few planes.
            is_sparse, from_even_row = 2 * np.count_nonzero(clipped) > clipped.size, plane[region[1].start % 2 :]
            if is_sparse or is_sampled(index, shape[0]) or not self._is_recorded:
                window = window_of(from_even_row, _SPARSE_ROWS) if is_sparse else window_of(from_even_row)
                self._is_recorded = self._is_recorded or is_noisy(window)
                self.row_matches.append(row_matches(window))
            self._lines[0] += plane
            self._lines[1][index], self._lines[2][index] = plane.sum(axis=0), plane.sum(axis=1)
            for total, missing, part in zip(sums, unknown, parts, strict=True):
                if source.labels:
                    missing += (gaps := np.isnan(part))
                    part[gaps] = 0
                total += part
        # As (plane, line, bin), and the light and its variance as (plane, cell).
        self._rows, self._columns = np.array(rows), np.array(columns)
        self._cells, self._noise = np.swapaxes(cells, 0, 1)
        self._means = sums / np.where(unknown < shape[0], shape[0] - unknown, np.nan)

    def mend(self, mended: Mended, sharpness: Sharpness) -> None:
        # A computed image may be as sharp as it likes.
        if not self._is_recorded:
            return
        shape, carried = self._shape, sharpness.carried
        planes = dark_planes(self._cells, self._noise, shape[1] * shape[2] / self._cells.shape[1], carried[0])
        projection, along_x, along_y = self._means
        rows = dark_rows(projection, along_x, shape[0], carried[1])
        lines = rows | dark_rows(projection.T, along_y.T, shape[0], carried[2]).T
        gain = float(np.nansum(along_x, dtype=float) / (np.nansum(projection, dtype=float) or np.inf))
        for axis, sums in enumerate(self._lines):
            wedges = beyond_straight_edges(sums, gain, carried[:axis] + carried[axis + 1 :])
            mended.labels.add(self.region, np.expand_dims(wedges, axis) * np.uint8(Label.FILLED))
        for dark in (planes[:, None, None], lines):
            mended.labels.add(self.region, dark * np.uint8(Label.DARK))
        least_variance = np.fmin.reduce(mean_known(self._noise, 0))
        for bins, along, stop in zip((self._rows, self._columns), (2, 1), sharpness.stops, strict=True):
            # The edge of a dark part would pass for an offset.
            bins[planes] = np.nan
            bins[:, binned(lines if along == 2 else lines.T, 1) > 0] = np.nan
            if (offsets := line_offsets(bins, stop)) is not None and offsets.var() > _FAINTEST**2 * least_variance:
                mended.stripes.append(Stripes(self.region, np.expand_dims(offsets, along)))
