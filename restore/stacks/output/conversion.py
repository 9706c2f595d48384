"""Converting results to the output's sample type, counting every value that does not survive."""

from typing import Any

import numpy as np

from restore.arrays import Array
from restore.errors import InputError
from restore.text import printable

# The types that ImageJ holds as they are.
OUTPUT_DTYPES = ("float32", "uint16", "uint8")


def output_dtype(name: str) -> np.dtype[Any]:
    if name.lower() not in OUTPUT_DTYPES:
        raise InputError(f"--dtype {printable(name)} is not offered; choose from {', '.join(OUTPUT_DTYPES)}")
    return np.dtype(name.lower())


class Conversion:
    """Integers are rounded to the nearest and clipped to their range; they are never scaled and never wrap."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.dtype = dtype
        self.clipped = self._gaps = 0
        self._lowest, self._highest = np.inf, -np.inf
        self._fractional = False

    def __call__(self, block: Array) -> Array:
        if self.dtype.kind == "f" or block.dtype == self.dtype:
            return block.astype(self.dtype, copy=False)
        bounds = np.iinfo(self.dtype)
        result = np.empty(block.shape, self.dtype)
        for out, plane in zip(result, block, strict=True):
            rounded = np.rint(plane, dtype=np.float64)
            self.clipped += int(np.count_nonzero((rounded < bounds.min) | (rounded > bounds.max)))
            self._gaps += int(np.count_nonzero(np.isnan(rounded)))
            self._lowest = float(np.fmin(self._lowest, np.fmin.reduce(plane, axis=None)))
            self._highest = float(np.fmax(self._highest, np.fmax.reduce(plane, axis=None)))
            self._fractional = self._fractional or not np.array_equal(rounded, plane)
            out[...] = np.clip(np.nan_to_num(rounded), bounds.min, bounds.max)
        return result

    def loss(self) -> str:
        """Say what the user should know of the conversion so far; empty if nothing."""
        values = f"the values run from {self._lowest:.6g} to {self._highest:.6g}; --dtype float32 keeps them"
        if self.clipped:
            return f"{self.clipped:,} voxels do not fit {self.dtype} and were clipped: {values}"
        if self._gaps:
            return f"{self._gaps:,} NaN were set to 0, since {self.dtype} has none; --dtype float32 keeps them"
        if self._fractional and self._highest - self._lowest < 16:
            return f"rounding to {self.dtype} leaves only a few grey levels: {values}"
        return ""
