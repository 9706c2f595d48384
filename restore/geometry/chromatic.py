"""Where one colour's image lies against the reference colour's: a shift, a magnification and a rotation."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array, Triple
from restore.geometry.frames import translation
from restore.geometry.shear import Shear


@dataclass(frozen=True)
class ChromaticShift:
    # Along the optical axis, Y and X, in the middle of the beads' field.
    shift_um: Triple
    # Both are about that middle. The rotation turns X towards Y.
    magnification: float
    rotation_deg: float
    # Of the beads' field, in Y and X.
    extent_um: tuple[float, float]

    def __str__(self) -> str:
        z, y, x = (round(1000 * length) for length in self.shift_um)
        parts = [f"a shift of {z}, {y}, {x} nm (Z, Y, X)"]
        parts += [f"a magnification of {self.magnification:.5f}"] * (self.magnification != 1)
        return ", ".join(parts + [f"a rotation of {self.rotation_deg:.3f}°"] * (self.rotation_deg != 0))

    @property
    def spread(self) -> complex:
        """Give how the shift changes over the field, as a factor on X + iY."""
        return cmath.rect(self.magnification, math.radians(self.rotation_deg)) - 1

    def to_colour(self, voxel_um: Triple, middle: Array, shear: Shear | None) -> Array:
        """Map the reference's indices to this colour's. The field's `middle` is a row and a column."""
        real, imaginary = self.spread.real, self.spread.imag
        by_place = np.array([[0, 0, 0], [0, real, imaginary], [0, -imaginary, real]]) * voxel_um
        moves = np.column_stack([by_place, self.shift_um]) / np.array(voxel_um)[:, None]
        if shear:  # what comes into focus in a later plane has moved on meanwhile
            moves[shear.axis] -= shear.pixels * moves[0]
        return np.asarray(np.eye(4) + np.vstack([moves, np.zeros(4)]) @ translation((0, *-middle)))
