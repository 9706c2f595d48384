"""Choose the tiles that fit in a budget with the least work."""

import bisect
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from restore.arrays import Array, Shape
from restore.compute.memory import budget_for
from restore.errors import InputError
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.solving.objectives import objective_of
from restore.tiles.tiling import Cut, Tiling

# The share of a point's light that may fall beyond the overlap on one side: as a rule, and when memory is short.
_STRAY_LIGHT = (0.02, 0.1)
# Memory is short when the usual overlaps would multiply the work by more than this.
_TOLERABLE_WORK = 2.5
# The penalty carries an edge's influence about this many voxels further than the light does.
_PENALTY_REACH = 6
# Z is cut only if that saves this factor: a tile's top and bottom are less well determined than its sides.
_GAIN_TO_CUT_Z = 1.25
# The tile as it was read, and its result on the way to the file.
_BYTES_AROUND_SOLVE = 4
# For each card, what the host makes of a tile and gets back; and the tiles that are being read and written.
_BYTES_BESIDE_CARD, _BYTES_WAITING = 24, 12
# NVIDIA's libraries count an array's numbers in 32 bits.
_MOST_CARD_VOXELS = 2**30


class CardRoom(NamedTuple):
    # Of the card that has least.
    free_bytes: int
    # How many solve at once; none where the host's part is planned already.
    cards: int


def plan_tiles(
    shape: Shape,
    kernels: Array,
    settings: Settings,
    memory: int,
    most_voxels: float = math.inf,
    variation: Variation | None = None,
    card: CardRoom | None = None,
) -> Tiling:
    """Give the plan for a process that has `memory` bytes in all. It depends on nothing but the arguments."""
    solving_bytes = objective_of(settings).memory(kernels, variation, on_card=card is not None)

    def peak(plan: Tiling) -> int:
        tile = plan.tile_shape
        solving = solving_bytes(tile) + _BYTES_AROUND_SOLVE * math.prod(tile)
        if card:
            solving = (_BYTES_BESIDE_CARD * card.cards + _BYTES_WAITING) * math.prod(tile) * bool(card.cards)
        return budget_for(kernels.nbytes + solving + _waiting_seams(plan))

    def fits(plan: Tiling) -> bool:
        if card and (
            solving_bytes(plan.tile_shape) > card.free_bytes or math.prod(plan.tile_shape) > _MOST_CARD_VOXELS
        ):
            return False
        return peak(plan) <= memory and math.prod(plan.tile_shape) <= most_voxels

    def cost(plan: Tiling) -> float:
        # An iteration takes about as long as a pass over its memory.
        return plan.count * solving_bytes(plan.tile_shape) * (_GAIN_TO_CUT_Z if plan.grid[0] > 1 else 1)

    best = whole = _plan(shape, (1, 1, 1), (0, 0, 0))
    if not fits(whole):
        found: list[Tiling] = []
        for stray in _STRAY_LIGHT:
            overlap = overlaps(kernels, settings, variation, stray)
            found += _candidates(shape, overlap, fits)
            if found and min(found, key=cost).work <= _TOLERABLE_WORK:
                break
        if not found:
            finest = _plan(shape, cast(Shape, tuple(map(_most_parts, shape, overlap))), overlap)
            raise InputError(
                f"{memory / 1e6:,.0f} MB of memory is too little for even the smallest tiles with this PSF; "
                f"give --memory {math.ceil(min(peak(finest), peak(whole)) / 1e6)}MB or, to be quicker, much more"
            )
        best = min(found, key=cost)
    return replace(best, peak_bytes=peak(best), card_bytes=solving_bytes(best.tile_shape) if card else 0)


def overlaps(
    kernels: Array, settings: Settings, variation: Variation | None = None, stray: float = _STRAY_LIGHT[0]
) -> Shape:
    """Say how far a tile must reach past a seam along each axis for its own edge not to show there."""

    def reach(images: Array, axis: int) -> int:
        light = np.abs(images.sum(axis=tuple({1, 2, 3} - {axis}), dtype=np.float64))
        tails = np.maximum(light.cumsum(axis=1), light[:, ::-1].cumsum(axis=1))[:, : light.shape[1] // 2]
        return int((tails > stray * light.sum(axis=1, keepdims=True)).any(axis=0).sum())

    sets, factor = [kernels, variation.extremes()] if variation else [kernels], objective_of(settings).reach
    z, y, x = (factor * (max(reach(images, axis) for images in sets) + _PENALTY_REACH) for axis in (1, 2, 3))
    return z, y, x


def _candidates(shape: Shape, overlap: Shape, fits: Callable[[Tiling], bool]) -> Iterator[Tiling]:
    """Give, for each number of layers, the grids near the largest square tile that fits."""
    most_layers, most_rows, most_columns = map(_most_parts, shape, overlap)

    def fitting(layers: int, rows: int, columns: int) -> bool:
        return fits(_plan(shape, (layers, rows, columns), overlap))

    def square(layers: int, rows: int) -> bool:
        return fitting(layers, rows, min(math.ceil(rows * shape[2] / shape[1]), most_columns))

    least_work = math.inf
    for layers in sorted({round(count) for count in np.geomspace(1, most_layers, 16)}):
        if _GAIN_TO_CUT_Z * _plan(shape, (layers, 1, 1), overlap).work > least_work:
            return
        middle = _fewest(most_rows, square, layers)
        for rows in range(max(middle - 3, 1), min(middle + 2, most_rows) + 1):
            columns = _fewest(most_columns, fitting, layers, rows)
            if columns <= most_columns:
                plan = _plan(shape, (layers, rows, columns), overlap)
                least_work = min(least_work, plan.work * (_GAIN_TO_CUT_Z if layers > 1 else 1))
                yield plan


def _fewest(most: int, enough: Callable[..., bool], *given: int) -> int:
    """Give the least count from 1 that is enough, or one more than `most`."""
    return 1 + bisect.bisect_left(range(1, most + 1), True, key=lambda count: enough(*given, count))


def _most_parts(length: int, overlap: int) -> int:
    """A core is never shorter than the overlap, so that no more than two tiles blend along an axis."""
    return max((length - 2 * overlap) // overlap, 1)


def _plan(shape: Shape, grid: Shape, overlap: Shape) -> Tiling:
    depth, height, width = map(Cut, shape, grid, overlap)
    return Tiling((depth, height, width))


def _waiting_seams(plan: Tiling) -> int:
    """Give the bytes of the strips that wait for a neighbour, in the order of `Tiling.tiles`; corners wait twice."""
    (depth, _, width), (_, rows, columns) = (cut.length for cut in plan.cuts), plan.tile_shape
    faces = rows * columns, depth * (width + columns), depth * rows
    return sum(6 * 2 * cut.fade * face for cut, face in zip(plan.cuts, faces, strict=True) if cut.count > 1)
