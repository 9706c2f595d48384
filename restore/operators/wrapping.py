"""Kernels in FFT order, whose centre is at the ends of their axes."""

import numpy as np

from restore.arrays import Array


def unwrapped(kernels: Array) -> Array:
    """Roll each of the last three axes on which the peak runs over the ends; give the same array if there is none."""
    image = kernels.reshape(-1, *kernels.shape[-3:]).mean(axis=0, dtype=np.float64)
    # A hot pixel has no bright neighbour.
    paired = np.minimum(image, np.maximum(np.roll(image, 1, axis=2), np.roll(image, -1, axis=2)))
    row = np.unravel_index(paired.argmax(), image.shape)
    for axis, length in enumerate(image.shape):
        line = np.moveaxis(image, axis, -1)[*(place for index, place in enumerate(row) if index != axis)]
        if length >= 5 and _runs_over_the_ends(line - line.min()):
            kernels = np.roll(kernels, length // 2 - int(line.argmax()), axis=axis - 3)
    return kernels


def _runs_over_the_ends(line: Array) -> bool:
    """A bead that the image's edge cuts is bright at one end only."""
    line = line if line[0] >= line[-1] else line[::-1]
    return bool(line[0] > 0.3 * line.max() and line[-1] > max(0.2 * line[1], 2 * line[len(line) // 2]))
