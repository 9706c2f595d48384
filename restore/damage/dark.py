"""Find the planes, rows and columns that were read while no light reached them, as behind a shutter that stuck.

They hold noise like any real darkness. But the blur carries a specimen into the slices beside it, so it cannot be whole
in one slice and absent from the next.
"""

import numpy as np

from restore.arrays import Array
from restore.damage.bins import mean_known

# Of what the slices beside it share. A focus sampled once to its FWHM still passes on a sixteenth.
_ABSENT = 0.08
_ALIKE = 0.7  # the correlation from which on two slices show one specimen, and not mostly noise
# The least share of the covariance that carries on from one pair of slices to the next, where a specimen is not fading.
_LEVEL = 0.5
_WIDEST_DIP = 3  # in slices; across more, the two sides need not be alike, and the run is found by its edges
# That a slice has, and that in effect make up a covariance; fewer agree by chance.
_FEWEST_CELLS, _FEWEST_SHARED = 30, 2.5


def dark_slices(cells: Array, *, open_ended: bool) -> Array:
    """Which slices are dark, given as (slice, cell) the means over the same cells of each. NaN is unknown.

    A run that is `open_ended` needs a sudden edge on one side only, as when a laser fails for the rest of a stack.
    """
    dark = np.zeros(len(cells), bool)
    known = np.flatnonzero(np.isfinite(cells).sum(axis=1) >= _FEWEST_CELLS)
    if len(known) >= 3:
        slices = _Slices(cells[known])
        after, before = _after_an_edge(slices), _after_an_edge(_Slices(cells[known[::-1]]))[::-1]
        dark[known] = _dips(slices) | (after | before if open_ended else after & before)
        if dark.any():
            # Nothing is darker than the dark, but for its noise.
            spreads = np.sqrt(slices.variances / cells.shape[1])
            dark[known] &= slices.means - 3 * spreads <= np.nanquantile(cells[~dark], 0.05)
    return dark


class _Slices:
    def __init__(self, cells: Array) -> None:
        self.means = mean_known(cells.astype(np.float64), 1)
        self._deviations = np.nan_to_num(cells - self.means[:, None])
        self.variances = self.covariances(0)

    def covariances(self, lag: int) -> Array:
        """Of each slice with a later one. Their noise is independent, so this is the specimen's alone."""
        first, second = self._deviations[: len(self.means) - lag], self._deviations[lag:]
        return np.asarray(np.einsum("ij,ij->i", first, second))

    def alike(self, lag: int) -> Array:
        """By more than the chance meeting of two photons in one cell."""
        shared, products = self.covariances(lag), self._deviations[:-lag] * self._deviations[lag:]
        spread = shared**2 > _FEWEST_SHARED * np.sum(products**2, axis=1)
        return np.asarray(spread & (shared > _ALIKE * np.sqrt(self.variances[:-lag] * self.variances[lag:])))


def _dips(slices: _Slices) -> Array:
    """Short runs that lack what the slices on both sides have in common."""
    dark = np.zeros(len(slices.means), bool)
    for width in range(1, min(_WIDEST_DIP, len(dark) - 2) + 1):
        shared = slices.covariances(width + 1)
        found = slices.alike(width + 1)
        for place in range(1, width + 1):
            within = slice(place, place + len(shared))
            before, after = slices.covariances(place)[: len(shared)], slices.covariances(width + 1 - place)[place:]
            found &= (np.maximum(before, after) < _ABSENT * shared) & (slices.variances[within] < shared / 2)
            found &= slices.means[within] < np.minimum(slices.means[: len(shared)], slices.means[width + 1 :])
        for first in np.flatnonzero(found):
            dark[first + 1 : first + 1 + width] = True
    return dark


def _after_an_edge(slices: _Slices) -> Array:
    """Runs of any length that follow three slices in which the specimen does not fade."""
    dark = np.zeros(len(slices.means), bool)
    shared, alike = slices.covariances(1), slices.alike(1)
    far, near, across = shared[:-2], shared[1:-1], shared[2:]
    edges = alike[:-2] & alike[1:-1] & (near > _LEVEL * far) & (far > _LEVEL * near) & (across < _ABSENT * near)
    for first in np.flatnonzero(edges) + 3:
        fall = slices.means[first - 1] - slices.means[first]
        empty = slices.variances[first:] < min(3 * slices.variances[first], shared[first - 2] / 2)
        empty &= np.abs(slices.means[first:] - slices.means[first]) < _ABSENT * fall
        dark[first:] |= np.logical_and.accumulate(empty)
    return dark
