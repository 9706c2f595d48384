"""Values that were not measured: the detector's ceiling, and the NaN that marks a gap."""

import numpy as np

from restore.arrays import Array


def piled_up_maximum(values: Array) -> float | None:
    """Give the largest value, if more voxels hold it than the tail of a histogram could."""
    top, bottom = float(values.max()), float(values.min())
    near = values[values > top - 0.0501 * (top - bottom)]
    below = near[near < top]
    # Photon counts and masks have a few levels, all of them crowded, and none close under the top.
    if below.size == 0:
        return None
    crowd = int(np.unique(below, return_counts=True)[1].max())
    return top if near.size - below.size > 3 + 3 * crowd else None


def gaps(observed: Array) -> Array | None:
    """Mark where there is no measurement; give None if nowhere."""
    return np.isnan(observed) if observed.dtype.kind == "f" and np.isnan(observed.min()) else None
