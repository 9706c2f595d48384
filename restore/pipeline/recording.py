"""A stack as the pipeline sees it: volumes that are read on demand, with the shallowest plane first."""

import itertools
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from restore.arrays import Array, Region, Shape, Volume, digest
from restore.damage import Screening, screen
from restore.errors import InputError
from restore.estimation.detector.agreement import NoiseSample, sample_noise
from restore.stacks import Stack, StackInfo
from restore.stacks.colors import channels_in_use
from restore.stacks.info import VoxelSize
from restore.stacks.skew import Skew
from restore.windows import Window

# Of the greatest contrast. A frame or a stack with less does not show the specimen.
_LIT_CONTRAST = 0.25

Frame = tuple[int, int]  # a time point and a position


@dataclass(frozen=True)
class Survey:
    """What a channel's typical frame shows. One that holds a single value has no noise to compare."""

    contrast: float
    noise: NoiseSample | None


class Recording:
    """It remembers what was found in it, so that calibrating and restoring look through it only once."""

    def __init__(self, stack: Stack, name: str = "") -> None:
        self.stack, self.info, self.name = stack, stack.info, name or str(stack.path)
        self.whole: Region = cast(Region, tuple(slice(0, length) for length in self.info.shape))
        self.screened: dict[tuple[int, Frame], Screening] = {}
        self.surveys: dict[int, Survey] = {}

    @classmethod
    def of_arrays(cls, channels: Sequence[Any], voxel_um: VoxelSize | None) -> Self:
        """Take one array for each channel, or anything that is sliced like one."""
        arrays = [each if isinstance(getattr(each, "dtype", 0), np.dtype) else np.asarray(each) for each in channels]
        for array in arrays:
            if len(array.shape) not in (2, 3) or not all(array.shape) or array.dtype.kind not in "uif":
                raise InputError(
                    f"the stack is {array.dtype} of shape {array.shape}; give real numbers as Z, Y, X or Y, X"
                )
            if array.shape != arrays[0].shape:
                raise InputError(
                    f"the beads have shape {array.shape}; give a channel of the stack, of {arrays[0].shape}"
                )
        shape, voxel = cast(Shape, (1, *arrays[0].shape)[-3:]), (None,) * 3 if voxel_um is None else voxel_um
        if len(voxel) != 3:
            raise InputError(f"voxel_um is {voxel_um}; give three lengths in µm, as (Z, Y, X)")
        sizes = cast(VoxelSize, tuple(None if size is None else float(size) for size in voxel))
        table = np.arange(len(arrays) * shape[0]).reshape(1, 1, len(arrays), -1)
        info = StackInfo(shape=shape, channels=len(arrays), voxel_um=sizes)
        return cls(Stack(Path("the stack"), (), info, _ArrayPlanes(arrays, shape), table))

    def skewed(self, angle_deg: float | None, axis: str | None) -> Self:
        if angle_deg is None and not axis:
            return self
        return type(self)(replace(self.stack, info=self.info.skewed(angle_deg, axis)), self.name)

    def skewed_like(self, skew: Skew | None) -> Self:
        """Take a calibration's skew, unless the file or an option has a say."""
        return self.skewed(skew.angle_deg, skew.axis) if skew and "skew" not in self.info.sources else self

    def frames(self, times: Sequence[int] | None = None) -> list[Frame]:
        """List the time points of each position, in the order of the output."""
        pairs = itertools.product(range(self.info.positions), times or range(self.info.times))
        return [(time, position) for position, time in pairs]

    def upright(self, region: Region) -> Region:
        """Turn a region as the file counts its planes into one from the shallowest plane, or the other way."""
        planes, z = self.info.shape[0], region[0]
        return (slice(planes - z.stop, planes - z.start), *region[1:]) if self.info.deep_first else region

    def volume(self, channel: int, frame: Frame, region: Region | None = None) -> Volume:
        recorded = self.stack.volume(channel, *frame)
        return Window(recorded, self.upright(region or self.whole), reverse=self.info.deep_first)

    def select(
        self, asked: Sequence[int], beads: int | None, fluorescent: Container[int] = ()
    ) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Split the channels to write into those to restore, and those of transmitted light, which are copied."""
        written = sorted(set(asked)) or [index for index in channels_in_use(self.stack) if index != beads]
        if not written:
            raise InputError(
                f"{self.name} has no channel but the beads; add --channel 1 to restore the beads themselves"
            )
        copied = [
            index for index in written if self.info.channel_optics(index).transmitted and index not in fluorescent
        ]
        return tuple(index for index in written if index not in copied), tuple(copied)

    def screened_frame(self, channel: int, frame: Frame, mends: bool, region: Region | None = None) -> Screening:
        known = self.screened if region in (None, self.whole) else {}
        if (channel, frame) not in known:
            known[channel, frame] = screen(self.volume(channel, frame, region), nan_only=not mends)
        return known[channel, frame]

    def screenings(
        self, channel: int, mends: bool, times: Sequence[int] | None = None, region: Region | None = None
    ) -> list[Screening]:
        """Look through each frame for damage. Unless it `mends`, only NaN is left out."""
        found = [self.screened_frame(channel, frame, mends, region) for frame in self.frames(times)]
        blank = [frame for frame in found if frame.only_value is not None]
        # Among frames that were recorded, one of a single value was not.
        for each in blank if mends and len(blank) < len(found) else ():
            each.leave_out_all()
        return found

    def digest(self, channels: Iterable[int], beads: int | None, mends: bool) -> str:
        """Digest what a calibration goes by, with the means that screening took standing for the voxels."""
        frames = [frame for channel in channels for frame in self.screenings(channel, mends)]
        frames += [] if beads is None else [self.screened_frame(beads, (0, 0), True)]
        info, cells = self.info, [digest(each.cells) for each in frames]
        return repr((info.shape, info.deep_first, info.voxel_um, info.skew, info.optics, cells))

    def survey(self, channel: int, mends: bool) -> Survey:
        if channel not in self.surveys:
            self.surveys[channel] = survey_of(self.screenings(channel, mends))
        return self.surveys[channel]


def survey_of(frames: Sequence[Screening]) -> Survey:
    frame = typical(frames)
    return Survey(frame.contrast, sample_noise(frame.volume) if frame.only_value is None and frame.planes else None)


def typical(frames: Sequence[Screening]) -> Screening:
    """Pick a middling one of the frames that show the specimen, which may come late or bleach."""
    recorded = [frame for frame in frames if frame.planes] or frames
    return recorded[spread_by_contrast([frame.contrast for frame in recorded], 1)[0]]


def spread_by_contrast(contrasts: Sequence[float], most: int) -> list[int]:
    """Give the indices of up to `most` that are lit, at even ranks of their contrast."""
    least = _LIT_CONTRAST * max(contrasts)
    lit = [index for index in sorted(range(len(contrasts)), key=contrasts.__getitem__) if contrasts[index] >= least]
    count = min(most, len(lit))
    return [lit[(len(lit) * (2 * rank + 1) - 1) // (2 * count)] for rank in range(count)]


class _ArrayPlanes:
    def __init__(self, channels: Sequence[Any], shape: Shape) -> None:
        self._channels, (self._depth, self.height, self.width) = channels, shape
        self.dtype = np.result_type(*(each.dtype for each in channels))

    def read(self, numbers: Sequence[int], rows: range, columns: range) -> Array:
        """The planes are of one channel, at even steps."""
        array, first = self._channels[numbers[0] // self._depth], numbers[0] % self._depth
        step = numbers[1] - numbers[0] if len(numbers) > 1 else 1
        area = (slice(run.start, run.stop) for run in (rows, columns))
        planes = [slice(first, first + step * len(numbers), step)] * (len(array.shape) == 3)
        return np.array(array[*planes, *area], self.dtype, copy=None, ndmin=3)
