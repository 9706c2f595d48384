"""The range in which a viewer should first show a channel."""

from dataclasses import dataclass

import numpy as np

from restore.arrays import Array

# Restoration makes a few peaks very high. Letting them set white would leave the specimen black.
_SHOWN_SHARE = 0.9995
# Of the highest value, where all but a few voxels are dark.
_LEAST_WHITE = 0.05
_BACKDROP_GREY = 0.5  # the share of full brightness at which a backdrop's brightest part is shown
_SAMPLED_VOXELS = 200_000  # of each block: that leaves 100 beyond the quantile that sets white


@dataclass
class DisplayRange:
    # Transmitted light is bright everywhere, and in a composite would turn all else white.
    is_backdrop: bool = False
    lowest: float = 0.0
    highest: float = 0.0
    _bright: float = 0.0
    _dark: float = np.inf

    def take_in(self, block: Array) -> None:
        self.lowest = float(np.fmin(self.lowest, np.fmin.reduce(block, axis=None)))
        self.highest = float(np.fmax(self.highest, np.fmax.reduce(block, axis=None)))
        sample = block[:, :: 1 + block.size // _SAMPLED_VOXELS]
        if (sample := sample[np.isfinite(sample)]).size:
            dark, bright = np.quantile(sample, (1 - _SHOWN_SHARE, _SHOWN_SHARE)).tolist()
            self._dark, self._bright = min(self._dark, dark), max(self._bright, bright)

    @property
    def black(self) -> float:
        return self._dark if self.is_backdrop and self._dark < self._bright else self.lowest

    @property
    def white(self) -> float:
        white = max(self._bright, _LEAST_WHITE * self.highest) or 1.0
        return self.black + (white - self.black) / _BACKDROP_GREY if self.is_backdrop else white
