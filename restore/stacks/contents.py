"""What a reader of one format hands over: planes, how they are arranged, and what the file says about them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from restore.arrays import Array
from restore.errors import InputError
from restore.stacks import limits
from restore.stacks.info import Color, RecordedOptics, ZOrder, chosen
from restore.stacks.skew import Skew
from restore.stacks.tiff.pages import Page, PagePlanes

UNNAMED = "?"  # the letter of an axis whose meaning the file does not give
LOST = -1  # in place of a plane's number, where the file should hold one and does not
TRUNCATED = "is truncated"


class Planes(Protocol):
    height: int
    width: int
    dtype: np.dtype[Any]

    def read(self, planes: Sequence[int], rows: range, columns: range) -> Array:
        """Give (plane, row, column) in `dtype`, for planes by their numbers in the table.

        The ranges have a step of 1.
        """


@dataclass(frozen=True)
class Metadata:
    """What one part of a file says."""

    source: str
    z_um: float | None = None
    y_um: float | None = None
    x_um: float | None = None
    frame_interval_s: float | None = None
    channel_names: tuple[str, ...] = ()
    channel_colors: tuple[Color | None, ...] = ()
    optics: tuple[RecordedOptics, ...] = ()
    position_names: tuple[str, ...] = ()
    z_order: ZOrder | None = None
    skew: Skew | None = None
    acquired: str | None = None
    objective: str | None = None

    def with_channels(self, indices: Sequence[int]) -> Self:
        """Describe a stack that holds these channels, counted from 0."""
        names, colors = chosen(self.channel_names, indices), chosen(self.channel_colors, indices)
        return replace(self, channel_names=names, channel_colors=colors, optics=chosen(self.optics, indices))


@dataclass(frozen=True, kw_only=True)
class Contents:
    format: str
    planes: Planes
    table: Array  # the number of each plane, or LOST, in the order in which they are stored
    axes: str  # for each axis of the table, one of P, T, Z, C or UNNAMED
    files: tuple[Path, ...]  # those with its planes
    companions: tuple[Path, ...] = ()  # those that only describe it
    metadata: tuple[Metadata, ...] = ()  # the most trusted first
    notes: tuple[str, ...] = ()  # what was assumed
    warnings: tuple[str, ...] = ()  # what is amiss, or was left out
    # These complete "NAME ...". --axes settles a doubt; damage needs --axes with every length spelled out.
    doubt: str = ""
    damage: str = ""
    unfit: str = ""  # why it can be read but not restored
    name: str = ""  # among the file's images
    is_scene: bool = False  # the file's other images are other places in the same experiment
    reader_bytes: int = 0  # what its library holds, beyond what reading a TIFF takes
    rgb: bool = False  # the last axis is red, green and blue


def checked_count(sizes: Sequence[int], name: str) -> int:
    """Say how many planes a header claims, if it may."""
    if any(size < 1 for size in sizes):
        raise InputError(f"{name} is damaged: its header gives an axis the length {min(sizes)}; copy it again")
    limits.PLANES.check(math.prod(sizes), name)
    return math.prod(sizes)


def numbered(lengths: Sequence[int]) -> Array:
    """Give the table of planes that are numbered in the order of these axes, the last fastest."""
    return np.arange(math.prod(lengths)).reshape(lengths)


def arrange_pages(
    format_: str, name: str, pages: Sequence[Page | None], axes: str, sizes: Sequence[int], truncated: bool = False
) -> Contents:
    """Lay pages out along the axes, last axis fastest. Samples within a page become channels."""
    count = checked_count(sizes, name)
    present = [page for page in pages if page]
    if not present:
        raise InputError(f"{name} is truncated or damaged: not one plane of it is whole; copy it again")
    encoding = present[0].encoding
    if any(page.encoding is not encoding and page.encoding != encoding for page in present):
        raise InputError(f"{name} has planes of different sizes or types; save each stack in a file of its own")
    doubt = ""
    if len(pages) > count:
        doubt = f"holds {len(pages)} pages, but its {format_} header describes {count}"
        axes, sizes, count = UNNAMED, [len(pages)], len(pages)
    limits.PLANES.check(count * encoding.planes, name)
    table = np.full((count, encoding.planes), LOST)
    places = [index for index, page in enumerate(pages) if page]
    table[places] = numbered((len(present), encoding.planes))
    return Contents(
        format=format_,
        planes=PagePlanes(present),
        table=table.reshape(*sizes, encoding.separate_samples, encoding.depth, encoding.interleaved_samples),
        axes=axes + "CZC",
        files=tuple(dict.fromkeys(page.path for page in present)),
        doubt=doubt,
        damage=TRUNCATED if truncated else "",
        rgb=encoding.interleaved_samples == 3,
    )
