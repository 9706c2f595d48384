"""How a PSF changes over Y and X: a few departures from its mean, each with a share that depends on a point's place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from restore.arrays import Array, Region


@dataclass(frozen=True, eq=False)
class Variation:
    """A point's image is that of its depth, plus each departure times its share at the point's row and column."""

    # (Z, Y, X): the image that the departures were measured from. Heuristics use it, and the blur does not.
    mean: Array
    # (term, Z, Y, X). Each sums to 0, so a point sends as much light wherever it lies.
    departures: Array
    # (term, row, column), with a spread of about 1. They are linear between these nodes, and held beyond them.
    shares: Array
    # Where the nodes lie, in the stack's pixels.
    rows: Array
    columns: Array

    def within(self, region: Region) -> Self:
        """Give the variation as this part of the stack sees it."""
        return replace(self, rows=self.rows - (region[1].start or 0), columns=self.columns - (region[2].start or 0))

    def shares_at(self, rows: Array, columns: Array) -> Array:
        return np.asarray(hats(rows, self.rows) @ self.shares @ hats(columns, self.columns).T, np.float32)

    def extremes(self) -> Array:
        """Give the images of the places where a share is least or greatest; the widest PSF is among them."""
        shares = self.shares.reshape(len(self.shares), -1)
        places = np.concatenate([shares.argmin(axis=1), shares.argmax(axis=1)])
        return np.asarray(np.maximum(self.mean + np.tensordot(shares[:, places].T, self.departures, 1), 0))

    def adapted(self, change: Callable[[Array], Array]) -> Self:
        """Adapt it to kernels that went through `change`.

        One that is not linear is followed between shares of -1 and 1.
        """

        def changed(image: Array) -> Array:
            # One at a time, since `change` takes the first axis for depth and may reverse it.
            return np.asarray(change(image[None])[0])

        departures = [(changed(self.mean + each) - changed(self.mean - each)) / 2 for each in self.departures]
        return replace(self, mean=changed(self.mean), departures=np.array(departures))


def hats(places: Array, nodes: Array) -> Array:
    """Give the weights of linear interpolation, as (place, node)."""
    indices = np.arange(len(nodes))
    return np.asarray(np.maximum(1 - np.abs(np.interp(places, nodes, indices)[:, None] - indices), 0))
