"""Names for the arrays that travel between the packages. Axes are always Z, Y, X."""

import hashlib
from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, int, int]
Triple = tuple[float, float, float]
Region = tuple[slice, slice, slice]


class Volume(Protocol):
    """A volume is one channel at one time point: a NumPy array, or something that reads a region on demand."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, region: Region, /) -> Array: ...


def kernels_at(kernels: Array, planes: slice) -> Array:
    """Pick, from a volume's kernels (Z or 1, KZ, KY, KX), those of some of its planes."""
    return kernels if len(kernels) == 1 else kernels[planes]


def region_at(corner: Iterable[int], shape: Iterable[int]) -> Region:
    z, y, x = (slice(int(start), int(start + length)) for start, length in zip(corner, shape, strict=True))
    return z, y, x


def corner_of(region: Region) -> Shape:
    return region[0].start or 0, region[1].start or 0, region[2].start or 0


def digest(values: Array) -> str:
    hashed = hashlib.sha256(f"{values.dtype.str} {values.shape}".encode())
    hashed.update(np.ascontiguousarray(values).data)
    return hashed.hexdigest()
