"""Join tiles that arrive in any order, fading from one into the next across each seam."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from restore.arrays import Array, Region, Shape
from restore.tiles.tiling import Cut, Tile, Tiling


@dataclass(frozen=True)
class _Span:
    """A stretch of a tile along one axis. Where a neighbour shares it, `weights` is this tile's part."""

    where: slice
    weights: Array | None = None


class Blender:
    """It writes each voxel once, when all tiles that share it are in, and holds only the strips that must wait."""

    def __init__(self, plan: Tiling, write: Callable[[Array, Shape], None]) -> None:
        self._plan = plan
        self._write = write
        self._waiting: dict[Shape, dict[Shape, Array]] = {}

    def add(self, tile: Tile, image: Array) -> None:
        for spans in itertools.product(*map(_spans, self._plan.cuts, tile.index)):
            corner = cast(Shape, tuple(span.where.start for span in spans))
            block = image[tile.local(cast(Region, tuple(span.where for span in spans)))]
            fades = [
                span.weights.reshape(-1, *[1] * (2 - axis))
                for axis, span in enumerate(spans)
                if span.weights is not None
            ]
            if not fades:
                self._write(block, corner)
                continue
            shares = self._waiting.setdefault(corner, {})
            shares[tile.index] = math.prod(fades, start=block)
            if len(shares) == 2 ** len(fades):
                # In a fixed order, so that not even the rounding depends on which tile came first.
                first, *others = (shares[index] for index in sorted(self._waiting.pop(corner)))
                self._write(sum(others, first), corner)


def _spans(cut: Cut, index: int) -> list[_Span]:
    start, stop, fade = cut.seam(index), cut.seam(index + 1), cut.fade
    rising = np.sin(np.linspace(0, np.pi / 2, 2 * fade + 2, dtype=np.float32)[1:-1]) ** 2
    spans = []
    if index > 0:
        spans.append(_Span(slice(start - fade, start + fade), rising))
        start += fade
    if index < cut.count - 1:
        spans.append(_Span(slice(stop - fade, stop + fade), 1 - rising))
        stop -= fade
    return [span for span in (_Span(slice(start, stop)), *spans) if span.where.stop > span.where.start]
