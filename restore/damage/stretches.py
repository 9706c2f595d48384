"""Stretches of an axis, each as its start and its stop."""

import numpy as np

from restore.arrays import Array


def even_spans(length: int, longest: int) -> list[tuple[int, int]]:
    """Give as few spans as cover the axis, of about one length."""
    count = -(-length // longest)
    return [(length * index // count, length * (index + 1) // count) for index in range(count)]


def runs_of(mask: Array) -> Array:
    """Give the runs where a 1D mask is true, as (run, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
