"""Past the stack the specimen is seen only out of focus, so there one value may stand for a run of voxels: a cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from restore.arrays import Array, Shape

# A cell is as wide as its distance from the stack over this. The light that it sends in has spread further still.
_DISTANCE_PER_WIDTH = 2.0


def growing_widths(margin: int) -> tuple[int, ...]:
    """Give the widths of the cells that cover this many voxels, from the stack outwards."""
    widths: list[int] = []
    while (covered := sum(widths)) < margin:
        widths.append(min(max(1, int(covered / _DISTANCE_PER_WIDTH)), margin - covered))
    # A sliver at the far end would cost a whole plane of unknowns.
    if len(widths) > 1 and 4 * widths[-1] <= widths[-2]:
        widths[-2:] = [sum(widths[-2:])]
    return tuple(widths)


@dataclass(frozen=True)
class Cells:
    """One axis of the specimen: `length` single voxels, and on each side cells of these widths, from there outwards."""

    length: int
    outer: tuple[int, ...]

    @cached_property
    def widths(self) -> Array:
        return np.array([*self.outer[::-1], *[1] * self.length, *self.outer], np.int64)

    @cached_property
    def edges(self) -> Array:
        """Give the first voxel of each cell, and then the count of all."""
        return np.concatenate([[0], np.cumsum(self.widths)])

    @cached_property
    def owners(self) -> Array:
        """Give the cell of each voxel."""
        return np.repeat(np.arange(len(self.widths)), self.widths)

    @property
    def middles(self) -> Array:
        """Give each cell's middle, in voxels from the first of the stack."""
        return np.asarray((self.edges[:-1] + self.edges[1:] - 1) / 2 - sum(self.outer))

    def voxels(self, cells: slice) -> slice:
        return slice(int(self.edges[cells.start]), int(self.edges[cells.stop]))


def cells_around(shape: Shape, margins: Shape, coarse: bool) -> tuple[Cells, ...]:
    return tuple(
        Cells(n, growing_widths(margin) if coarse else (1,) * margin) for n, margin in zip(shape, margins, strict=True)
    )
