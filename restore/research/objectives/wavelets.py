"""The details of the undecimated Haar transform of planes, at one level.

Each 2×2 cell of a plane gives three: across X, across Y and diagonal. With the cells' means they make a tight frame,
so the transform's norm is at most 1.
"""

import numpy as np

from restore.arrays import Array


def haar_details(planes: Array) -> Array:
    """Map (..., Y, X) to its details, (3, ..., Y − 1, X − 1)."""
    quarter = 0.25 * planes
    sums, differences = quarter[..., 1:, :] + quarter[..., :-1, :], quarter[..., 1:, :] - quarter[..., :-1, :]
    details = np.empty((3, *sums[..., 1:].shape), planes.dtype)
    np.subtract(sums[..., 1:], sums[..., :-1], out=details[0])
    np.add(differences[..., 1:], differences[..., :-1], out=details[1])
    np.subtract(differences[..., 1:], differences[..., :-1], out=details[2])
    return details


def haar_details_adjoint(details: Array) -> Array:
    across_x, across_y, diagonal = details
    planes = np.zeros((*diagonal.shape[:-2], diagonal.shape[-2] + 1, diagonal.shape[-1] + 1), details.dtype)
    rising, falling = across_y + across_x, across_y - across_x
    planes[..., 1:, 1:] = rising + diagonal
    planes[..., :-1, :-1] -= rising - diagonal
    planes[..., 1:, :-1] += falling - diagonal
    planes[..., :-1, 1:] -= falling + diagonal
    planes *= 0.25
    return planes


def least_in_cells(planes: Array) -> Array:
    """Give the least of each cell's four values, in the shape of one kind of detail."""
    rows = np.minimum(planes[..., 1:, :], planes[..., :-1, :])
    least: Array = np.minimum(rows[..., 1:], rows[..., :-1])
    return least
