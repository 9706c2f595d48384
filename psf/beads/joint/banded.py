"""Banded, positive definite equations. SciPy solves them too, but its import keeps 23 MB of `--memory` for good."""

import numpy as np

from restore.arrays import Array


class BandedEquations:
    """`bands[d, i]` is the entry (i + d, i). Cut into blocks as wide as the band, the matrix is tridiagonal."""

    def __init__(self, bands: Array) -> None:
        width, count = bands.shape
        bands = np.pad(bands, ((0, 0), (0, -count % width)))
        bands[0, count:] = 1
        offset, column = np.indices((width, width))
        self._inverses: list[Array] = []
        self._below = [np.zeros((width, width))]
        taken = np.zeros((width, width))
        for part in np.split(bands, bands.shape[1] // width, axis=1):
            columns = np.zeros((2 * width, width))
            columns[offset + column, column] = part
            lower, below = np.split(columns, 2)
            self._inverses.append(np.linalg.inv(lower + np.tril(lower, -1).T - taken))
            self._below.append(below @ self._inverses[-1])
            taken = self._below[-1] @ below.T

    def solve(self, right: Array) -> Array:
        blocks = np.pad(right.astype(float), (0, -len(right) % len(self._below[0]))).reshape(len(self._inverses), -1)
        for index in range(1, len(blocks)):
            blocks[index] -= self._below[index] @ blocks[index - 1]
        following = np.zeros_like(blocks[0])
        for index in reversed(range(len(blocks))):
            following = blocks[index] = self._inverses[index] @ blocks[index] - following @ self._below[index + 1]
        return blocks.ravel()[: len(right)]
