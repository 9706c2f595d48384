"""One look at all of a volume, block by block, for what is wrong with its recording."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from restore.arrays import Array, Region, Shape, Volume
from restore.damage.bins import binned
from restore.damage.dark import dark_slices
from restore.damage.fills import find_fills
from restore.damage.flicker import find_flicker
from restore.damage.labels import Label, Labels
from restore.damage.mended import Mended, Stripes
from restore.damage.odd_rows import odd_row_shift, row_matches
from restore.damage.stripes import line_offsets, pixel_noise

_MOST_PLANES, _MOST_COLUMNS, _MOST_PIXELS = 256, 4096, 1 << 21
# A block up to this size is read once and kept; a larger one is read again for each pass.
_KEPT_VOXELS = 1 << 22
_BINS = 16
_PILE = 4
_MATCHED_PLANES, _MATCHED_SIDE = 8, 512


@dataclass(frozen=True)
class Screening:
    mended: Mended
    # The means over some cells of each plane, as (plane, cell).
    cells: Array
    # The one value of a volume that has no other but NaN; NaN if it has none at all.
    only_value: float | None = None
    # A value that gaps were filled with.
    fill: float | None = None

    @property
    def volume(self) -> Volume:
        """What to estimate from and to fit."""
        mended = self.mended
        return mended if mended.labels or mended.stripes or mended.odd_row_shift or mended.flicker else mended.recorded

    @property
    def contrast(self) -> float:
        known = self.cells[np.isfinite(self.cells)]
        return float(known.std(dtype=np.float64)) if known.size else 0.0

    @property
    def planes(self) -> int:
        """How many hold a measurement."""
        _, rows, columns = self.mended.shape
        return int(np.count_nonzero(sum(map(self.left_out, list(Label)[1:])) < rows * columns))

    @property
    def excluded(self) -> dict[str, int]:
        """The counts by reason, under the names that summaries have for them."""
        names = {"border": Label.FILLED, "dark": Label.DARK, "nan": Label.NAN, "doubtful": Label.DOUBTFUL}
        return {name: int(self.left_out(label).sum()) for name, label in names.items()}

    def left_out(self, label: Label) -> Array:
        """The count in each plane."""
        return self.mended.labels.counts(label, self.mended.shape[0])

    def steadied(self) -> "Screening":
        """Without flicker. Only in widefield can that be told from the specimen, and only there does it do harm."""
        return replace(self, mended=replace(self.mended, flicker=find_flicker(self.cells)))

    def leave_out_all(self) -> None:
        for region in _regions(cast(Shape, self.mended.shape)):
            self.mended.labels.add(region, np.uint8(Label.FILLED))

    def finishing(self, write: Callable[[Array, Shape], None]) -> Callable[[Array, Shape], None]:
        """`write`, for blocks of the restored volume whose gaps are yet to be marked."""

        def finish(block: Array, corner: Shape) -> None:
            z, y, x = (slice(start, start + length) for start, length in zip(corner, block.shape, strict=True))
            write(self.mended.finish(block, (z, y, x)), corner)

        return finish


def screen(volume: Volume, *, nan_only: bool = False) -> Screening:
    mended = Mended(volume)
    blocks = [_Block(volume, region) for region in _regions(cast(Shape, volume.shape))]
    for block in blocks:
        block.survey(mended, nan_only)
    fills = set().union(*(block.fill_values for block in blocks))
    for block in blocks:
        block.join_fills(mended.labels, fills)
    by_depth = itertools.groupby(blocks, lambda block: block.region[0].start)
    cells = np.concatenate([np.hstack([block.cells for block in layer]) for _, layer in by_depth])
    values = {value for block in blocks for value in block.range if not math.isnan(value)}
    if len(values) <= 1:
        return Screening(mended, cells, only_value=min(values, default=math.nan))
    if not nan_only:
        mended.odd_row_shift = odd_row_shift(np.concatenate([part for block in blocks for part in block.matches]))
    top, count = max(sum((block.tops for block in blocks), Counter()).items(), default=(np.inf, 0))
    mended.ceiling = top if count >= _PILE else np.inf
    return Screening(mended, cells, fill=max(fills, default=None))


def _regions(shape: Shape) -> list[Region]:
    def spans(length: int, most: int) -> list[slice]:
        count = -(-length // most)
        return [slice(length * index // count, length * (index + 1) // count) for index in range(count)]

    columns = spans(shape[2], _MOST_COLUMNS)
    return list(
        itertools.product(spans(shape[0], _MOST_PLANES), spans(shape[1], _MOST_PIXELS // columns[0].stop), columns)
    )


class _Block:
    def __init__(self, volume: Volume, region: Region) -> None:
        self._volume, self.region = volume, region
        self._shape = cast(Shape, tuple(part.stop - part.start for part in region))
        self.range = math.nan, math.nan
        self.fill_values: set[float] = set()
        # How many measured voxels hold the greatest value of their plane.
        self.tops: Counter[float] = Counter()
        self.matches: list[Array] = []
        self.cells: Array = np.zeros(0)
        self._noises: list[float] = []

    def survey(self, mended: Mended, nan_only: bool) -> None:
        kept = list(self._read()) if math.prod(self._shape) <= _KEPT_VOXELS else None
        if nan_only:
            labelled = ((plane, np.isnan(plane) * np.uint8(Label.NAN)) for plane in kept or self._read())
            rows, columns = self._take_in(labelled, mended.labels)
        else:
            rows, columns = self._take_in(find_fills(lambda: iter(kept or self._read()), self._shape), mended.labels)
            self._leave_out_dark(rows, columns, mended.labels)
            for bins, axis in ((rows, 2), (columns, 1)):
                if (offsets := line_offsets(bins, self._noises)) is not None:
                    mended.stripes.append(Stripes(self.region, np.expand_dims(offsets, axis)))
        self.cells = binned(rows, _BINS, 1).reshape(len(rows), -1)

    def join_fills(self, labels: Labels, values: set[float]) -> None:
        """A block inside a large fill sees no outline of it."""
        if self.range[0] == self.range[1] and self.range[0] in values:
            labels.add(self.region, np.uint8(Label.FILLED))
            self.cells[...] = np.nan

    def _read(self) -> Iterator[Array]:
        for z in range(self.region[0].start, self.region[0].stop):
            plane = np.asarray(self._volume[z : z + 1, *self.region[1:]])[0]
            if plane.dtype.kind == "f":
                with np.errstate(over="ignore"):
                    plane = plane.astype(np.float32)
                plane[np.isinf(plane)] = np.nan
            yield plane if plane.dtype.itemsize <= 2 else plane.astype(np.float32, copy=False)

    def _take_in(self, labelled: Iterator[tuple[Array, Array]], labels: Labels) -> tuple[Array, Array]:
        """Stores the labels, and returns a few bins of each row and of each column, as (plane, line, bin)."""
        rows, columns = [], []
        for index, (plane, found) in enumerate(labelled):
            labels.put(self.region[0].start + index, self.region, found)
            low, high = (extreme.reduce(plane, axis=None) for extreme in (np.fmin, np.fmax))
            self.range = float(np.fmin(self.range[0], low)), float(np.fmax(self.range[1], high))
            if found.any():
                self.fill_values.update(plane[found == Label.FILLED][:1].tolist())
                plane = np.where(found, np.float32(np.nan), plane)
                high = np.fmax.reduce(plane, axis=None)
            if not np.isnan(high):
                self.tops[float(high)] += int(np.count_nonzero(plane == high))
            rows.append(binned(plane, _BINS, 1))
            columns.append(binned(plane, _BINS, 0).T)
            if index % -(-self._shape[0] // _MATCHED_PLANES) == 0:
                # From an even row of the volume.
                top, left = (max(length - _MATCHED_SIDE, 0) // 2 for length in plane.shape)
                top += (self.region[1].start + top) % 2
                window = plane[top : top + _MATCHED_SIDE, left : left + _MATCHED_SIDE]
                self.matches.append(row_matches(window))
                self._noises += pixel_noise(window)
        return np.array(rows), np.array(columns)

    def _leave_out_dark(self, rows: Array, columns: Array, labels: Labels) -> None:
        """In the bins too."""
        planes = dark_slices(binned(rows, 2 * _BINS, 1).reshape(len(rows), -1), open_ended=True)
        rows[planes] = columns[planes] = np.nan
        lines = []
        for bins in (rows, columns):
            cells = binned(bins, _BINS, 0).swapaxes(0, 1).reshape(bins.shape[1], -1)
            lines.append(dark_slices(cells, open_ended=False))
            bins[:, lines[-1]] = np.nan
        for dark in (planes[:, None, None], lines[0][None, :, None], lines[1][None, None, :]):
            if dark.any():
                labels.add(self.region, dark * np.uint8(Label.DARK))
