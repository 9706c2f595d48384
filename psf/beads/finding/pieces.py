"""Walk through a volume of any size in overlapping blocks, holding a bounded part of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import cast

import numpy as np

from psf.beads.finding.gaps import fill_gaps
from psf.sampling import plane_depths
from restore.arrays import Array, Shape, Triple, Volume
from restore.damage import Screening, Sharpness, screen
from restore.damage.stretches import even_spans
from restore.estimation.clipping import gaps
from restore.geometry.shear import Shear, Straightened
from restore.windows import Window

BLOCK_SHAPE = (64, 256, 256)  # 16 MiB of float32: small enough to filter in memory, and large beside a bead's margin
# Files store whole rows, so the blocks that lie side by side are read at once, up to this much.
READ_BYTES = 96 * 2**20
# The PSF is still to be found, so the stack is held against a Gaussian whose FWHM is 2.5 voxels.
_SHARPEST = Sharpness.of(2.0 ** -(((np.indices((1, 9, 9, 9))[1:] - 4) / 1.25) ** 2).sum(axis=0))


@dataclass(frozen=True, eq=False)
class BeadStack:
    volume: Volume
    voxel_um: Triple
    depth_offset_um: float = 0.0
    """The depth of the shallowest plane."""
    memory_bytes: int | None = None
    deep_first: bool = False
    """Of the recording. Once it is `screened`, the volume starts at the shallowest plane."""
    ceiling: float = np.inf
    """The largest value that the recording's type can hold."""
    shear: Shear | None = None
    """Set if the beads were scanned at a tilt. The voxel is upright, and so is the volume once it is `screened`."""

    @property
    def recorded(self) -> Volume:
        """Give the volume as the camera saw it."""
        return self.volume.recorded if isinstance(self.volume, Straightened) else self.volume

    @property
    def extent_um(self) -> tuple[float, float]:
        return self.recorded.shape[1] * self.voxel_um[1], self.recorded.shape[2] * self.voxel_um[2]

    @property
    def depths_um(self) -> Array:
        """Span the stack's depth in steps of a plane."""
        planes = self.volume.shape[0]
        if self.shear:
            planes = 1 + round(self.shear.deepest_um(cast(Shape, self.recorded.shape)) / self.voxel_um[0])
        return plane_depths(planes, self.voxel_um[0], self.depth_offset_um)

    def depth_um(self, position: Array) -> float:
        if not self.shear:
            return self.depth_offset_um + float(position[0]) * self.voxel_um[0]
        axis = self.shear.axis
        return self.depth_offset_um + float(
            self.shear.depths_um(self.as_recorded(position)[axis], self.recorded.shape[axis])
        )

    def as_recorded(self, position: Array) -> Array:
        """Give the plane, and the camera's row and column, at which a position of the screened volume is in focus."""
        if not self.shear:
            return position
        offset = self.shear.offsets(position[0], cast(Shape, self.recorded.shape))
        return np.asarray(position - offset * np.eye(3)[self.shear.axis])

    def in_view_um(self, position: Array) -> Array:
        """Give the same as Y and X from the middle of the camera."""
        return np.asarray((self.as_recorded(position)[1:] + 0.5) * self.voxel_um[1:] - np.divide(self.extent_um, 2))

    def screened(self) -> tuple["BeadStack", Screening]:
        found, dtype = screen(self.volume).seen_through(_SHARPEST), self.volume.dtype
        volume = Window(found.volume, reverse=True) if self.deep_first else found.volume
        volume = Straightened(volume, self.shear) if self.shear else volume
        return replace(self, volume=volume, ceiling=np.iinfo(dtype).max if dtype.kind in "iu" else np.inf), found

    def read_around(self, low: Sequence[float] | Array, high: Sequence[float] | Array) -> tuple[Array, Array]:
        """Give the corner and a float32 copy of the voxels from `low` to `high`, as far as they exist. Gaps are NaN."""
        start = np.maximum(np.floor(low), 0).astype(int)
        stop = np.minimum(np.ceil(high) + 1, self.volume.shape).astype(int)
        return start, _read(self.volume, start, stop).astype(np.float32)

    def read_for_resampling(self, centre: Array, offsets_um: Sequence[Array]) -> tuple[Array, Array, list[Array]]:
        """Read around these Z, Y and X offsets from a `centre` in voxels, and give their indices in what was read."""
        places = [at + axis / step for at, axis, step in zip(centre, offsets_um, self.voxel_um, strict=True)]
        # `restore.operators.filters.resample` reaches four voxels.
        corner, values = self.read_around([axis[0] - 4 for axis in places], [axis[-1] + 4 for axis in places])
        return corner, values, [axis - first for axis, first in zip(places, corner, strict=True)]


@dataclass(frozen=True)
class Block:
    values: Array
    """With stand-ins where there is no measurement."""
    missing: Array | None
    """Where that is so, if anywhere."""
    blank: Array | None
    """Where the stand-ins are mere background, since the gap is too wide to bridge."""
    corner: Array
    """Where values[0, 0, 0] lies in the volume."""
    own: tuple[Array, Array]
    """The start and stop, within the block, of the part that belongs to no other block."""
    ceiling: float
    """The largest value that the volume's type can hold."""

    def owns(self, positions: Array) -> Array:
        return np.asarray(((positions >= self.own[0]) & (positions < self.own[1])).all(1))


def blocks(stack: BeadStack, margin: Array) -> Iterator[Block]:
    volume, shape = stack.volume, np.array(stack.volume.shape)
    block_bytes = np.minimum(shape, BLOCK_SHAPE + 2 * margin).prod() * volume.dtype.itemsize
    at_once = max(min(READ_BYTES, (stack.memory_bytes or 8 * READ_BYTES) // 8) // block_bytes, 1)
    planes, rows, columns = map(even_spans, shape, BLOCK_SHAPE)
    for z, y, first in product(planes, rows, range(0, len(columns), at_once)):
        spans = np.array([(z, y, x) for x in columns[first : first + at_once]])
        lows, highs = np.maximum(spans[..., 0] - margin, 0), np.minimum(spans[..., 1] + margin, shape)
        band = _read(volume, lows[0], highs[-1])
        for span, low, high in zip(spans, lows, highs, strict=True):
            values = band[:, :, low[2] - lows[0, 2] : high[2] - lows[0, 2]].astype(np.float32)
            missing = gaps(values) if volume.dtype.kind == "f" else None
            blank = None if missing is None else fill_gaps(values)
            yield Block(values, missing, blank, low, (span[:, 0] - low, span[:, 1] - low), stack.ceiling)
        del band


def _read(volume: Volume, start: Array, stop: Array) -> Array:
    z, y, x = (slice(int(first), int(last)) for first, last in zip(start, stop, strict=True))
    return np.asarray(volume[z, y, x])


def cut_windows(values: Array, centres: Array, radii: Array) -> tuple[Array, Array]:
    """Cut a box around each centre, and say which of its voxels exist; the others repeat the border."""
    windows = np.empty((len(centres), *(2 * radii + 1)), np.float32)
    inside = np.zeros(windows.shape, bool)
    for window, exists, centre in zip(windows, inside, centres, strict=True):
        low, high = np.maximum(centre - radii, 0), np.minimum(centre + radii + 1, values.shape)
        before, after = low - (centre - radii), centre + radii + 1 - high
        part = values[tuple(map(slice, low, high))]
        window[...] = part if part.shape == window.shape else np.pad(part, np.stack([before, after], 1), "edge")
        exists[tuple(map(slice, before, before + high - low))] = True
    return windows, inside
