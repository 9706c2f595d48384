"""Part a white pattern from the specimen under it, by a Wiener filter.

Optics pass nothing at the finest scale, so there the pattern is seen alone; being white, it is as strong at all others.
"""

import numpy as np

from restore.arrays import Array

_SMOOTHING = 9  # samples in a running mean; a round figure, and odd so that the mean is centred


def spectra(steps: Array) -> Array:
    """Of profiles that are given, along the last axis, by their steps. They are mirrored, so that no ends meet."""
    gap = np.zeros((*steps.shape[:-1], 1))
    count = steps.shape[-1] + 1
    response = np.exp(1j * np.pi * np.arange(count + 1) / count) - 1
    response[0] = np.inf
    return np.asarray(np.fft.rfft(np.concatenate([steps, gap, -steps[..., ::-1], gap], axis=-1)) / response)


def profiles(spectrum: Array) -> Array:
    return np.asarray(np.fft.irfft(spectrum)[..., : spectrum.shape[-1] - 1])


def fine_band(spectrum: Array, share: float = 0.5) -> Array:
    return spectrum[..., round((1 - share) * (spectrum.shape[-1] - 1)) : -1]


def white_part(spectrum: Array, power: float, noise: float) -> Array:
    """The patterns of this power in the spectra of some profiles, which have white noise too."""
    smoothed = smoothed_power(spectrum)
    # Chance alone makes the smoothed power stray from that of a white pattern.
    specimen = np.maximum(smoothed - (power + noise) * (1 + 2 * np.sqrt(2 / _SMOOTHING / len(spectrum))), 0)
    return profiles(spectrum * power / (power + noise + specimen))


def smoothed_power(spectrum: Array) -> Array:
    return running_mean(np.mean(np.abs(spectrum) ** 2, axis=0))


def running_mean(values: Array) -> Array:
    """Along the first axis."""
    padded = np.pad(values, [(_SMOOTHING // 2,) * 2, *[(0, 0)] * (values.ndim - 1)], "reflect")
    return np.asarray(sum(padded[start : start + len(values)] for start in range(_SMOOTHING)) / _SMOOTHING)
