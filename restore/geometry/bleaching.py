"""Fit the decay of a time series' light, such that a transient has no say in it.

The decay is a non-negative sum of exponentials, fitted by least trimmed squares. Reference: Rousseeuw, "Least median of
squares regression" (1984).
"""

import math

import numpy as np

from restore.arrays import Array

# The decay is a sum of exponentials and a constant, none negative: dyes in several surroundings, and what never fades.
_RATES = 16
# Of the series, and in frames. A quicker decay could not be told from a transient in the first frames.
_QUICKEST_SHARE, _QUICKEST_FRAMES = 0.05, 2.0
# Least trimmed squares fit this share of the frames, so a transient may last for the rest.
_CALM = 0.6
_ROUNDS = 5
# The median of the first three frames always counts, as much as this share of all.
_BASELINE = 0.1
# In robust standard deviations, and as a share of the light: a frame within either belongs to the decay.
_USUAL, _NEGLIGIBLE = 3.0, 0.005
# Of the brightest frames' light. A frame with less is empty, and a factor over its inverse would only show noise.
_LEAST_LIGHT = 0.02


def fitted_decay(light: Array) -> Array:
    """Give the share of the first frame's light that bleaching leaves in each. NaN marks a frame without a value."""
    from scipy.optimize import nnls

    frames = np.arange(len(light))
    lit = np.flatnonzero(light > _LEAST_LIGHT * max(np.quantile(np.nan_to_num(light), 0.9), 0))
    if len(lit) < 2:
        return np.ones(len(light))
    quickest = max(_QUICKEST_SHARE * len(light), _QUICKEST_FRAMES)
    rates = np.append(0, np.geomspace(0.1 / len(light), 1 / quickest, _RATES))
    # Errors count as shares of the light.
    curves, calm = np.exp(-np.outer(frames, rates)), max(round(_CALM * len(lit)), min(len(lit), 4))
    relative = curves[lit] / light[lit, None]
    # A short baseline must not be trimmed away, or the response after it would pass for a quick decay.
    baseline = math.sqrt(_BASELINE * len(lit)) * np.append(
        relative[np.argsort(light[lit[:3]])[min(len(lit), 3) // 2]], 1
    )

    def fit(chosen: Array) -> tuple[Array, Array]:
        rows = np.vstack([np.column_stack([relative[chosen], np.ones(len(chosen))]), baseline])
        amounts = nnls(rows[:, :-1], rows[:, -1], maxiter=1000)[0]
        return amounts, np.abs(relative @ amounts - 1)

    def trimmed(chosen: Array) -> Array:
        for _ in range(_ROUNDS):
            errors = fit(chosen)[1]
            chosen = np.argsort(errors)[:calm]
        return errors

    # A transient is one stretch of frames, so each start leaves out another.
    gaps = np.unique(np.linspace(0, calm, 9).astype(int))
    starts = [np.arange(len(lit)), *(np.delete(np.arange(len(lit)), slice(at, at + len(lit) - calm)) for at in gaps)]
    errors = min(map(trimmed, starts), key=lambda errors: float(np.sort(errors**2)[:calm].sum()))
    for _ in range(_ROUNDS):
        amounts, errors = fit(np.flatnonzero(errors <= max(_USUAL * 1.48 * np.median(errors), _NEGLIGIBLE)))
    decay = curves @ amounts
    return np.asarray(np.maximum(decay / decay[0], _LEAST_LIGHT))
