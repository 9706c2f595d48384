"""Find the wedges of zeros that deskewing or turning leaves beside sparse photon counts.

No one line there has the photons to show an edge. But all photons lie on one side of a straight line, and along it they
are as dense as further in.
"""

from itertools import pairwise

import numpy as np

from restore.arrays import Array

_FEWEST_LIT, _SHORTEST_EDGE = 60, 8  # voxels in a line, and rows; with fewer, photons line up by chance
_LEVEL = 0.6  # the dimmest of the next three lines over the brightest; a specimen that fades gives less
# Interpolation may have dimmed the first line, though by less than a specimen fades.
_LEAST_FIRST = 0.3


def beyond_straight_edges(constant: Array, light: Array, lit: Array) -> Array:
    """Of some lines, in 2D: `light` is their departure from the fill, and `lit` how many of their voxels depart."""
    found = np.zeros(constant.shape, bool)
    for turn in range(4):
        _left_of_edges(*(np.rot90(part, turn) for part in (constant, light, lit, found)))
    return found & constant


def _left_of_edges(constant: Array, light: Array, lit: Array, found: Array) -> None:
    used = np.flatnonzero(~constant.all(axis=1))
    corners = _hull(list(zip(used.tolist(), constant.argmin(axis=1)[used].tolist(), strict=True)))
    for (top, start), (bottom, end) in pairwise(corners):
        if bottom - top < _SHORTEST_EDGE or abs(end - start) > bottom - top or not (start or end):
            continue
        edge = np.ceil(start + (end - start) * (np.arange(len(found)) - top) / (bottom - top) - 1e-9).astype(int)
        rows = np.flatnonzero((edge > 0) & (edge + 4 <= found.shape[1]))
        places = rows, edge[rows] + np.arange(4)[:, None]
        first, *others = np.nansum(light[places], axis=1)
        level = min(others) > _LEVEL * max(others) and first > _LEAST_FIRST * max(others)
        if level and np.nansum(lit[places][:2]) >= 2 * _FEWEST_LIT:
            found |= np.arange(found.shape[1]) < edge[:, None]


def _hull(points: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """The corners of the convex outline on the left of these rows and columns."""
    hull: list[tuple[int, int]] = []
    for row, column in points:
        while len(hull) > 1:
            (first_row, first_column), (last_row, last_column) = hull[-2:]
            if (last_column - first_column) * (row - first_row) < (column - first_column) * (last_row - first_row):
                break
            hull.pop()
        hull.append((row, column))
    return hull
