"""Resample a result under an affine map, so that it keeps its light, gains no negative value, and stays sharp.

A restored image is too sharp for the usual ways: a linear mix blurs it, and a sinc rings below zero. So the map is
factored into passes along one axis each (Catmull and Smith, "3-D transformations of images in scanline order", 1980).
A pass interpolates the running sum of a line at the new voxels' edges, to seventh order but never letting it fall, and
takes its differences. That is the flux-limited conservative remapping of fluid dynamics.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array, Shape, Volume, corner_of, region_at
from restore.compute import buffers, jit, threads
from restore.compute.jit import loop
from restore.geometry.arraywise import remap_lines
from restore.geometry.shear import Shear

_remap = loop("remapping.remap")
# As in the loop: how far it reads around a voxel, and the room that it needs on each side of a line.
_REACH, _PAD = 5, 32
# A piece is computed at once, and is small enough for the cache. A strip of them is written at once, in long rows.
_PIECE, _STRIP_COLUMNS = (48, 64, 128), 2048
_LINES_AT_ONCE = 8  # runs of the outer axis, which threads share
# In voxels over the whole volume. A pass that moves nothing by more is left out.
_NO_MOVE = 1e-6


@dataclass(frozen=True, eq=False)
class _Pass:
    axis: int
    # The index along that axis before the pass, from Z, Y, X and 1 after it.
    row: Array
    # Whether a voxel on the border gets only the light that falls into it. Otherwise it is filled up if its middle lies
    # inside, and else empty: that keeps a shifted stack's faces fit to measure, but makes steps of an oblique one.
    fades: bool
    is_signed: bool


def remapped(
    source: Volume, matrix: Array, shape: Shape, shear: Shear | None = None, *, is_signed: bool = False
) -> Iterator[tuple[Array, Shape]]:
    """Yield the blocks of a volume of this `shape`, with their corners. `matrix` maps its indices to the `source`'s.

    Beyond the source it is zero, and it is NaN where the source mostly is. A `shear` is undone first, so that planes
    are mixed along the optical axis, where the image is smooth; along the scan they would leave ripples. A source that
    `is_signed`, as a noisy recording is, is interpolated linearly, with no limiter.
    """
    passes = _factored(matrix, shape, shear, is_signed)
    sizes = _PIECE[0], _PIECE[1], _STRIP_COLUMNS
    for corner in itertools.product(*(range(0, length, size) for length, size in zip(shape, sizes, strict=True))):
        strip: Array = np.zeros(np.minimum(sizes, np.subtract(shape, corner)), np.float32)
        for left in range(0, strip.shape[2], _PIECE[2]):
            piece = strip[:, :, left : left + _PIECE[2]]
            low = np.add(corner, (0, 0, left))
            if (values := _piece(source, passes, low, low + piece.shape)) is not None:
                piece[...] = values
        yield strip, corner_of(region_at(corner, strip.shape))


def remapped_whole(
    source: Volume, matrix: Array, shape: Shape, shear: Shear | None = None, *, is_signed: bool = False
) -> Array:
    out = np.empty(shape, np.float32)
    for block, corner in remapped(source, matrix, shape, shear, is_signed=is_signed):
        out[region_at(corner, block.shape)] = block
    return out


def _factored(matrix: Array, shape: Shape, shear: Shear | None, is_signed: bool) -> list[_Pass]:
    """Each stage's indices are a map of the result's. A pass replaces one row of that map, until it is the identity."""
    rows = [(axis, np.eye(4)[axis]) for axis in (0, 1, 2)]
    if shear:
        tilted = rows.pop(shear.axis)
        upright = matrix[shear.axis] + shear.pixels * matrix[0]
        if np.abs(matrix[0] - (1, 0, 0, round(matrix[0, 3]))).max() > _NO_MOVE:
            # Planes are mixed. The pixels are made finer by as much as a rotation will make the planes coarser.
            rows = [(shear.axis, upright / matrix[0, 0]), *rows, tilted]
        else:
            rows = [tilted, *rows]
    passes, before = [], matrix
    for axis, row in rows:
        after = before.copy()
        after[axis] = row
        if np.abs(before[axis] - row) @ (*shape, 1) > _NO_MOVE:
            passes.append(_Pass(axis, (before @ np.linalg.inv(after))[axis], shear is not None, is_signed))
        before = after
    return passes


def _piece(source: Volume, passes: list[_Pass], low: Array, high: Array) -> Array | None:
    """Give the result's voxels from `low` up to `high`, unless none of them lies in the source."""
    boxes = [(low, high)]
    for each in reversed(passes):
        low, high = (end.copy() for end in boxes[0])
        ends = each.row[:3] * (low - 0.5, high - 0.5)
        low[each.axis] = math.floor(ends.min(axis=0).sum() + each.row[3]) - _REACH
        high[each.axis] = math.ceil(ends.max(axis=0).sum() + each.row[3]) + _REACH
        boxes.insert(0, (low, high))
    # Until its first pass an axis has the source's own indices, and ends where the source does.
    for number, (low, high) in enumerate(boxes):
        own = ~np.isin(range(3), [each.axis for each in passes[:number]])
        boxes[number] = np.where(own, low.clip(0), low), np.where(own, np.minimum(high, source.shape), high)
    if any((low >= high).any() for low, high in boxes):
        return None

    def moved(values: Array) -> Array:
        for each, (before, _), after in zip(passes, boxes, boxes[1:], strict=False):
            values = _passed(values, each, before, *after)
        return values

    values = np.ascontiguousarray(source[region_at(boxes[0][0], boxes[0][1] - boxes[0][0])], np.float32)
    if not (gaps := ~np.isfinite(values)).any():
        return moved(values)
    return np.where(moved(gaps.astype(np.float32)) > 0.5, np.float32(np.nan), moved(np.where(gaps, 0, values)))


def _passed(values: Array, step: _Pass, corner: Array, low: Array, high: Array) -> Array:
    out = np.zeros(high - low, np.float32)
    order = [step.axis, *(axis for axis in range(3) if axis != step.axis)]
    strides = [array.strides[axis] // 4 for array in (values, out) for axis in order]
    layout = np.array([values.shape[step.axis], out.shape[step.axis], out.shape[order[2]], *strides], np.int64)
    border = (step.row[step.axis] / 2, 0, layout[0]) if step.fades else (0, -_PAD, layout[0] + _PAD)
    place = np.array(
        [*step.row[order], step.row @ (*low, 1) - corner[step.axis], *border, math.inf if step.is_signed else 0]
    )

    if not jit.available():
        out.transpose(*order[1:], order[0])[...] = remap_lines(values.transpose(*order[1:], order[0]), layout[1], place)
        return out

    def lines(run: slice) -> None:
        _remap(out, values, layout, place, run.start, run.stop, buffers.scratch(values.shape[step.axis] + 2 * _PAD))

    threads.run(lines, threads.split(out.shape[order[1]], _LINES_AT_ONCE))
    return out
