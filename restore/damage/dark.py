"""Find the planes, lines and tiles that were read while no light reached them, as behind a shutter that stuck.

They look like any real darkness, be it a camera's noise or a counter's zeros. But the specimen ends at them more
suddenly than the blur allows.
"""

import numpy as np

from restore.arrays import Array
from restore.damage.bins import mean_known
from restore.damage.proof import SIGNIFICANT, TRACE, falls_too_fast
from restore.damage.stretches import runs_of

_DARKEST = 0.002  # the share of the cells that sets the floor: less than one plane of a block, and more than a stray


def dark_planes(cells: Array, noise: Array, voxels: float, carried: float) -> Array:
    """The `cells` (plane, cell) are means over so many `voxels`, whose variance is the `noise`. NaN is unknown."""
    light, found = _above_floor(cells), np.zeros(len(cells), bool)
    means = mean_known(light, 1)
    margins = SIGNIFICANT * np.sqrt(mean_known(noise, 1) / voxels)
    # Coming from the top and from the bottom. The first plane on either way has nothing to fall from.
    cliffs = np.zeros((2, len(cells)), bool)
    for order, falls in zip((slice(None), slice(None, None, -1)), cliffs, strict=True):
        profile, falls[order][0] = means[order], len(cells) > 2
        for first in np.flatnonzero(profile[2:] < carried * (2 * profile[1:-1] - profile[:-2])) + 2:
            three = slice(first - 2, first + 1)
            falls[order][first] = _is_cliff(light[order][three], noise[order][three], voxels, carried, np.nanmax(means))
            if falls[order][first] and profile[first] <= margins[order][first]:
                # The run lasts for as long as the light does not come back.
                stays = ~(profile[first:] - profile[first] > margins[order][first] / SIGNIFICANT)
                found[order][first:] |= np.logical_and.accumulate(stays)
    # A plane that got some light counts only if it is a cliff from both sides.
    return np.asarray(found | cliffs.all(axis=0))


def dark_rows(projection: Array, noise: Array, voxels: int, carried: float) -> Array:
    """Mark whole rows, and as much of a tile as the specimen outlines above or below it, on the mean of all planes."""
    light, found = _above_floor(projection), np.zeros(projection.shape, bool)
    quiet = noise[light <= 0]
    if not (quiet := quiet[np.isfinite(quiet)]).size:
        return found
    # The floor lies under the dark's mean, so the margin is twice the usual.
    dark, brightest = ~(light > 2 * SIGNIFICANT * np.sqrt(np.median(quiet) / voxels)), np.nanmax(light)
    for values, variances, empty, marks in (
        (light, noise, dark, found),
        (light[::-1], noise[::-1], dark[::-1], found[::-1]),
    ):
        lacking = carried * (2 * values[1:-1] - values[:-2]) - values[2:]
        edges = empty[2:] & ~empty[1:-1] & (lacking > TRACE * brightest)
        for row in np.flatnonzero(edges.sum(axis=1) >= SIGNIFICANT):
            runs = runs_of(empty[row + 2])
            for start, stop in runs[np.add.reduceat(edges[row], runs[:, 0]) >= SIGNIFICANT]:
                places = start + np.flatnonzero(edges[row, start:stop])
                # At its two ends, the tile's sides pass for noise.
                run, three = slice(start + 1, stop - 1), slice(row, row + 3)
                if _is_cliff(values[three, run], variances[three, run], voxels, carried, 0):
                    span = slice(None) if stop - start == light.shape[1] else slice(places[0], places[-1] + 1)
                    marks[row + 2 :, span] |= np.logical_and.accumulate(empty[row + 2 :, span].all(axis=1))[:, None]
    return found


def _above_floor(means: Array) -> Array:
    known = means[np.isfinite(means)]
    return means - np.quantile(known, _DARKEST) if known.size else means


def _is_cliff(light: Array, noise: Array, voxels: float, carried: float, brightest: float) -> bool:
    """Pool the cells that all three slices have. A sum of images is an image too, and has less noise."""
    known = np.isfinite(light + noise).all(axis=0)
    pooled = (mean_known(each[:, known], 1) for each in (light, noise))
    return bool(known.any() and falls_too_fast(next(pooled), next(pooled), voxels * known.sum(), carried, brightest))
