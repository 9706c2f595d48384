"""A PSF that is an image of a point at each of several depths: core, rings, halo and tails."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psf import model
from psf.gaussian import GaussianPsf
from psf.model import VoxelSize
from psf.sampled import SampledPsf
from restore.arrays import Array, Shape


@dataclass(frozen=True, eq=False)
class DetailedPsf(GaussianPsf):
    """The Gaussian that it extends gives its widths; the images give its kernels."""

    points: SampledPsf = field(kw_only=True)
    """Its depths are those of the points, not of the planes that they are seen in."""

    def kernels(self, shape: Shape, voxel_um: VoxelSize, depth_offset_um: float = 0.0) -> Array:
        voxel = model.require_voxel(voxel_um, shape[0], "a PSF given in µm")
        depths_um = model.plane_depths(shape[0], voxel[0], depth_offset_um)
        images = self.points.resampled(voxel, flat=shape[0] == 1)
        model.warn_beyond_beads(depths_um, self.bead_range_um, constant=len(images) == 1)
        if len(images) == 1:
            return images
        model.check_kernel_size(shape[0], images.shape[1:])
        # Slice dz of a plane's kernel is light from the points dz planes before it, so the kernel need not sum to 1.
        reach = images.shape[1] // 2
        slices = [
            model.interpolate(depths_um - offset * voxel[0], self.points.depths_um, images[:, reach + offset])
            for offset in range(-reach, reach + 1)
        ]
        return np.stack(slices, axis=1)

    def summary(self) -> dict[str, Any]:
        return super().summary() | self.points.summary() | {"model": "detailed"}
