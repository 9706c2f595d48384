"""One look at all of a volume, block by block, for what is wrong with its recording."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from restore.arrays import Array, Region, Shape, Volume
from restore.damage.flicker import find_flicker
from restore.damage.labels import Label
from restore.damage.mended import Mended
from restore.damage.odd_rows import odd_row_shift
from restore.damage.stretches import even_spans
from restore.damage.survey import Survey

_MOST_PLANES, _MOST_COLUMNS, _MOST_PIXELS = 256, 4096, 1 << 21  # of a block and its plane; they bound memory
_PILE = 4  # so many voxels at the greatest value may be a ceiling; fewer share it by chance
# Of the volume. A smaller fill is a dead line or the like, and no hint of the detector's offset.
_WIDE_FILL = 0.01


@dataclass(frozen=True)
class Screening:
    mended: Mended
    # The means over some cells of each plane, as (plane, cell).
    cells: Array
    # The one value of a volume that has no other but NaN; NaN if it has none at all.
    only_value: float | None = None
    # The value that wide gaps were filled with.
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
    def planes(self) -> list[int]:
        """List the planes that hold a measurement."""
        _, rows, columns = self.mended.shape
        return list(np.flatnonzero(sum(map(self.left_out, list(Label)[1:])) < rows * columns).tolist())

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


def screen(volume: Volume, *, nan_only: bool = False) -> Screening:
    mended = Mended(volume)
    blocks = [Survey(mended, region, nan_only) for region in _regions(cast(Shape, volume.shape))]
    fills = sum((block.fills for block in blocks), Counter())
    for block in blocks:
        # A block inside a large fill sees no outline of it.
        if block.range[0] == block.range[1] and block.range[0] in fills:
            mended.labels.add(block.region, np.uint8(Label.FILLED))
            block.cells[...] = np.nan
    by_depth = itertools.groupby(blocks, lambda block: block.region[0].start)
    cells = np.concatenate([np.hstack([block.cells for block in layer]) for _, layer in by_depth])
    values = {value for block in blocks for value in block.range if not math.isnan(value)}
    if len(values) <= 1:
        return Screening(mended, cells, only_value=min(values, default=math.nan))
    if not nan_only:
        mended.odd_row_shift = odd_row_shift(np.concatenate([part for block in blocks for part in block.row_matches]))
    top, count = max(sum((block.tops for block in blocks), Counter()).items(), default=(np.inf, 0))
    mended.ceiling = top if count >= _PILE else np.inf
    wide = (value for value, count in fills.most_common(1) if count > _WIDE_FILL * math.prod(volume.shape))
    return Screening(mended, cells, fill=next(wide, None))


def _regions(shape: Shape) -> list[Region]:
    def spans(length: int, most: int) -> list[slice]:
        return [slice(*span) for span in even_spans(length, most)]

    columns = spans(shape[2], _MOST_COLUMNS)
    return list(
        itertools.product(spans(shape[0], _MOST_PLANES), spans(shape[1], _MOST_PIXELS // columns[0].stop), columns)
    )
