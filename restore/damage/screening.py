"""Two looks at all of a volume, block by block, for what is wrong with its recording: without the PSF, and with it."""

import copy
import itertools
import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from restore.arrays import Array, Region, Shape, Volume
from restore.damage.flicker import find_flicker
from restore.damage.inspection import Inspection
from restore.damage.labels import Label
from restore.damage.mended import Mended
from restore.damage.odd_rows import odd_row_shift
from restore.damage.proof import Sharpness
from restore.damage.stretches import even_spans
from restore.damage.survey import Survey

_MOST_PLANES, _MOST_COLUMNS, _MOST_PIXELS = 256, 4096, 1 << 21  # of a block and its plane; they bound memory
_PILE = 4  # so many voxels at the greatest value may be a ceiling; fewer share it by chance


@dataclass(frozen=True)
class Screening:
    mended: Mended
    # The means over some cells of each plane, as (plane, cell).
    cells: Array
    # The one value of a volume that has no other but NaN; NaN if it has none at all.
    only_value: float | None = None
    # The least measurement.
    lowest: float = math.nan
    # Whether every plane is a copy of the first, noise and all.
    is_one_plane: bool = False
    _seen: dict[tuple[Sharpness, bool], "Screening"] = field(default_factory=dict, init=False, compare=False)

    @property
    def volume(self) -> Volume:
        """Give what to estimate from and to fit."""
        mended = self.mended
        return mended if mended.labels or mended.stripes or mended.odd_row_shift or mended.flicker else mended.recorded

    @property
    def contrast(self) -> float:
        return float(self._known_cells.std(dtype=np.float64))

    @property
    def mean(self) -> float:
        """It is NaN for a frame that was not recorded."""
        return float(self._known_cells.mean(dtype=np.float64)) if self.only_value is None and self.planes else math.nan

    @property
    def darkness(self) -> float:
        """Give the level of the darkest cells."""
        return float(np.quantile(self._known_cells, 0.05))

    @property
    def _known_cells(self) -> Array:
        known: Array = self.cells[np.isfinite(self.cells)]
        return known if known.size else np.zeros(1)

    @property
    def planes(self) -> list[int]:
        """List the planes that hold a measurement."""
        _, rows, columns = self.mended.shape
        planes = list(np.flatnonzero(sum(map(self.left_out, list(Label)[1:])) < rows * columns).tolist())
        return planes[:1] if self.is_one_plane else planes

    @property
    def excluded(self) -> dict[str, int]:
        """Give the counts by reason, under the names that summaries have for them."""
        names = {"border": Label.FILLED, "dark": Label.DARK, "nan": Label.NAN, "doubtful": Label.DOUBTFUL}
        return {name: int(self.left_out(label).sum()) for name, label in names.items()}

    def left_out(self, label: Label) -> Array:
        """Count the voxels with this label in each plane."""
        return self.mended.labels.counts(label, self.mended.shape[0])

    def seen_through(self, sharpness: Sharpness, hazy: bool = False) -> "Screening":
        """Mend also what no specimen could give through this PSF. Flicker is such a thing only if it is `hazy`."""
        if self.only_value is not None or self.is_one_plane:
            return self
        if (sharpness, hazy) not in self._seen:
            mended, matches = replace(self.mended, labels=copy.deepcopy(self.mended.labels), stripes=[]), []
            for region in _regions(cast(Shape, mended.shape)):
                block = Inspection(self.mended, region, self.lowest)
                block.mend(mended, sharpness)
                matches += block.row_matches
            # Rows that take turns are the finest pattern along Y, which a coarsely sampled specimen can have.
            mended.odd_row_shift = odd_row_shift(np.concatenate(matches)) if sharpness.stops[0] < 0.5 else 0.0
            seen = self._seen[sharpness, hazy] = replace(self, mended=mended)
            measured = np.isin(np.arange(len(self.cells)), seen.planes)
            mended.flicker = find_flicker(np.where(measured[:, None], self.cells, np.nan)) if hazy else None
        return self._seen[sharpness, hazy]

    def leave_out_all(self) -> None:
        for region in _regions(cast(Shape, self.mended.shape)):
            self.mended.labels.add(region, np.uint8(Label.FILLED))


def screen(volume: Volume, *, nan_only: bool = False) -> Screening:
    mended = Mended(volume)
    blocks = [Survey(mended, region, nan_only) for region in _regions(cast(Shape, volume.shape))]
    fills = {value for block in blocks for value in block.fills}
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
    repeats = [block.repeats == list(range(block.region[0].start + 1, block.region[0].stop)) for block in blocks]
    is_one_plane = volume.shape[0] > 1 and all(repeats)
    for block in () if is_one_plane else blocks:
        for z in block.repeats:
            mended.labels.add((slice(z, z + 1), *block.region[1:]), np.uint8(Label.DOUBTFUL))
    top, count = max(sum((block.tops for block in blocks), Counter()).items(), default=(np.inf, 0))
    mended.ceiling = top if count >= _PILE else np.inf
    lowest = float(np.fmin.reduce([block.lowest for block in blocks]))
    return Screening(mended, cells, None, lowest, is_one_plane)


def _regions(shape: Shape) -> list[Region]:
    def spans(length: int, most: int) -> list[slice]:
        return [slice(*span) for span in even_spans(length, most)]

    columns = spans(shape[2], _MOST_COLUMNS)
    return list(
        itertools.product(spans(shape[0], _MOST_PLANES), spans(shape[1], _MOST_PIXELS // columns[0].stop), columns)
    )
