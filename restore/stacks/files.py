"""Files as a script sees them: whole volumes, always with the shallowest plane first."""

import itertools
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from restore.arrays import Array
from restore.errors import InputError
from restore.stacks.colors import channels_in_use
from restore.stacks.inputs import find_inputs
from restore.stacks.output.writing import create_stack
from restore.stacks.reading import open_stack

logger = logging.getLogger(__name__)


class StackReader:
    """A stack in any file or folder that the command `restore` takes. It holds no file open, so it needs no closing.

    - `path`, `series`: as given. `name` is what a file of several images calls this one, or else empty.
    - `shape`: of one volume, as (Z, Y, X). `channels`, `times` and `positions` count the volumes.
    - `voxel_um`: the voxel size in µm, as (Z, Y, X), with None for each length that is unknown.
    - `frame_interval_s`: the seconds between time points, or None.
    - `channel_names`: one for each channel, empty where it has none.
    - `fluorescence_channels`: the channels worth restoring, so neither brightfield nor an RGB file's unused colours.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        series: int | None = None,
        axes: str | None = None,
        voxel_um: Sequence[float | None] | None = None,
        z_order: str | None = None,
        skew_angle: float | None = None,
        skew_axis: str | None = None,
    ) -> None:
        """Read the description of the stack at `path`. One that cannot be restored, such as a line scan, is refused.

        - `series`: one image of a file that holds several, counted from 1 as `mmrestore info` does.
        - `axes` (such as "ZCYX"), `voxel_um` (Z, Y, X) and `z_order` ("shallow-first" or "deep-first") overrule the
          file.
        - `skew_angle` (in degrees), `skew_axis` ("x" or "y"): for a light sheet that was scanned at a tilt, as the
          options of those names. The Z of `voxel_um` is then the scan's step.
        """
        self._stack = open_stack(
            path,
            series=series,
            axes=axes,
            voxel_um=voxel_um,
            z_order=z_order,
            skew_angle=skew_angle,
            skew_axis=skew_axis,
        )
        self._stack.require_restorable()
        info = self._stack.info
        self.path, self.series, self.name = self._stack.path, series, info.name
        self.shape, self.channels, self.times, self.positions = info.shape, info.channels, info.times, info.positions
        self.voxel_um, self.frame_interval_s = info.voxel_um, info.frame_interval_s
        self.channel_names = tuple(map(info.channel_name, range(info.channels)))

    @cached_property
    def fluorescence_channels(self) -> tuple[int, ...]:
        """They are found when asked for, since an RGB file has to be read through for it."""
        optics = self._stack.info.channel_optics
        return tuple(index for index in channels_in_use(self._stack) if not optics(index).transmitted)

    @classmethod
    def each_in(cls, path: str | os.PathLike[str]) -> Iterator[Self]:
        """Give every stack that `restore` finds at `path`: the images of a LIF or CZI, or a folder's files."""
        for found in find_inputs([path], split_projects=True):
            if found.unfit:
                logger.warning("%s, series %s is left out: it %s", found.path, found.series, found.unfit)
            else:
                yield cls(found.path, series=found.series)

    def read(self, channel: int | str = 0, time: int = 0, position: int = 0) -> Array:
        """Read one volume (Z, Y, X) in the file's own type, with the shallowest plane first however the file has them.

        `channel`, `time` and `position` count from 0. A channel also goes by its name.
        """
        return self._in_order(self._stack.volume(*self._place(channel, time, position))[...])

    def _in_order(self, volume: Array) -> Array:
        return np.ascontiguousarray(volume[::-1]) if self._stack.info.deep_first else volume

    def _place(self, channel: int | str, time: int = 0, position: int = 0) -> tuple[int, int, int]:
        for axis, count, index in (("time", self.times, time), ("position", self.positions, position)):
            if index not in range(count):
                raise InputError(f"{self.path} has no {axis} {index}; give one from 0 to {count - 1}")
        return self._stack.channel_from_0(channel), time, position


class StackWriter:
    """A new file with the metadata of one that was read: voxel size, time step, optics, channel names and colours.

    Use it in a `with` block. The file appears when the block ends well with every volume written, or not at all.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        like: StackReader,
        channels: Sequence[int | str] | None = None,
        dtype: str = "float32",
        overwrite: bool = False,
    ) -> None:
        """A `path` that ends in `.ome.tif` gives OME-TIFF, one in `.zarr` OME-Zarr, and any other an ImageJ TIFF.

        - `like`: the stack whose shape, order of planes and metadata it gets.
        - `channels`: those of `like` that it holds, in this order; by default all.
        - `dtype`: "float32", "uint16" or "uint8". Integers are rounded and clipped, never rescaled.
        - `overwrite`: replace an earlier output. The files of `like`, and other programs' stacks, are never replaced.
        """
        self._like, stack = like, like._stack
        self._channels = [like._place(each)[0] for each in (range(like.channels) if channels is None else channels)]
        if not 0 < len(self._channels) == len(set(self._channels)):
            raise InputError(f"channels is {channels}; give at least one, and each only once")
        self._missing = set(itertools.product(self._channels, range(like.times), range(like.positions)))
        info = stack.info.with_channels(self._channels)
        self._file = create_stack(path, info, dtype=dtype, overwrite=overwrite, inputs=stack.files)
        self._open: ExitStack | None = None

    def __enter__(self) -> Self:
        self._open = ExitStack()
        self._blocks = self._open.enter_context(self._file)
        self._open.push(self._require_complete)
        return self

    def __exit__(self, *failure: Any) -> None:
        opened, self._open = self._open, None
        if opened:
            opened.__exit__(*failure)

    def write(self, volume: ArrayLike, channel: int | str = 0, time: int = 0, position: int = 0) -> None:
        """Put in a `volume` (Z, Y, X) as `read` gives it, at the `channel`, `time` and `position` it has in `like`."""
        place, values = self._like._place(channel, time, position), np.array(volume, copy=None, ndmin=3)
        if not self._open:
            raise InputError("this StackWriter is not open; write inside `with restore.StackWriter(...) as output:`")
        if place not in self._missing:
            raise InputError(f"{_words(place)} is written already or not among `channels`; write each volume once")
        if values.shape != self._like.shape:
            raise InputError(f"the volume has shape {values.shape}; give one of {self._like.shape}, as it was read")
        self._blocks.write(self._like._in_order(values), self._channels.index(place[0]), time, position)
        self._missing.remove(place)

    def _require_complete(self, failure: object, *_: object) -> None:
        if self._missing and not failure:
            raise InputError(f"{_words(min(self._missing))} was not written; write every volume, or give `channels`")


def _words(place: tuple[int, int, int]) -> str:
    return "channel {}, time {}, position {}".format(*place)
