"""A PSF as a restoration used it, which no later run alters."""

from typing import Any

from psf.model import Psf
from psf.sampling import VoxelSize
from restore.arrays import Array, Shape
from restore.estimation.adjustment import Adjustment


class FinalPsf(Psf):
    def __init__(self, model: Psf, adjustment: Adjustment) -> None:
        self.model, self.adjustment, self.detector = model, adjustment, model.detector

    def kernels(self, shape: Shape, voxel_um: VoxelSize, depth_offset_um: float = 0.0) -> Array:
        return self.adjustment(self.model.kernels(shape, voxel_um, depth_offset_um))

    def summary(self) -> dict[str, Any]:
        return self.model.summary()
