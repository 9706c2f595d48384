"""Find and undo the shift of every other row that a scanner leaves when it records in both directions."""

import math

import numpy as np

from restore.arrays import Array
from restore.damage.proof import SIGNIFICANT

MOST_PIXELS = 8  # the largest shift that is sought; a round figure, which also sets the margin of each read
# Undoing less than this would blur as much as it mends.
_LEAST_PIXELS = 0.25
_STRIP_ROWS = 8  # even, and few, so that a small plane still gives several strips


def row_matches(plane: Array) -> Array:
    """Give how well the odd rows match the mean of the rows beside them, as (strip of rows, shift)."""
    shifts = 2 * MOST_PIXELS + 3
    strips = (len(plane) - 1) // _STRIP_ROWS
    if not strips or plane.shape[1] < 2 * shifts:
        return np.zeros((0, shifts))
    rows = plane[: strips * _STRIP_ROWS + 1].astype(np.float64)
    # Slopes, since a wide glow matches itself at any shift; over a few pixels, since single photons match nothing.
    sums = rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]
    slopes = np.nan_to_num(sums[:, 3:] - sums[:, :-3])
    odd = slopes[1::2].reshape(strips, -1, slopes.shape[1])
    beside = (slopes[:-1:2] + slopes[2::2]).reshape(odd.shape)
    length = odd.shape[2] + shifts
    spectrum = (np.fft.rfft(odd, length) * np.fft.rfft(beside, length).conj()).sum(axis=1)
    matches = np.fft.irfft(spectrum, length)[:, np.arange(shifts) - shifts // 2]
    # Between a correlation, in which empty strips count as much as any, and a covariance, which one speck can decide.
    scales = ((odd**2).sum(axis=(1, 2)) * (beside**2).sum(axis=(1, 2))) ** 0.25
    return np.asarray(matches[scales > 0] / scales[scales > 0, None])


def odd_row_shift(matches: Array) -> float:
    """Give by how many pixels the odd rows lie further along X; 0 unless the strips agree on it."""
    if len(matches) < SIGNIFICANT:
        return 0.0
    mean, middle = matches.mean(axis=0), matches.shape[1] // 2
    best = 1 + int(mean[1:-1].argmax())
    before, top, after = mean[best - 1 : best + 2]
    if top <= max(before, after):
        return 0.0
    shift = best - middle + (after - before) / (2 * (2 * top - before - after))
    # With no shift the match is as good one way as the other.
    side = max(abs(best - middle), 1) * (1 if shift > 0 else -1)
    differences = matches[:, middle + side] - matches[:, middle - side]
    if abs(shift) < _LEAST_PIXELS or differences.mean() * math.sqrt(len(differences)) < SIGNIFICANT * differences.std():
        return 0.0
    return float(round(shift) if abs(shift - round(shift)) < _LEAST_PIXELS else round(shift, 1))


def moved_back(rows: Array, shift: float, ceiling: float) -> Array:
    """Give the rows, less `MOST_PIXELS` + 1 at each end, with what lay `shift` further along X."""
    margin, whole = MOST_PIXELS + 1, math.floor(shift)
    near, far = (rows[..., margin + step :][..., : rows.shape[-1] - 2 * margin] for step in (whole, whole + 1))
    if shift == whole:
        return near
    return np.where(np.maximum(near, far) == ceiling, ceiling, near + np.float32(shift - whole) * (far - near))
