"""Planes that lie uncompressed in a file, at any strides."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from restore.arrays import Array
from restore.stacks.contents import checked_count
from restore.stacks.vendors.libraries import blamed_on, truncated

_BAND_BYTES = 2**24  # read at a time; a round figure that bounds memory
# To skip less than this between two rows is slower than to read it.
_LEAST_SKIP_BYTES = 2**15
NEVER_RECORDED = -1  # in place of a plane's first byte


def plane_starts(start: int, lengths: Sequence[int], strides: Sequence[int], name: str) -> Array:
    """Give the first byte of each plane, as an array of these lengths."""
    checked_count(lengths, name)
    steps = (stride * np.arange(length) for length, stride in zip(lengths, strides, strict=True))
    return np.asarray(sum(np.ix_(*steps), np.array(start)))


@dataclass(eq=False)
class StridedPlanes:
    path: Path
    starts: Array  # the first byte of each plane; one that was NEVER_RECORDED is read as zeros
    height: int
    width: int
    stored: np.dtype[Any]  # with the file's byte order
    strides: tuple[int, int]  # in bytes, from row to row and from column to column

    def __post_init__(self) -> None:
        if min(self.height, self.width, *self.strides) < 1:
            raise ValueError("its planes have no size")
        self.dtype = self.stored.newbyteorder("=")

    @property
    def end(self) -> int:
        """Give the least size of a file that holds them all."""
        return int(self.starts.max()) + self._span(self.height, self.width)

    def read(self, planes: Sequence[int], rows: range, columns: range) -> Array:
        result = np.zeros((len(planes), len(rows), len(columns)), self.dtype)
        gap = self.strides[0] - self._span(1, len(columns))
        step = 1 if gap > _LEAST_SKIP_BYTES else max(1, _BAND_BYTES // self.strides[0])
        with blamed_on(self.path), self._open() as file:
            for out, start in zip(result, self.starts.ravel()[list(planes)].tolist(), strict=True):
                for first in range(0, len(rows), step) if start != NEVER_RECORDED else ():
                    band = out[first : first + step]
                    file.seek(start + rows[first] * self.strides[0] + columns.start * self.strides[1])
                    data = file.read(length := self._span(*band.shape))
                    if len(data) < length:
                        raise truncated(self.path)
                    band[...] = np.ndarray(band.shape, self.stored, data, strides=self.strides)
        return result

    def _open(self) -> BinaryIO:
        return self.path.open("rb")

    def _span(self, rows: int, columns: int) -> int:
        return (rows - 1) * self.strides[0] + (columns - 1) * self.strides[1] + self.stored.itemsize
