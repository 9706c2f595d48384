"""The grids that a result can be written on, each as an affine map from its indices to the recording's.

A map is a 4×4 matrix on (Z, Y, X, 1). Every grid has voxels of the recording's volume, so that a result keeps both its
values and their sum.
"""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from restore.arrays import Array, Shape
from restore.geometry.shear import Shear


@dataclass(frozen=True, eq=False)
class Grid:
    shape: Shape
    to_recording: Array


def translation(shift: Array | tuple[float, ...]) -> Array:
    matrix = np.eye(4)
    matrix[:3, 3] = shift
    return matrix


def objective_grid(shape: Shape, shear: Shear) -> Grid:
    """The planes stay, and each moves to its place along the tilted axis."""
    matrix = np.eye(4)
    matrix[shear.axis, [0, 3]] = -shear.pixels, -shear.offsets(np.zeros(()), shape)
    return Grid(shear.straightened_shape(shape), matrix)


def coverslip_grid(shape: Shape, shear: Shear) -> Grid:
    """The objective's frame is rotated, and never mirrored, until the scan lies along the tilted axis."""
    axis, voxel_um = shear.axis, np.diag([*shear.voxel_um, 1])
    sine, cosine = math.copysign(math.sin(shear.angle), shear.pixels), math.cos(shear.angle)
    rotation, unshear = np.eye(4), np.eye(4)
    rotation[np.ix_((0, axis), (0, axis))] = (cosine, sine), (-sine, cosine)
    unshear[axis, 0] = -shear.pixels
    matrix = unshear @ np.linalg.inv(voxel_um) @ rotation @ voxel_um
    lengths = np.ceil(np.abs(np.linalg.inv(matrix)[:3, :3]) @ shape - 1e-6).astype(int)
    matrix[:3, 3] = (np.array(shape) - 1) / 2 - matrix[:3, :3] @ (lengths - 1) / 2
    return Grid(cast(Shape, tuple(lengths.tolist())), matrix)
