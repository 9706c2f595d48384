"""Find how a lamp's flicker changed the brightness of whole planes.

No specimen can do that in widefield, where every plane holds the same light, so the solver would make up a strange one.
"""

import numpy as np

from restore.arrays import Array

_FEWEST_PLANES, _FEWEST_CELLS = 10, 16  # round figures: fewer cannot tell flicker from the specimen's own profile
# As standard deviations. Less does no harm, and more is a specimen in layers.
_LEAST, _MOST = 0.003, 0.15
# The correlation between what the two halves of the field show.
_AGREEMENT = 0.8
# Of the planes' departures from their neighbours, the share that one factor for each plane must explain.
_EXPLAINED = 0.4
# Their median over their root mean square. White noise has 0.67, and a layer's one peak next to nothing.
_EVEN = 0.3


def find_flicker(cells: Array) -> tuple[Array, float] | None:
    """Each plane's gain, and the value that it leaves alone, from the means over some cells as (plane, cell)."""
    known = np.flatnonzero(np.isfinite(cells).sum(axis=1) >= _FEWEST_CELLS)
    if len(known) < _FEWEST_PLANES:
        return None
    values = cells[known].astype(np.float64)
    expected = (4 * (values[1:-3] + values[3:-1]) - values[:-4] - values[4:]) / 6
    departures = np.nan_to_num(values[2:-2] - expected)
    judged = departures != 0
    if not judged.any():
        return None

    def gains(dark: float, part: slice = slice(None)) -> tuple[Array, float]:
        """Return the planes' gains less 1, and the share of the departures that they explain."""
        light = np.where(judged, expected - dark, 0)[:, part]
        matches, powers = (np.einsum("ij,ij->i", light, other) for other in (departures[:, part], light))
        found = matches / np.where(powers > 0, powers, np.inf)
        return found, float(found @ matches / np.sum(departures**2))

    # Haze can hide the detector's offset far under the darkest cell.
    lowest, spread = float(np.nanquantile(values, 0.01)), float(np.nanstd(values))
    dark = max(lowest - spread * np.geomspace(0.001, 30, 40), key=lambda dark: gains(dark)[1])
    (whole, explained), middle = gains(dark), cells.shape[1] // 2
    first, second = gains(dark, slice(middle))[0], gains(dark, slice(middle, None))[0]
    size = float(np.sqrt(np.mean(whole**2)))
    agree = first @ second > _AGREEMENT * np.linalg.norm(first) * np.linalg.norm(second)
    if not (agree and explained > _EXPLAINED and _LEAST < size < _MOST and np.median(np.abs(whole)) > _EVEN * size):
        return None
    both = np.isfinite(values[1:] + values[:-1])
    after, before = (np.where(both, part - dark, 0).sum(axis=1) for part in (values[1:], values[:-1]))
    if min(after.min(), before.min()) <= 0:
        return None
    result = np.ones(len(cells), np.float32)
    result[known] = np.exp(_white_part(np.cumsum(np.log([1, *(after / before)]))))
    return result, float(dark)


def _white_part(profile: Array) -> Array:
    """What a smoothing spline leaves, whose stiffness is the likeliest for a smooth curve and white noise."""
    differences = np.diff(np.eye(len(profile)), 3, axis=0)
    _, sizes, modes = np.linalg.svd(differences, full_matrices=False)
    parts = modes @ profile
    white_shares = 1 / (1 + 1 / np.outer(np.geomspace(1, 1e10, 41), sizes**2))
    costs = np.log(white_shares @ parts**2) - np.log(white_shares).mean(axis=1)
    return np.asarray((white_shares[costs.argmin()] * parts) @ modes)
