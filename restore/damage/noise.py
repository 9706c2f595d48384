"""The noise of one plane, as far as it shows without a model of the detector."""

import numpy as np

from restore.arrays import Array

_WINDOW, _SAMPLED = 64, 16  # lines of a plane, and planes; enough to judge by, and they bound the time
# Of the places where a line is not flat. White noise turns at two in three, and smoothed noise or lone photons at one.
_LEAST_TURNING_POINTS = 0.2


def is_sampled(index: int, planes: int) -> bool:
    return index % -(-planes // _SAMPLED) == 0


def window_of(plane: Array, rows: int = _WINDOW) -> Array:
    """Take a band through the middle, from an even row, as floats."""
    return plane[max(len(plane) - rows, 0) // 4 * 2 :][:rows].astype(np.float32)


def is_noisy(window: Array) -> bool:
    """Tell a recording from a computed image, whose rows or columns seldom turn from rising to falling."""
    return all(
        _turning_point_rate(np.diff(lines), 0) > _LEAST_TURNING_POINTS or _has_noisy_fourth_difference(lines)
        for lines in (window, window.T)
    )


def _has_noisy_fourth_difference(lines: Array) -> bool:
    """On a bright specimen's slopes, noise shows only as a fourth difference that turns more often than not."""
    known = lines[np.isfinite(lines)]
    rounding = max(float(np.array_equal(known, np.rint(known))), float(np.spacing(np.abs(known).max(initial=0))))
    return _turning_point_rate(np.diff(lines, 4), 16 * rounding) > 1 / 2


def _turning_point_rate(slopes: Array, least: float) -> float:
    """Of the places that are not flat, give the share where the sign changes in a step of more than `least`."""
    before, after = slopes[:, :-1], slopes[:, 1:]
    reverses = (np.sign(before) * np.sign(after) < 0) & (np.abs(after - before) > least)
    return float(np.count_nonzero(reverses) / (np.count_nonzero(np.abs(before) + np.abs(after) > 0) or 1))


def variances(plane: Array, axis: int) -> Array:
    """Estimate each pixel's variance from its neighbours along one axis. The specimen's finest detail adds to it."""
    if plane.shape[axis] < 3:
        return np.full_like(plane, np.nan)
    lines, found = np.swapaxes(plane, 0, axis), np.empty_like(plane)
    out = np.swapaxes(found, 0, axis)
    np.add(lines[:-2], lines[2:], out=out[1:-1])
    out[1:-1] -= lines[1:-1]
    out[1:-1] -= lines[1:-1]
    out[0], out[-1] = out[1], out[-2]
    with np.errstate(over="ignore"):
        found *= found
    found /= 6
    return found
