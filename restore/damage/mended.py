"""A volume as all later steps see it: NaN where there is no measurement, and the detector's patterns taken out."""

from dataclasses import dataclass, field

import numpy as np

from restore.arrays import Array, Region, Volume
from restore.damage.labels import Label, Labels
from restore.damage.odd_rows import MOST_PIXELS, moved_back

# A gap this many voxels wide is filled in from its two sides; what lies in a wider one would be made up.
WIDEST_BRIDGE = 2


@dataclass(frozen=True)
class Stripes:
    """The offsets of a block's rows or columns. They broadcast to its shape."""

    block: Region
    offsets: Array


@dataclass
class Mended:
    recorded: Volume
    labels: Labels = field(default_factory=Labels)
    stripes: list[Stripes] = field(default_factory=list)
    odd_row_shift: float = 0.0
    # Each plane's brightness over what it should be, and the value that no light gives.
    flicker: tuple[Array, float] | None = None
    # The greatest value, if several voxels hold it. No correction moves them off it, so that saturation still shows.
    ceiling: float = np.inf

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.recorded.shape, np.dtype(np.float32)

    def __getitem__(self, region: Region, /) -> Array:
        z, y, x = (slice(*part.indices(length)[:2]) for part, length in zip(region, self.shape, strict=True))
        if not self.odd_row_shift:
            return self._in_place((z, y, x))
        margin = MOST_PIXELS + 1
        start, stop = max(x.start - margin, 0), min(x.stop + margin, self.shape[2])
        missing = (0, 0), (0, 0), (margin - (x.start - start), margin - (stop - x.stop))
        wide = np.pad(self._in_place((z, y, slice(start, stop))), missing, constant_values=np.nan)
        values, odd = wide[:, :, margin:-margin].copy(), slice(1 - y.start % 2, None, 2)
        values[:, odd] = moved_back(wide[:, odd], self.odd_row_shift, self.ceiling)
        return values

    def finish(self, restored: Array, region: Region) -> Array:
        """Give the `restored` region with NaN where the recording has it, and zero in gaps too wide to bridge."""
        if not self.labels:
            return restored
        reach = WIDEST_BRIDGE
        z, y, x = (slice(part.start - reach, part.stop + reach) for part in region)
        labels, core = self.labels[z, y, x], (slice(reach, -reach),) * 3
        if not labels[core].any():
            return restored
        measured = labels < Label.DARK
        for axis, (part, length) in enumerate(zip((z, y, x), self.shape, strict=True)):
            along = np.moveaxis(measured, axis, 0)
            along[: max(-part.start, 0)] = along[length - part.start :] = False
        known = measured[core].copy()
        for axis in range(3):
            for before in range(1, reach + 1):
                for after in range(1, reach + 2 - before):
                    known |= _moved(measured, axis, -before) & _moved(measured, axis, after)
        return np.where(labels[core] == Label.NAN, np.float32(np.nan), restored * known)

    def _in_place(self, region: Region) -> Array:
        """Undo all patterns but the shift of the odd rows."""
        values = np.array(self.recorded[region], np.float32)
        for z, plane in enumerate(values if self.labels else (), region[0].start):
            plane[self.labels[slice(z, z + 1), *region[1:]][0] > Label.MEASURED] = np.nan
        if not (self.stripes or self.flicker):
            return values
        saturated = values == self.ceiling
        for stripes in self.stripes:
            low = [max(ours.start, its.start) for ours, its in zip(region, stripes.block, strict=True)]
            high = [min(ours.stop, its.stop) for ours, its in zip(region, stripes.block, strict=True)]
            if np.less(low, high).all():
                offsets = np.broadcast_to(stripes.offsets, [part.stop - part.start for part in stripes.block])
                values[_within(region, low, high)] -= offsets[_within(stripes.block, low, high)]
        if self.flicker:
            gains, dark = self.flicker
            values -= np.float32(dark)
            values /= gains[region[0], None, None]
            values += np.float32(dark)
        values[saturated] = self.ceiling
        return np.minimum(values, self.ceiling, out=values)


def _moved(padded: Array, axis: int, by: int) -> Array:
    starts = [WIDEST_BRIDGE + by * (index == axis) for index in range(3)]
    return padded[*(slice(start, start + n - 2 * WIDEST_BRIDGE) for start, n in zip(starts, padded.shape, strict=True))]


def _within(region: Region, low: list[int], high: list[int]) -> tuple[slice, ...]:
    return tuple(slice(a - part.start, b - part.start) for part, a, b in zip(region, low, high, strict=True))
