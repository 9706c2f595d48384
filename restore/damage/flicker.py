"""Find how a lamp's flicker changed the brightness of whole planes.

No specimen can do that in widefield, where every plane holds the same light, so the solver would make up a strange one.

Reference for the Whittaker smoother: Eilers, "A perfect smoother" (2003).
"""

import numpy as np

from restore.arrays import Array
from restore.damage.bins import mean_known
from restore.damage.proof import SIGNIFICANT

# Of the planes' departures from their neighbours, the share that one factor for each plane must explain.
_EXPLAINED = 0.5
# The median jump over their root mean square. White noise has 0.67, and a layer's one peak next to nothing.
_EVEN = 0.3
_LEAST = 0.003  # as a standard deviation; less does no harm


def find_flicker(cells: Array) -> tuple[Array, float] | None:
    """Give each plane's gain, and the value that it leaves alone, from the means over some cells as (plane, cell)."""
    known = np.flatnonzero(np.isfinite(cells).any(axis=1))
    values = cells[known].astype(np.float64)
    if len(known) < SIGNIFICANT or not (values := values[:, np.isfinite(values).all(axis=0)]).size:
        return None
    # The fourth difference is what a cubic through the four nearest planes does not foresee.
    departures = np.diff(values, 4, axis=0) / 6
    expected = values[2:-2] - departures
    pattern, jumps = expected - expected.mean(axis=1, keepdims=True), departures.mean(axis=1)
    gains = np.nan_to_num(mean_known(departures / np.where(pattern, pattern, np.nan), 1, pattern**2))
    explained = jumps**2 + gains**2 * np.mean(pattern**2, axis=1)
    # A lamp moves a plane's mean and its contrast together, which is judged by Fisher's test on their correlation.
    agree = jumps @ gains > np.tanh(SIGNIFICANT / np.sqrt(len(jumps))) * np.linalg.norm(jumps) * np.linalg.norm(gains)
    even = np.median(np.abs(jumps)) > _EVEN * np.sqrt(np.mean(jumps**2))
    if not (agree and even and explained.mean() > _EXPLAINED * np.mean(departures**2)):
        return None
    # Haze can hide the detector's offset far under the darkest cell, but the two jumps tell how much light there is.
    dark = min(float(values.mean() - jumps @ jumps / (jumps @ gains)), float(values.min()))
    result = np.ones(len(cells), np.float32)
    result[known] = np.exp(_white_part(np.log(values.mean(axis=1) - dark)))
    return (result, dark) if result.std() > _LEAST else None


def _white_part(profile: Array) -> Array:
    """Give the residual of a Whittaker smoother, whose stiffness is the likeliest for a curve and white noise."""
    differences = np.diff(np.eye(len(profile)), 3, axis=0)
    _, sizes, modes = np.linalg.svd(differences, full_matrices=False)
    parts = modes @ profile
    white_shares = 1 / (1 + 1 / np.outer(np.geomspace(1, 1e10), sizes**2))
    costs = np.log(white_shares @ parts**2) - np.log(white_shares).mean(axis=1)
    return np.asarray((white_shares[costs.argmin()] * parts) @ modes)
