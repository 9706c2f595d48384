"""The upper half of a float, held in a uint16, keeps its range and three digits."""

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.compute.jit import loop

_to_bfloat16 = loop("moving.to_bfloat16")


def bfloat16(values: Array) -> Array:
    out = np.empty(values.shape, np.uint16)
    algebra.in_pieces(lambda *piece: _to_bfloat16(out, values, *piece), out.size)
    return out


def stored_as(target: Array, values: Array) -> Array:
    """Give floats in the form that `target` holds them."""
    return bfloat16(np.ascontiguousarray(values, np.float32)) if target.itemsize == 2 else values


def as_floats(stored: Array) -> Array:
    return (stored.astype(np.uint32) << 16).view(np.float32) if stored.itemsize == 2 else stored
