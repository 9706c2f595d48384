"""A value that was clipped at zero says only that it was no higher. That is censored regression, the Tobit model.

Reference: Tobin, "Estimation of relationships for limited dependent variables" (1958).
"""

import math

import numpy as np

from restore.arrays import Array

# How far the clip lies above a voxel's mean, in standard deviations of its noise.
GAPS = np.linspace(-6, 3, 181)
_CLIPPED = np.array([math.erfc(-gap / math.sqrt(2)) / 2 for gap in GAPS])
_DENSITIES = np.exp(-(GAPS**2) / 2) / math.sqrt(2 * math.pi)
# Far under the clip the likelihood is flat. This share of the usual weight holds a voxel there until it is updated.
_LEAST_WEIGHT = 0.02


def clipped_mean(heights: Array) -> Array:
    """Give the mean of what is recorded above the clip. It and the true `heights` above that are in deviations."""
    return np.asarray(np.maximum(np.interp(-heights, GAPS, _DENSITIES - GAPS * (1 - _CLIPPED)), heights))


def working_response(predicted: Array, variance: Array, clip: float) -> tuple[Array, Array]:
    """Give values and weights whose squared error has the slope and curvature of the likelihood at `predicted`."""
    deviation, slopes = np.sqrt(variance), _DENSITIES / _CLIPPED
    gaps, shares = (clip - predicted) / deviation, np.maximum(slopes * (GAPS + slopes), _LEAST_WEIGHT)
    values = np.minimum(predicted - deviation * np.interp(gaps, GAPS, slopes / shares), clip)
    return values, np.interp(gaps, GAPS, shares) / variance
