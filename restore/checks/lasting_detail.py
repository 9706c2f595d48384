"""Correlate a stack's fine detail along Z. In a true Z stack it changes within a few widths of the PSF."""

from dataclasses import dataclass

import numpy as np

from restore.arrays import Array, Volume
from restore.operators.binning import pixel_sums

_MOST_PAIRS = 8  # bounds what is read
_FEWEST_BINS = 12  # each way; fewer correlate by chance
# A camera's fixed pattern is alike in all planes too, but binning adds no more to its power than to that of noise.
_OVER_WHITE = 3.0
# Of the contrast in the direction that has most. Walls and gratings may well pass through a whole stack.
_LEAST_ACROSS = 0.1


@dataclass(frozen=True)
class PlaneCorrelation:
    """Correlations of the fine detail in pairs of planes: over all pairs, and in the pair that is least alike."""

    pooled: float = 0.0
    least: float = 0.0
    # What the faintest pair shares, over what the strongest does.
    evenness: float = 0.0
    # The correlation from pixel to pixel, which noise dominates. Smoothed noise has as much there as when binned.
    unbinned: float = 0.0


def correlate_planes(volume: Volume, area: tuple[slice, slice], lag: int, width: float) -> PlaneCorrelation:
    """Compare planes that lie `lag` apart, from one end of the stack to the other, under a PSF `width` pixels wide."""
    planes, room = volume.shape[0], min(run.stop - run.start for run in area) // _FEWEST_BINS
    # Bins that are a little wider than the PSF hold the most detail for their noise.
    side = min(max(round(1.5 * width), 2), room)
    if lag >= planes or side < 2:
        return PlaneCorrelation()
    starts = np.unique(np.linspace(0, planes - 1 - lag, _MOST_PAIRS).astype(int)).tolist()
    pairs = np.array([[volume[z : z + 1, *area][0] for z in (start, start + lag)] for start in starts], np.float64)
    binned = pixel_sums(pairs, side, side)
    detail = _mixed_differences(binned)
    shared, powers = _shared(detail, detail), np.sqrt(np.square(detail).mean(axis=(2, 3)).prod(axis=1))
    white = _shared(fine := _mixed_differences(pairs), fine).sum()
    diagonals = [_known(each[..., 1:, 1:] - each[..., :-1, :-1]) for each in (binned, binned[..., ::-1])]
    slopes = diagonals[0], diagonals[1][..., ::-1]
    across, along = np.linalg.eigvalsh([[_shared(one, other).sum() for other in slopes] for one in slopes])
    if not (shared.sum() > _OVER_WHITE * side**2 * abs(white) and across > _LEAST_ACROSS * along):
        return PlaneCorrelation()
    least = (shared / np.where(powers > 0, powers, 1)).min()
    unbinned = white / (np.square(fine).mean(axis=(1, 2, 3)).sum() or 1)
    return PlaneCorrelation(*map(float, (shared.sum() / powers.sum(), least, shared.min() / shared.max(), unbinned)))


def _mixed_differences(pairs: Array) -> Array:
    """Take differences along both Y and X, to which stripes and smooth shading add nothing."""
    return _known(np.diff(np.diff(pairs, axis=2), axis=3))


def _known(pairs: Array) -> Array:
    return np.where(np.isfinite(pairs).all(axis=1, keepdims=True), pairs, 0)


def _shared(one: Array, other: Array) -> Array:
    return np.asarray((one[:, 0] * other[:, 1] + one[:, 1] * other[:, 0]).mean(axis=(1, 2)) / 2)
