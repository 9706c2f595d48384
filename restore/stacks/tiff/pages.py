"""Reading a rectangle of a TIFF page: only the rows, strips or tiles that it touches."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from restore.arrays import Array
from restore.errors import InputError
from restore.text import printable

# Whole rows are read and then cropped, this many bytes at a time.
_BAND_BYTES = 2**24


@dataclass(frozen=True)
class Encoding:
    """What the pages of one kind have in common. Pages whose encodings compare equal can share a stack."""

    height: int
    width: int
    depth: int
    separate_samples: int
    interleaved_samples: int
    dtype: np.dtype[Any]
    byte_order: Literal["<", ">"] = field(compare=False)
    block_shape: tuple[int, int, int] = field(compare=False)
    decode: Callable[..., Any] = field(compare=False)
    reduced: bool = False  # a thumbnail, or a lower level of a pyramid

    @property
    def planes(self) -> int:
        return self.depth * self.separate_samples * self.interleaved_samples

    @property
    def nbytes(self) -> int:
        return self.planes * self.height * self.width * self.dtype.itemsize

    @property
    def block_counts(self) -> tuple[int, ...]:
        sizes = (self.depth, self.height, self.width)
        return (self.separate_samples, *(-(-size // step) for size, step in zip(sizes, self.block_shape, strict=True)))


@dataclass(frozen=True, slots=True)
class Page:
    """Where a page's pixels are: from `start` on as they would lie in memory, or else in `blocks`."""

    path: Path
    encoding: Encoding
    start: int = 0
    blocks: Array | None = None  # a row of offset and length for each strip or tile; zeros for an empty tile
    jpeg_tables: bytes | None = None

    def repeated(self, count: int, file_size: int) -> list["Page"]:
        """Give this page and those that follow it without a directory, as far as the file holds them."""
        step = self.encoding.nbytes
        count = 1 if self.blocks is not None else min(count, (file_size - self.start) // step)
        return [replace(self, start=self.start + index * step) for index in range(count)]

    def read(self, plane: int, rows: range, columns: range, out: Array) -> None:
        encoding = self.encoding
        layer, sample = divmod(plane, encoding.interleaved_samples)
        # Opening costs microseconds, and spares us locks and any limit on open files.
        with self.path.open("rb") as file:
            if self.blocks is None:
                self._read_rows(file, layer, sample, rows, columns, out)
            else:
                self._read_blocks(file, self.blocks, layer, sample, rows, columns, out)

    def _read_rows(self, file: BinaryIO, layer: int, sample: int, rows: range, columns: range, out: Array) -> None:
        encoding = self.encoding
        row_shape = (encoding.width, encoding.interleaved_samples)
        row_bytes = math.prod(row_shape) * encoding.dtype.itemsize
        file.seek(self.start + (layer * encoding.height + rows.start) * row_bytes)
        step = max(1, _BAND_BYTES // row_bytes)
        for first in range(0, len(rows), step):
            count = min(step, len(rows) - first)
            band = np.frombuffer(file.read(count * row_bytes), encoding.dtype.newbyteorder(encoding.byte_order))
            out[first : first + count] = band.reshape(count, *row_shape)[:, columns.start : columns.stop, sample]

    def _read_blocks(
        self, file: BinaryIO, blocks: Array, layer: int, sample: int, rows: range, columns: range, out: Array
    ) -> None:
        encoding = self.encoding
        depth, height, width = encoding.block_shape
        _, deep, down, across = encoding.block_counts
        separate, z = divmod(layer, encoding.depth)
        for top in range(rows.start // height * height, rows.stop, height):
            for left in range(columns.start // width * width, columns.stop, width):
                index = ((separate * deep + z // depth) * down + top // height) * across + left // width
                offset, length = blocks[index].tolist()
                y, x = max(rows.start, top), max(columns.start, left)
                bottom, right = min(rows.stop, top + height), min(columns.stop, left + width)
                target = out[y - rows.start : bottom - rows.start, x - columns.start : right - columns.start]
                if not length:
                    target.fill(0)
                    continue
                file.seek(offset)
                block = encoding.decode(file.read(length), index, jpegtables=self.jpeg_tables)[0]
                target[...] = block[z % depth, y - top : bottom - top, x - left : right - left, sample]


class PagePlanes:
    """The planes of pages that are alike, numbered page by page."""

    def __init__(self, pages: Sequence[Page]) -> None:
        self.pages = pages
        encoding = pages[0].encoding
        self.height, self.width, self.dtype = encoding.height, encoding.width, encoding.dtype

    def read(self, planes: Sequence[int], rows: range, columns: range) -> Array:
        result = np.empty((len(planes), len(rows), len(columns)), self.dtype)
        for out, number in zip(result, planes, strict=True):
            index, plane = divmod(number, self.pages[0].encoding.planes)
            page = self.pages[index]
            try:
                page.read(plane, rows, columns, out)
            except MemoryError:
                raise
            except Exception as error:  # each codec has exceptions of its own
                raise InputError(
                    f"{printable(page.path)} is damaged or cannot be decoded at plane {number + 1} "
                    f"({printable(error)[:120]}); copy it again, or save it uncompressed"
                ) from error
        return result
