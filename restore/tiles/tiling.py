"""How a volume is cut into overlapping tiles."""

import itertools
import math
from dataclasses import dataclass
from typing import cast

from restore.arrays import Region, Shape


@dataclass(frozen=True)
class Cut:
    """One axis in `count` parts. With their overlaps, all parts are equally long, to within a voxel."""

    length: int
    count: int
    # How far a tile reaches past its seam.
    overlap: int

    @property
    def longest(self) -> int:
        return -(-(self.length - 2 * self.overlap) // self.count) + 2 * self.overlap

    @property
    def fade(self) -> int:
        """Give how far on each side of a seam two tiles are blended. The rest of the overlap feels the tile's edge."""
        return self.overlap // 2

    def seam(self, index: int) -> int:
        """Give where part `index` begins."""
        if index in (0, self.count):
            return self.length if index else 0
        return self.overlap + index * (self.length - 2 * self.overlap) // self.count

    def core(self, index: int) -> slice:
        return slice(self.seam(index), self.seam(index + 1))

    def extent(self, index: int) -> slice:
        return slice(max(self.seam(index) - self.overlap, 0), min(self.seam(index + 1) + self.overlap, self.length))


@dataclass(frozen=True)
class Tile:
    index: Shape
    # What is read and solved.
    extent: Region
    # The tile's own part of the volume; the cores of all tiles cover it once.
    core: Region

    def local(self, region: Region) -> Region:
        """Give a region of the volume, as one of this tile's arrays."""
        pairs = zip(region, self.extent, strict=True)
        return cast(Region, tuple(slice(part.start - own.start, part.stop - own.start) for part, own in pairs))


@dataclass(frozen=True)
class Tiling:
    cuts: tuple[Cut, Cut, Cut]
    # Of the process that solves a tile.
    peak_bytes: int = 0
    # Of the graphics card that does, if any.
    card_bytes: int = 0

    @property
    def grid(self) -> Shape:
        return cast(Shape, tuple(cut.count for cut in self.cuts))

    @property
    def count(self) -> int:
        return math.prod(self.grid)

    @property
    def tile_shape(self) -> Shape:
        return cast(Shape, tuple(cut.longest for cut in self.cuts))

    @property
    def overlap(self) -> Shape:
        return cast(Shape, tuple(cut.overlap if cut.count > 1 else 0 for cut in self.cuts))

    @property
    def work(self) -> float:
        """Count the voxels that are solved for each voxel of the volume."""
        return math.prod(1 + 2 * cut.overlap * (cut.count - 1) / cut.length for cut in self.cuts)

    def tiles(self) -> list[Tile]:
        """List them row by row, so that only one row's seams wait for their other side."""
        depths, rows, columns = map(range, self.grid)
        return [self._tile((z, y, x)) for y, x, z in itertools.product(rows, columns, depths)]

    def describe(self) -> str:
        memory = f"in about {self.peak_bytes / 1e6:,.0f} MB"
        memory += f" and {self.card_bytes / 1e6:,.0f} MB of a card" if self.card_bytes else ""
        if self.count == 1:
            return f"whole, {memory}"
        grid, shape = ("×".join(map(str, triple)) for triple in (self.grid, self.tile_shape))
        return f"{self.count} tiles ({grid}) of {shape} voxels, {memory}; overlaps add {self.work - 1:.0%} to the work"

    def _tile(self, index: Shape) -> Tile:
        extent, core = (cast(Region, tuple(map(part, self.cuts, index))) for part in (Cut.extent, Cut.core))
        return Tile(index, extent, core)
