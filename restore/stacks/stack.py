"""An open stack, and its volumes, which read from the file only what is asked of them."""

import unicodedata
from dataclasses import dataclass
from pathlib import Path
from types import EllipsisType
from typing import Any, Self

import numpy as np

from restore.arrays import Array, Shape, Triple
from restore.errors import InputError
from restore.stacks.contents import Planes
from restore.stacks.info import StackInfo
from restore.text import printable


@dataclass(frozen=True, eq=False)
class LazyVolume:
    """One channel at one time and position, in the file's own sample type. Safe to read from several threads."""

    planes: Planes
    numbers: Array

    @property
    def shape(self) -> Shape:
        return (len(self.numbers), self.planes.height, self.planes.width)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.planes.dtype

    def __getitem__(self, region: tuple[slice | int, ...] | slice | int | EllipsisType, /) -> Array:
        parts = () if isinstance(region, EllipsisType) else region if isinstance(region, tuple) else (region,)
        parts += (slice(None),) * (3 - len(parts))
        picks = [range(size)[part] for size, part in zip(self.shape, parts, strict=True)]
        depths, rows, columns = (pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks)
        numbers = self.numbers[list(depths)].tolist()
        if numbers and rows and columns and rows.step == columns.step == 1:
            block = self.planes.read(numbers, rows, columns)
        else:
            # Plane by plane, so that a thinned-out view of a huge volume stays small.
            block = np.empty((len(depths), len(rows), len(columns)), self.dtype)
            for index, number in enumerate(numbers if block.size else []):
                plane = self.planes.read([number], _span(rows), _span(columns))[0]
                block[index] = plane[:: rows.step, :: columns.step]
        return block[tuple(slice(None) if isinstance(pick, range) else 0 for pick in picks)]

    def __array__(self, dtype: np.dtype[Any] | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)


def _span(indices: range) -> range:
    return range(min(indices), max(indices) + 1)


@dataclass(frozen=True, eq=False)
class Stack:
    path: Path
    files: tuple[Path, ...]  # all that the stack consists of, none of which an output may replace
    info: StackInfo
    planes: Planes
    table: Array  # plane numbers by position, time, channel and depth
    reader_bytes: int = 0  # what reading it takes, beyond what a TIFF does

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """There is nothing to release: a file is open only while it is being read."""

    def volume(self, channel: int = 0, time: int = 0, position: int = 0) -> LazyVolume:
        return LazyVolume(self.planes, self.table[position, time, channel])

    def channel_index(self, channel: str | int) -> int:
        """Give the index from 0 of a channel as a user gives it: by its number from 1, or by its name in any case."""
        info, wanted = self.info, str(channel).strip()
        if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= info.channels:
            return int(wanted) - 1
        matches = [index for index, name in enumerate(info.channel_names) if name and folded(name) == folded(wanted)]
        matches = [index for index in matches if info.channel_names[index] == wanted] or matches
        if len(matches) == 1:
            return matches[0]
        labels = [info.channel_label(index) for index in range(info.channels)]
        choices = ", ".join(labels if len(labels) <= 8 else [*labels[:6], "...", labels[-1]])
        cause = "more than one channel called" if matches else "no channel"
        cure = f"choose from {choices}" if info.channels > 1 else f"it has only channel {choices}"
        raise InputError(f"{printable(self.path)} has {cause} {printable(wanted)}; {cure}")

    def channel_from_0(self, channel: str | int) -> int:
        """Give the index of a channel as a script names it: by that index, or by its exact name."""
        names = tuple(map(self.info.channel_name, range(self.info.channels)))
        if isinstance(channel, str) and names.count(channel) != 1:
            raise InputError(f"{channel!r} is not one channel of {names}; give its index from 0")
        if not isinstance(channel, str) and channel not in range(len(names)):
            raise InputError(f"{self.path} has no channel {channel}; give one from 0 to {len(names) - 1}")
        return names.index(channel) if isinstance(channel, str) else int(channel)

    def require_restorable(self) -> None:
        if self.info.unfit:
            raise InputError(f"{printable(self.path)} {self.info.unfit}")

    def require_voxel_um(self) -> Triple:
        """Give the voxel size, which is never guessed. A single plane has no use for its Z, and gets 1."""
        z, y, x = self.info.voxel_um
        z = z or (1.0 if self.info.shape[0] == 1 else None)
        if z and y and x:
            return (z, y, x)
        sizes = dict(zip("ZYX", (z, y, x), strict=True))
        lacking = " in " + " and ".join(axis for axis, size in sizes.items() if not size) if z or y or x else ""
        example = ",".join(f"{size:.6g}" if size else axis for axis, size in sizes.items())
        raise InputError(
            f"{printable(self.path)} has no voxel size{lacking}; give it in µm with --voxel-size {example}"
        )


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()
