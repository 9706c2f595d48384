"""A PSF that is an image of a point at each of several depths: core, rings, halo and tails."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psf import sampling
from psf.models.gaussian import GaussianPsf
from psf.models.sampled import SampledPsf
from psf.sampling import VoxelSize
from restore.arrays import Array, Shape
from restore.operators.filters import middle_part
from restore.stacks.limits import KERNEL_VOXELS

logger = logging.getLogger(__name__)

_MOST_LIGHT_CUT = 0.5  # with less than half of its light it is no longer this PSF, and the stack is refused


@dataclass(frozen=True, eq=False)
class DetailedPsf(GaussianPsf):
    """The Gaussian that it extends gives its widths; the images give its kernels."""

    points: SampledPsf = field(kw_only=True)
    """Its depths are those of the points, not of the planes that they are seen in."""

    def kernels(self, shape: Shape, voxel_um: VoxelSize, depth_offset_um: float = 0.0) -> Array:
        voxel = sampling.require_voxel(voxel_um, shape[0], "a PSF given in µm")
        depths_um = sampling.plane_depths(shape[0], voxel[0], depth_offset_um)
        images = self.points.resampled(voxel, flat=shape[0] == 1)
        sampling.warn_beyond_beads(depths_um, self.bead_range_um, constant=len(images) == 1)
        return seen_from_planes(images, self.points.depths_um, depths_um, voxel[0])

    def summary(self) -> dict[str, Any]:
        return super().summary() | self.points.summary() | {"model": "detailed"}


def seen_from_planes(images: Array, knots_um: Array, depths_um: Array, step_um: float) -> Array:
    """Give kernels (Z or 1, KZ, KY, KX) for planes at `depths_um`, from the images (knot, KZ, KY, KX) of points."""
    if len(images) == 1:
        return images
    images = _within_limit(images, len(depths_um))
    kernels = np.empty((len(depths_um), *images.shape[1:]), np.float32)
    # Slice dz of a plane's kernel is light from the points dz planes before it, so the kernel need not sum to 1.
    for index, offset in enumerate(np.arange(images.shape[1]) - images.shape[1] // 2):
        kernels[:, index] = sampling.interpolate(depths_um - offset * step_um, knots_um, images[:, index])
    return kernels


def _within_limit(images: Array, planes: int) -> Array:
    """A very deep stack has no room for the whole halo in each plane's kernel; the outer part is the one to go."""
    sizes = np.array(images.shape[1:])
    if planes * sizes.prod() <= KERNEL_VOXELS.most:
        return images
    scale = (KERNEL_VOXELS.most / (planes * sizes.prod())) ** (1 / max((sizes > 1).sum(), 1))
    inner = middle_part(images, np.maximum((scale * sizes - 1) // 2, 0).astype(int))
    lost = 1 - inner.sum(axis=(1, 2, 3)).min()
    if lost > _MOST_LIGHT_CUT:
        sampling.check_kernel_size(planes, sizes)
    logger.warning(
        f"{planes} planes leave no room for the whole PSF, so up to {lost:.1%} of its light is cut off and stays as "
        "haze; restore the stack in parts along Z, each with its --depth-offset, to keep it"
    )
    return sampling.normalised(inner)
