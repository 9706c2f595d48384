"""Names for the arrays that travel between the packages. Axes are always Z, Y, X."""

import hashlib
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, int, int]
Triple = tuple[float, float, float]
Region = tuple[slice, slice, slice]


class Volume(Protocol):
    """One channel at one time point: a NumPy array, or something that reads a region on demand."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, region: Region, /) -> Array: ...


def digest(values: Array) -> str:
    hashed = hashlib.sha256(f"{values.dtype.str} {values.shape}".encode())
    hashed.update(np.ascontiguousarray(values).data)
    return hashed.hexdigest()
