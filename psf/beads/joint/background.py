"""The light under the beads that is not theirs: an offset, haze, or the blurred body of a specimen."""

from functools import partial
from itertools import product

import numpy as np

from restore.arrays import Array
from restore.operators.filters import along_axes
from restore.operators.variation import hats


class Background:
    """Linear between coarse nodes along each axis, and fitted by weighted least squares."""

    def __init__(self, nodes: Array, weights: Array) -> None:
        self._weights = weights
        self._hats = [_hats(length, count) for length, count in zip(weights.shape, nodes, strict=True)]
        # A node overlaps only its neighbours, so the normal equations are banded.
        pairs = [np.vstack([each.T * _shifted(each.T, step) for step in (-1, 0, 1)]) for each in self._hats]
        products = along_axes(weights, pairs).reshape(3, nodes[0], 3, nodes[1], 3, nodes[2])
        strides = np.array([nodes[1] * nodes[2], nodes[2], 1])
        bands = np.zeros((strides.sum() + 1, nodes.prod()))
        for z, y, x in product(range(3), repeat=3):
            if (band := strides @ (z - 1, y - 1, x - 1)) >= 0:
                bands[band] += products[z, :, y, :, x].ravel()
        bands[0] += 1e-5 * bands[0] + 1e-8 * bands[0].mean() + 1e-30
        from scipy import linalg  # it takes long to import, and only a fit needs it

        self._solve = partial(
            linalg.cho_solve_banded, (linalg.cholesky_banded(bands[: nodes.prod()], lower=True), True)
        )

    def under(self, values: Array) -> Array:
        sums = along_axes(values * self._weights, [each.T for each in self._hats])
        levels = self._solve(sums.ravel())
        return along_axes(levels.astype(np.float32).reshape(sums.shape), self._hats)


def _hats(length: int, count: int) -> Array:
    return hats(np.linspace(0, count - 1, length), np.arange(count)).astype(np.float32)


def _shifted(rows: Array, step: int) -> Array:
    return np.pad(rows, ((1, 1), (0, 0)))[1 + step : 1 + step + len(rows)]
