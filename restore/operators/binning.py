"""Sums over small rectangles of pixels."""

from typing import cast

from restore.arrays import Array


def pixel_sums(values: Array, rows: int, columns: int) -> Array:
    """Sum over the last two axes. What is left over at their ends is dropped."""
    down, across = values.shape[-2] // rows, values.shape[-1] // columns
    whole = values[..., : down * rows, : across * columns]
    strips = whole.reshape(*values.shape[:-2], down, rows, across * columns).sum(axis=-2)
    # Adding slices is faster than summing along so short a last axis.
    return cast(Array, sum(strips[..., start::columns] for start in range(columns)))
