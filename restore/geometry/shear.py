"""A skewed stack's planes in the objective's frame, where each lies a few pixels further along than the one before."""

import math
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from restore.arrays import Array, Region, Shape, Triple, Volume
from restore.errors import InputError
from restore.operators.differences import MOST_LEAN
from restore.operators.filters import resample
from restore.stacks import StackInfo
from restore.stacks.limits import KERNEL_VOXELS
from restore.stacks.skew import Skew

# In pixels. With more, hardly any of a specimen is seen in two planes, so a size is in the wrong unit.
_MOST_PIXELS = 100
_SINC_REACH = 4
# Of a kernel's light. So much may be cut from each end of the axis that shearing has lengthened.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Shear:
    # 1 for Y and 2 for X.
    axis: int
    # How far each plane lies along that axis from the one before, with the shallowest plane first.
    pixels: float
    # With the planes' distance along the optical axis for Z.
    voxel_um: Triple

    @classmethod
    def of(cls, info: StackInfo) -> Self | None:
        if not info.skew:
            return None
        step_um, y_um, x_um = info.voxel_um
        if not (step_um and y_um and x_um):
            raise InputError("a skewed stack needs its voxel size; give --voxel-size Z,Y,X with the scan's step for Z")
        return cls.for_scan(info.skew, (step_um, y_um, x_um), info.deep_first)

    @classmethod
    def for_scan(cls, skew: Skew, voxel_um: Triple, deep_first: bool) -> Self:
        """The Z of `voxel_um` is the scan's step."""
        axis, angle = "zyx".index(skew.axis), math.radians(abs(skew.angle_deg))
        pixels = voxel_um[0] * math.cos(angle) / voxel_um[axis]
        if pixels > _MOST_PIXELS:
            raise InputError(f"the scan's step would move each plane by {pixels:.0f} pixels; give --voxel-size in µm")
        sign = -1 if (skew.angle_deg < 0) != deep_first else 1
        return cls(axis, sign * pixels, (voxel_um[0] * math.sin(angle), voxel_um[1], voxel_um[2]))

    @property
    def angle(self) -> float:
        """Give the radians between the sheet and the scan."""
        return math.atan2(self.voxel_um[0], abs(self.pixels) * self.voxel_um[self.axis])

    @property
    def lean(self) -> tuple[int, int]:
        """Give the whole rows and columns by which the optical axis moves from one plane to the next."""
        whole = int(np.clip(round(-self.pixels), -MOST_LEAN, MOST_LEAN))
        return (whole, 0) if self.axis == 1 else (0, whole)

    def depths_um(self, pixels: Array, length: int) -> Array:
        """Give the depth of these rows or columns, of so many, below the one that is nearest to the objective."""
        from_top = length - 1 - pixels if self.pixels > 0 else pixels
        return np.asarray(from_top * self.voxel_um[self.axis] * math.sin(self.angle))

    def deepest_um(self, shape: Shape) -> float:
        return float(self.depths_um(np.arange(shape[self.axis]), shape[self.axis]).max())

    def straightened_shape(self, shape: Shape) -> Shape:
        lengths = list(shape)
        lengths[self.axis] += math.floor(abs(self.pixels) * shape[0])
        return cast(Shape, tuple(lengths))

    def offsets(self, planes: Array, shape: Shape) -> Array:
        """Give the straightened row or column of these planes' first. The two stacks have their middles in common."""
        spare = self.straightened_shape(shape)[self.axis] - shape[self.axis]
        return np.asarray(spare / 2 + self.pixels * (planes - shape[0] / 2))

    def as_recorded(self, kernels: Array) -> Array:
        """Shear upright kernels (any, KZ, KY, KX) onto the stack's own grid."""
        moved = _leaning(kernels, self.axis, -self.pixels).clip(0)
        return np.asarray(moved * (_sums(kernels) / _sums(moved)), np.float32)

    def departures_as_recorded(self, mean: Array, departures: Array) -> tuple[Array, Array]:
        """Shear an image and its departures, which keep their signs, to one size."""
        moved = _leaning(np.array([mean, *departures]), self.axis, -self.pixels)
        return moved[0], moved[1:]

    def upright(self, kernels: Array) -> Array:
        """Undo `as_recorded`."""
        return Shear(self.axis, -self.pixels, self.voxel_um).as_recorded(kernels)


class Straightened:
    """A skewed volume in the objective's frame, read on demand, with NaN where nothing was recorded.

    A raw image has no detail beyond its sampling, so a windowed sinc moves it without blurring it.
    """

    def __init__(self, volume: Volume, shear: Shear) -> None:
        self.recorded, self._shear = volume, shear
        self.shape, self.dtype = shear.straightened_shape(cast(Shape, volume.shape)), np.dtype(np.float32)

    def __getitem__(self, region: Region, /) -> Array:
        runs, axis = [range(length)[run] for length, run in zip(self.shape, region, strict=True)], self._shear.axis
        out, length = np.full(tuple(map(len, runs)), np.nan, np.float32), self.recorded.shape[axis]
        offsets = self._shear.offsets(np.array(runs[0]), cast(Shape, self.recorded.shape))
        for plane, z, offset in zip(out, runs[0], offsets, strict=True):
            places = np.array(runs[axis]) - offset
            if (recorded := (places > -0.5) & (places < length - 0.5)).any():
                first = max(int(places[recorded][0]) - _SINC_REACH, 0)
                part = [slice(z, z + 1), *region[1:]]
                part[axis] = slice(first, min(int(places[recorded][-1]) + _SINC_REACH + 1, length))
                values = np.array(self.recorded[cast(Region, tuple(part))], np.float32)
                np.moveaxis(plane, axis - 1, 0)[recorded] = np.moveaxis(
                    _with_gaps(values, axis, places[recorded] - first)[0], axis - 1, 0
                )
        return out


def _with_gaps(values: Array, axis: int, places: Array) -> Array:
    """Interpolate along one axis, such that a NaN spreads only to the places beside it."""
    gaps = np.isnan(values)
    if gaps.any():
        values[gaps] = 0 if gaps.all() else np.median(values[~gaps])
    moved = _along(values, axis, places)
    moved[gaps.take(places.astype(int), axis) | gaps.take(np.ceil(places).astype(int), axis, mode="clip")] = np.nan
    return moved


def _along(values: Array, axis: int, places: Array) -> Array:
    return resample(values, [places if each == axis else None for each in range(3)])


def _sums(kernels: Array) -> Array:
    return np.asarray(kernels.sum(axis=(1, 2, 3), keepdims=True))


def _leaning(kernels: Array, axis: int, pixels: float) -> Array:
    """Move each plane by so many `pixels` from the one before, about the middle one."""
    planes, length = kernels.shape[1], kernels.shape[1 + axis]
    radius = length // 2 + math.ceil(abs(pixels) * (planes // 2))
    KERNEL_VOXELS.check(kernels.size // length * (2 * radius + 1), "the sheared PSF")
    places = np.arange(-radius, radius + 1) + length // 2
    moved = np.stack([_along(kernels[:, z], axis, places - pixels * (z - planes // 2)) for z in range(planes)], axis=1)
    light = np.abs(np.moveaxis(moved, 1 + axis, 0)).sum(axis=(1, 2, 3), dtype=np.float64)
    spare = int(np.searchsorted(np.maximum(light.cumsum(), light[::-1].cumsum()), _NEGLIGIBLE * light.sum()))
    return moved.take(np.arange(min(spare, radius), len(light) - min(spare, radius)), 1 + axis)
