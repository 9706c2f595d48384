"""A widefield PSF from a pupil that was fitted to beads."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psf.models.detailed import seen_from_planes
from psf.models.gaussian import GaussianPsf
from psf.sampling import VoxelSize, check_kernel_size, normalised, plane_depths, require_voxel, warn_beyond_beads
from psf.waves.pupil import Pupil
from restore.arrays import Array, Shape

# A cone never ends, so its radii are a matter of cost. In axial and lateral widths of the focus they are at least:
_LEAST_REACH = (10, 20, 20)
# In voxels, this many keep a kernel under a million. The haze around a cell's thickest parts needs about as many.
_USUAL_RADII = (32, 60, 60)
# Images are computed at depths this many radians of aberration apart, and blended between them.
ABERRATION_STEP = 0.25
_MOST_DEPTHS = 6  # a round figure that bounds the time, as each costs a whole cone


def cone_radii(widths: Array) -> Array:
    """Give the radii in voxels, for a focus that is this many voxels wide."""
    return np.asarray(np.maximum(np.array(_LEAST_REACH) * widths, _USUAL_RADII))


@dataclass(frozen=True, eq=False)
class ConePsf(GaussianPsf):
    """The Gaussian that it extends gives its widths; the pupil gives its kernels."""

    pupil: Pupil = field(kw_only=True)
    reach_um: Array = field(kw_only=True)
    """How far the kernels follow the cone in Z, Y and X. They sum to 1 over that, so it sets the restored scale."""

    @property
    def varies(self) -> bool:
        return bool(self.pupil.aberrations[1].any() and self.bead_range_um and np.ptp(self.bead_range_um))

    def kernels(self, shape: Shape, voxel_um: VoxelSize, depth_offset_um: float = 0.0) -> Array:
        voxel = np.array(require_voxel(voxel_um, shape[0], "a PSF given in µm"))
        depths_um = plane_depths(shape[0], voxel[0], depth_offset_um)
        warn_beyond_beads(depths_um, self.bead_range_um, constant=not self.varies)
        # Pixels much finer than the beads' would make the kernels huge, and their tails give way.
        widths = self.pupil.fwhm_um / voxel
        radii = np.rint(np.minimum(self.reach_um / voxel, cone_radii(widths))) * (shape[0] > 1, 1, 1)
        first, last = self.bead_range_um or (0.0, 0.0)
        change = float(np.linalg.norm(self.pupil.aberrations[1])) * (last - first)
        count = min(1 + math.ceil(change / ABERRATION_STEP), _MOST_DEPTHS)
        knots_um = np.linspace(first, last, count) if count > 1 else np.array([(first + last) / 2])
        check_kernel_size(count, 2 * radii + 1)
        images = np.maximum([self.pupil.image(depth, voxel, radii.astype(int)) for depth in knots_um], 0)
        return seen_from_planes(normalised(images), knots_um, depths_um, voxel[0])

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"model": "pupil", "varies_with_depth": self.varies}
