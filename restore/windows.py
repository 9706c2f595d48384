"""A part of a volume, or a volume upside down, that is still read only on demand."""

import numpy as np

from restore.arrays import Array, Region, Volume
from restore.compute import threads


class Window:
    """A `region` of a volume. With `reverse` its last plane comes first; the region is counted as in the volume."""

    def __init__(self, volume: Volume, region: Region = (slice(None),) * 3, *, reverse: bool = False) -> None:
        self._volume, self._reverse = volume, reverse
        self._indices = [range(length)[part] for length, part in zip(volume.shape, region, strict=True)]
        self.shape, self.dtype = tuple(map(len, self._indices)), np.dtype(volume.dtype)

    def __getitem__(self, region: Region, /) -> Array:
        threads.pulse()
        order = slice(None, None, -1 if self._reverse else 1)
        picks = self._indices[0][order][region[0]][order], self._indices[1][region[1]], self._indices[2][region[2]]
        z, y, x = (slice(pick.start, pick.stop, pick.step) for pick in picks)
        return np.asarray(self._volume[z, y, x])[order]
