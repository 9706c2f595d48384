"""What every objective of a stack is built from."""

from dataclasses import dataclass, replace

import numpy as np

from restore.arrays import Array
from restore.operators.smoothing import smooth
from restore.operators.variation import Variation


@dataclass(frozen=True)
class Observation:
    """A stack less its offset and divided by `unit`, so that float32 suits intensities of any scale."""

    data: Array  # (Z, Y, X), as are the masks
    kernels: Array  # (Z or 1, KZ, KY, KX)
    unit: float = 1.0
    # The variance of a voxel is gain · its mean + floor.
    gain: float = 0.0
    floor: float = 1.0
    # True where a voxel has no say in the fit.
    excluded: Array | None = None
    # Those of them that were never recorded. The specimen is as little seen there as it is outside the stack.
    gaps: Array | None = None
    # How the PSF departs from `kernels` over the field.
    variation: Variation | None = None
    # The mean that the start goes by, if that is not to be the data's own.
    level: float | None = None
    # True where a voxel was clipped from below, at `clip`. A solve updates their `data` in place.
    clipped: Array | None = None
    clip: float = 0.0
    # The flat indices of the excluded voxels that are at least as bright as `ceiling`. Their `data` is updated too.
    saturated: Array | None = None
    ceiling: float = 0.0
    # The power of the noise at the scale of the PSF, over what its variance suggests.
    coarseness: float = 1.0
    # As in `Regularisation`: where a voxel's neighbour in the next plane lies.
    lean: tuple[int, int] = (0, 0)

    def censored(self, clipped: Array, clip: float) -> "Observation":
        """Mark these voxels as known only to be at most `clip`.

        They start dark, or as tails of the light beside them.
        """
        self.data[clipped] = min(clip, 0)
        np.copyto(self.data, np.minimum(mean := smooth(self.data, 1.0, self.lean), clip, out=mean), where=clipped)
        return replace(self, clipped=clipped, clip=clip)

    def without(self, hidden: Array) -> "Observation":
        """Exclude these voxels too. They take their neighbours' mean, so the start learns nothing from them."""
        excluded = hidden if self.excluded is None else hidden | self.excluded
        kept = (~excluded).astype(np.float32)
        share = smooth(kept, 1.0, self.lean)
        mean = smooth(np.multiply(kept, self.data, out=kept), 1.0, self.lean)
        surrounded = excluded & (share > 0.05)
        data = np.divide(mean, share, out=mean, where=surrounded)
        np.copyto(data, self.data, where=~surrounded)
        # Deep inside a saturated region what was recorded is still the best guess.
        np.maximum(data, 0, out=data, where=excluded & ~surrounded)
        return replace(self, data=data, excluded=excluded)
