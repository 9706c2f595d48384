"""What every kind of PSF can do."""

from abc import ABC, abstractmethod
from typing import Any

from psf.field import Field
from psf.sampling import VoxelSize
from restore.arrays import Array, Shape
from restore.estimation.detector.estimate import Detector


class Psf(ABC):
    """A blur that can be sampled for a stack of any shape, and that `restore.deconvolve` takes."""

    detector: Detector | None = None
    """What the beads that it was fitted to showed of the detector."""
    over_field: Field | None = None
    """How it changes over Y and X. Its `kernels` are then those of the field's mean."""

    @abstractmethod
    def kernels(self, shape: Shape, voxel_um: VoxelSize, depth_offset_um: float = 0.0) -> Array:
        """Give float32 kernels (Z or 1, KZ, KY, KX) of odd sizes, for a stack of this `shape` and `voxel_um` (Z, Y, X).

        `depth_offset_um` is the depth of its first and shallowest plane, in µm.
        """

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Give a few facts, fit for JSON."""
