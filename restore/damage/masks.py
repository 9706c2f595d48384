"""Boxes and lines in the mask of a plane, found by shifts, which are far quicker than a general filter."""

import numpy as np

from restore.arrays import Array

_SQUARE = 4  # a constant region has squares of this side, or lines of as many pixels


def count(mask: Array) -> int:
    return int(np.count_nonzero(mask))


def constant_boxes(across: Array, down: Array) -> Array:
    """Mark the constant squares and lines, given where a pixel equals the next along X and along Y."""
    rows, line = _all_of(across, _SQUARE - 1, 1), _SQUARE**2
    starts = {
        (_SQUARE, _SQUARE): _all_of(rows, _SQUARE, 0) & _all_of(down[:, : rows.shape[1]], _SQUARE - 1, 0),
        (1, line): _all_of(across, line - 1, 1),
        (line, 1): _all_of(down, line - 1, 0),
    }
    covered = np.zeros((len(across), down.shape[1]), bool)
    for size, start in starts.items():
        if start.any():
            covered |= _spread(start, size)
    return covered


def _all_of(mask: Array, length: int, axis: int) -> Array:
    """Mark where a run of this length starts. The axis gets shorter by `length` − 1."""
    mask, covered = np.swapaxes(mask, 0, axis), 1
    while covered < length:
        step = min(covered, length - covered)
        mask, covered = mask[step:] & mask[:-step], covered + step
    return np.swapaxes(mask, 0, axis)


def _spread(starts: Array, size: tuple[int, int]) -> Array:
    """Mark all that the boxes of this size cover."""
    clear = np.pad(~starts, [(side - 1, side - 1) for side in size], constant_values=True)
    return ~_all_of(_all_of(clear, size[0], 0), size[1], 1)


def widened(region: Array) -> Array:
    return _spread(region, (3, 3))[1:-1, 1:-1]
