"""Stand-ins for the voxels of a bead stack that hold no measurement, so that filters can pass over them."""

import numpy as np

from restore.arrays import Array
from restore.damage.mended import WIDEST_BRIDGE


def fill_gaps(values: Array) -> Array:
    """Replace NaN in place: in a narrow gap from its two sides, and else by the background. Return the wide gaps."""
    missing = np.isnan(values)
    if not missing.any():
        return missing
    background = np.median(values[~missing]) if not missing.all() else 0.0
    for axis in (2, 1, 0):
        along = np.moveaxis(values, axis, 0)
        for width in range(1, min(WIDEST_BRIDGE, len(along) - 2) + 1):
            gap = np.isnan(along)
            starts = ~gap[: -width - 1] & ~gap[width + 1 :]
            for step in range(1, width + 1):
                starts &= gap[step : len(along) - width - 1 + step]
            _bridge(along, np.nonzero(starts), width)
    wide = np.isnan(values)
    values[wide] = background
    return wide


def _bridge(along: Array, starts: tuple[Array, ...], width: int) -> None:
    """Interpolate by a cubic where there are two measurements on each side: a line would cut the top off a bead."""
    first, *across = starts
    knots = np.array([-1, 0, width + 1, width + 2])
    known = along[np.clip(first + knots[:, None], 0, len(along) - 1), *across]
    known[[0, 3]] = np.where(np.isnan(known[[0, 3]]), known[[1, 2]], known[[0, 3]])
    weights = np.vander(np.arange(1, width + 1), 4) @ np.linalg.inv(np.vander(knots, 4))
    for step, shares in enumerate(weights, start=1):
        along[first + step, *across] = shares @ known
