"""Share out the move of a colour or a frame, so that its result need not be interpolated.

A bright spot is restored to a voxel or two, and any interpolation would widen it by half. But a blurred image can be
moved freely. So a fraction of a voxel goes into the PSF, a magnification or rotation is taken out of the recording,
and the result is left with whole voxels.
"""

import math
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from restore.arrays import Array, Shape, Triple
from restore.geometry.frames import translation
from restore.geometry.remapping import remapped_whole
from restore.geometry.shear import Shear
from restore.operators.variation import Variation

# In pixels, at a corner. A magnification or rotation that moves less is not worth following.
_NEGLIGIBLE = 0.02


@dataclass(frozen=True, eq=False)
class Move:
    """The three parts, in the order in which they map the result's indices to the recording's."""

    rest: Array = field(default_factory=lambda: np.eye(4))
    fraction: Triple = (0.0, 0.0, 0.0)
    # It leaves the planes as they are.
    warp: Array | None = None


def shared_out(matrix: Array, shape: Shape, *, may_warp: bool) -> Move:
    """The `matrix` maps the result's indices to those of a recording of this `shape`, and does not tilt its planes."""
    middle = np.append((np.array(shape) - 1) / 2, 1)
    shift = (matrix @ middle - middle)[:3]
    if (np.abs(matrix - np.eye(4))[:3, :3] @ middle[:3]).max() < _NEGLIGIBLE:
        matrix = translation(shift)
    elif may_warp:
        planes = round(shift[0])
        return Move(translation((planes, 0, 0)), (shift[0] - planes, 0.0, 0.0), translation((-shift[0], 0, 0)) @ matrix)
    fraction = shift - np.rint(shift)
    return Move(translation(-fraction) @ matrix, cast(Triple, tuple(fraction.tolist())))


def shifted_blur(
    kernels: Array, variation: Variation | None, fraction: Triple, shear: Shear | None
) -> tuple[Array, Variation | None]:
    """Give the blur that images a point this `fraction` of a voxel further on."""
    room = (np.array(fraction) != 0).astype(int)
    if shear and fraction[0]:
        room[shear.axis] += math.ceil(abs(shear.pixels))

    def shifted(images: Array) -> Array:
        shape = cast(Shape, tuple((images.shape[1:] + 2 * room).tolist()))
        padded = (np.pad(each, np.column_stack([room, room])) for each in images)
        return np.array([remapped_whole(each, translation(np.negative(fraction)), shape, shear) for each in padded])

    return (shifted(kernels), variation and variation.adapted(shifted)) if room.any() else (kernels, variation)
