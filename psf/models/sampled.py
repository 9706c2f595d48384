"""PSFs that are images: measured on beads or read from a TIFF."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from psf import sampling
from psf.model import Psf
from psf.sampling import VoxelSize
from restore.arrays import Array, Shape
from restore.errors import InputError
from restore.estimation.detector.estimate import Detector
from restore.operators.filters import resample

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class SampledPsf(Psf):
    """Centred images of odd size, one for each depth, blended linearly between the depths."""

    images: Array  # (depth, KZ, KY, KX)
    depths_um: Array
    voxel_um: tuple[float | None, ...]
    """Where a size is unknown, the image is taken to be sampled as the stack is."""
    bead_range_um: tuple[float, float] | None = None
    detector: Detector | None = None

    def kernels(self, shape: Shape, voxel_um: VoxelSize, depth_offset_um: float = 0.0) -> Array:
        images = self.resampled(voxel_um or (None, None, None), flat=shape[0] == 1, level=logging.INFO)
        step_um = voxel_um[0] if voxel_um else None
        if len(images) > 1:
            step_um = sampling.require_voxel(voxel_um, shape[0], "a PSF that varies with depth")[0]
        depths_um = sampling.plane_depths(shape[0], step_um or 0.0, depth_offset_um)
        sampling.warn_beyond_beads(depths_um, self.bead_range_um, constant=len(images) == 1)
        if len(images) == 1:
            return images
        sampling.check_kernel_size(shape[0], images.shape[1:])
        return sampling.interpolate(depths_um, self.depths_um, images)

    def summary(self) -> dict[str, Any]:
        return {
            "model": "measured",
            "varies_with_depth": len(self.images) > 1,
            "shape": list(self.images.shape[1:]),
            "voxel_um": list(self.voxel_um),
        }

    def resampled(self, voxel_um: Any, *, flat: bool, level: int = logging.DEBUG) -> Array:
        """Resample the images, and log that at this `level`. A fitted model's own grid is no news to a user."""
        steps = np.array([new / old if new and old else 1.0 for new, old in zip(voxel_um, self.voxel_um, strict=True)])
        positions = sampling.sample_positions(self.images.shape[1:], steps, flat=flat)
        if any((np.diff(places) != 1).any() for places in positions):
            old, new = (", ".join(f"{size:.4g}" if size else "?" for size in v) for v in (self.voxel_um, voxel_um))
            logger.log(level, f"the PSF is resampled from voxels of {old} µm to the stack's {new} µm")
        sampling.check_kernel_size(len(self.images), [len(places) for places in positions])
        images = np.maximum([resample(image, positions) for image in self.images], 0)
        if not (images.sum(axis=(1, 2, 3)) > 0).all():
            raise InputError("the PSF has no light at its centre; give an image of one bead")
        return sampling.normalised(images)


@dataclass(frozen=True, eq=False)
class PlaneKernels(Psf):
    """One kernel for each observed plane, or one for all, on the stack's own grid."""

    values: Array  # (Z or 1, KZ, KY, KX)

    def kernels(self, shape: Shape, voxel_um: VoxelSize, depth_offset_um: float = 0.0) -> Array:
        if len(self.values) not in (1, shape[0]):
            raise InputError(
                f"the PSF holds {len(self.values)} kernels but the stack has {shape[0]} planes; "
                "a 4D PSF needs one kernel for each plane, or give a 3D PSF"
            )
        # An even size has its centre at size // 2, as FFT shifts and most tools put it.
        to_odd = [(0, 0), *((0, 1 - size % 2) for size in self.values.shape[1:])]
        return np.pad(self.values, to_odd) if np.any(to_odd) else self.values

    def summary(self) -> dict[str, Any]:
        return {"model": "kernels", "varies_with_depth": len(self.values) > 1, "shape": list(self.values.shape[1:])}
