"""Find the wedges of zeros that deskewing or turning leaves beside photon counts.

No one line there has the photons to show an edge. But all photons lie on one side of a straight line, and along it they
end more suddenly than the blur allows.
"""

from itertools import pairwise

import numpy as np

from restore.arrays import Array
from restore.damage.proof import falls_too_fast


def beyond_straight_edges(light: Array, gain: float, carried: tuple[float, ...]) -> Array:
    """The `light` above the least value is summed along one axis, and its variance is `gain` times as much."""
    found = np.zeros(light.shape, bool)
    for quarters in range(0 if light.all() else 4):
        _left_of_edges(np.rot90(light, quarters), gain, carried[1 - quarters % 2], np.rot90(found, quarters))
    return found


def _left_of_edges(light: Array, gain: float, carried: float, found: Array) -> None:
    used = np.flatnonzero(light.any(axis=1))
    corners = _hull(list(zip(used.tolist(), (light != 0).argmax(axis=1)[used].tolist(), strict=True)))
    for (top, start), (bottom, end) in pairwise(corners):
        edge = start - (start - end) * (np.arange(len(found)) - top) // (bottom - top)
        rows = np.flatnonzero((edge > 0) & (edge + 1 < found.shape[1]))
        sums = light[rows, edge[rows] + np.array([[1], [0], [-1]])].sum(axis=1)
        if falls_too_fast(sums, gain * sums, 1, carried, light[rows].max(axis=1, initial=0).sum()):
            found |= np.arange(found.shape[1]) < edge[:, None]


def _hull(points: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Give the corners of the convex outline on the left of these rows and columns."""
    hull: list[tuple[int, int]] = []
    for row, column in points:
        while len(hull) > 1:
            (first_row, first_column), (last_row, last_column) = hull[-2:]
            if (last_column - first_column) * (row - first_row) < (column - first_column) * (last_row - first_row):
                break
            hull.pop()
        hull.append((row, column))
    return hull
