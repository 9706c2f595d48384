"""Tell from the pixels around it whether a constant region was filled in, or a detector could have read it."""

import numpy as np

from restore.arrays import Array
from restore.damage.masks import count, widened
from restore.damage.proof import SIGNIFICANT, TRACE

# Of the pixels around a region. If more read its value, or nearly, then the detector can have read all of it.
_MOST_ALIKE = 1 / 3
# Of the pixels beside a fill, the share that lie nearer to its value than the next do. Without mixing it is a half.
_MIXED = 2 / 3


class Outline:
    """It outlines the regions of a value at which the detector does not clip. Noise would stray in and out of them."""

    def __init__(self, value: float) -> None:
        self.value = value
        self._area = self._around = self._alike = self._strays = self._planes = self._nearer = self._pairs = 0
        self._has_corner = False

    def add(self, plane: Array, region: Array) -> None:
        self._area += (area := count(region))
        if 0 < area < region.size:
            band = widened(widened(region)) & ~region
            self._around += count(band)
            # Where noise was rounded or filtered away, the next whole number is as flat.
            flat, away = plane[band] == np.roll(plane, 1, axis=1)[band], np.abs(plane[band] - np.float64(self.value))
            self._alike += count(away <= flat)
            inside = region[:-2, 1:-1] & region[2:, 1:-1] & region[1:-1, :-2] & region[1:-1, 2:]
            self._strays += count(inside & ~region[1:-1, 1:-1])
            self._planes += 1
            self._has_corner |= bool(region[[0, -1]][:, [0, -1]].any())
            self._vote(plane, region)

    @property
    def is_fill(self) -> bool:
        # Weak noise leaves a square or two constant by chance.
        alone = self._alike <= min(_MOST_ALIKE * self._around, self._area) and self._strays <= self._planes
        # Values lead up to a fill only where a frame was moved or turned. Elsewhere that is a plateau of the specimen.
        return alone and self._area > SIGNIFICANT**2 and (self._has_corner or not self.is_mixed)

    @property
    def is_mixed(self) -> bool:
        """Tell whether interpolation has mixed the fill into the pixels beside it."""
        return self._nearer > _MIXED * self._pairs

    def _vote(self, plane: Array, region: Array) -> None:
        for quarters in range(4):
            values, inside = np.rot90(plane, quarters), np.rot90(region, quarters)
            y, x = np.nonzero(inside[:-2] & ~inside[1:-1] & ~inside[2:])
            first, second = (np.abs(values[y + step, x] - np.float64(self.value)) for step in (1, 2))
            self._nearer += count(first < second)
            self._pairs += count(first != second)


class LowestOutline(Outline):
    """It outlines the least value. A specimen that fades to darkness passes through those within `noise` of it."""

    def __init__(self, value: float, noise: float) -> None:
        super().__init__(value)
        # Real darkness reads zero, as a count or as a clip, so zeros need the wider berth.
        self._near, self._others = value + (SIGNIFICANT if value == 0 else 2) * noise, 0

    def add(self, plane: Array, region: Array) -> None:
        area = count(region)
        near = count(plane <= self._near) - area
        self._area, self._others = self._area + area, self._others + region.size - area
        # So does the interpolated rim of a frame that was moved, which every row and column crosses only once.
        if 0 < area < region.size and _is_convex(~region):
            rim = widened(region) & ~region
            on_rim = count(plane[rim] <= self._near)
            self._around, self._alike, near = self._around + count(rim), self._alike + on_rim, near - on_rim
            self._vote(plane, region)
        self._strays += near

    @property
    def is_fill(self) -> bool:
        apart = self._strays <= TRACE * min(self._area, self._others) and self._alike <= _MOST_ALIKE * self._around
        return apart and self._area > SIGNIFICANT


def _is_convex(frame: Array) -> bool:
    return all(
        count(lines[:, 1:] > lines[:, :-1]) + count(lines[:, 0]) == count(np.asarray(lines.any(axis=1)))
        for lines in (frame, frame.T)
    )
