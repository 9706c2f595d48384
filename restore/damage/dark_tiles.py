"""Find the tiles of a mosaic that hold only darkness, be it a camera's noise or the zeros of a photon counter.

Where the specimen meets such a tile it ends at full brightness, within one pixel and along a straight line.
"""

import numpy as np

from restore.arrays import Array
from restore.damage.stretches import runs_of

# In standard deviations of the projection's noise in the dark.
_DARK, _LIT = 5.0, 12.0
# At a cliff the last lit pixel has this share of the one before it, and the first dark pixel under that of the last.
_LEVEL, _FALL = 0.6, 0.08
_FEWEST_CLIFFS = 10  # in one line; a round figure, since a specimen's own outline gives a few by chance


def dark_tiles(projection: Array) -> Array:
    """As much of them as the specimen outlines, as a mask on the mean of all planes (Y, X). NaN is unknown."""
    found = np.zeros(projection.shape, bool)
    known = projection[np.isfinite(projection)]
    if min(projection.shape) < 2 * _FEWEST_CLIFFS or not known.size:
        return found
    floor = float(np.quantile(known[:: 1 + known.size // 100_000], 0.02))
    light = projection - np.float32(floor)
    steps = np.abs(np.diff(light, axis=1))[light[:, 1:] <= 0]
    if not (steps := steps[steps > 0]).size:
        return found
    # Few photons give no noise to speak of, but the least step is one photon.
    noise = max(float(np.median(steps)) / 2, float(steps.min()))
    for turn in range(4):
        _beyond_cliffs(np.rot90(light, turn), noise, np.rot90(found, turn))
    return found


def _beyond_cliffs(light: Array, noise: float, found: Array) -> None:
    """Marks the dark rectangles that lie below a row of cliffs."""
    before, last, first = light[:-3], light[1:-2], light[2:-1]
    dark = light < _DARK * noise
    lit = last > _LIT * noise
    cliffs = lit & (last > _LEVEL * before) & (before > _LEVEL * last) & dark[2:-1] & dark[3:]
    cliffs &= first < _FALL * last + 2 * noise
    for row in np.flatnonzero(cliffs.sum(axis=1) >= _FEWEST_CLIFFS):
        for start, stop in runs_of(dark[row + 2]):
            places = start + np.flatnonzero(cliffs[row, start:stop])
            if len(places) >= max(_FEWEST_CLIFFS, np.count_nonzero(lit[row, start:stop]) / 2):
                span = slice(places[0], places[-1] + 1)
                depth = np.logical_and.accumulate(dark[row + 2 :, span].all(axis=1)).sum()
                found[row + 2 : row + 2 + depth, span] = True
