"""The range in which a viewer should first show a channel."""

from dataclasses import dataclass

import numpy as np

from restore.arrays import Array

# Restoration makes a few peaks very high. Letting them set white would leave the specimen black.
_SHOWN_SHARE = 0.9995
# Of the highest value, where all but a few voxels are dark.
_LEAST_WHITE = 0.05
_SAMPLED_VOXELS = 200_000


@dataclass
class DisplayRange:
    lowest: float = 0.0
    highest: float = 0.0
    _bright: float = 0.0

    def take_in(self, block: Array) -> None:
        self.lowest = float(np.fmin(self.lowest, np.fmin.reduce(block, axis=None)))
        self.highest = float(np.fmax(self.highest, np.fmax.reduce(block, axis=None)))
        sample = block[:, :: 1 + block.size // _SAMPLED_VOXELS]
        if (sample := sample[np.isfinite(sample)]).size:
            self._bright = max(self._bright, float(np.quantile(sample, _SHOWN_SHARE)))

    @property
    def white(self) -> float:
        return max(self._bright, _LEAST_WHITE * self.highest) or 1.0
