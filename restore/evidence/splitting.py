"""Split one recording into two halves with independent noise, as if each had been exposed for half as long.

Photons are dealt out by binomial thinning, and read noise is added to one half and taken from the other (Rieger and
others, "Single image Fourier ring correlation", 2024).
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from restore.arrays import Array
from restore.estimation.detector.estimate import Detector
from restore.estimation.parameters import Parameters
from restore.evidence.crop import Crop
from restore.evidence.spectra import ONLY_NOISE, Spectra

# So many frequencies measure the noise's power to about 7%.
_ENOUGH = 200
# Beyond this many photons the binomial distribution is a Gaussian, and a count could overflow.
_MOST_PHOTONS = 1e6


def split(crop: Crop, spectra: Spectra, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each half is doubled, so that their mean is the recording."""
    detector = crop.parameters.detector
    difference = _difference(np.nan_to_num(crop.observed - detector.offset), detector, rng)
    difference = _coloured_like(crop.observed, difference, spectra)
    if detector.censored:
        difference[crop.observed == 0] = 0
    return crop.observed + difference, crop.observed - difference


def of_a_half(parameters: Parameters) -> Parameters:
    """Give the calibration for a doubled half, whose noise has twice the variance."""
    detector, root = parameters.detector, math.sqrt(2)
    detector = replace(detector, gain=2 * detector.gain, read_noise=root * detector.read_noise)
    level = parameters.level and parameters.level / root
    return replace(parameters, detector=detector, noise=root * parameters.noise, level=level)


def _difference(light: Array, detector: Detector, rng: np.random.Generator) -> Array:
    """Draw the first half less the second. The two are uncorrelated if this has the variance of the recording."""
    gain = detector.gain
    photons = np.rint(np.clip(light / gain, 0, _MOST_PHOTONS) if gain else 0 * light).astype(int)
    rest = np.maximum(detector.read_noise**2 + gain * (light - gain * photons), 0)
    dealt = gain * (2 * rng.binomial(photons, 0.5) - photons)
    return np.asarray(dealt + np.sqrt(rest) * rng.standard_normal(light.shape, np.float32), np.float32)


def _coloured_like(observed: Array, difference: Array, spectra: Spectra) -> Array:
    """Give the difference the power spectrum of the recording's own noise.

    Noise that it lacks would be common to the halves and pass for detail. So an error of the gain is mended here, and
    so is the correlation from a slow amplifier or an interpolation. The spectrum is taken to be a product of one
    factor for each axis, which are fitted in turn where the optics pass nothing.
    """
    is_noise = spectra.radius > ONLY_NOISE
    if np.count_nonzero(is_noise) < _ENOUGH:
        return difference
    wanted, drawn = (np.abs(spectra.of(each)).astype(float) ** 2 * is_noise for each in (observed, difference))
    if not (wanted.any() and drawn.any()):
        return difference
    factors = np.full(wanted.shape, wanted.sum() / drawn.sum())
    for axis in (2, 1, 0) * 8:
        others = tuple(each for each in range(3) if each != axis)
        has, needs, count = (each.sum(axis=others, keepdims=True) for each in (drawn * factors, wanted, is_noise))
        # A frequency with few samples is drawn towards no change.
        factors *= 1 + (needs / np.where(has > 0, has, 1) - 1) * count / (count + _ENOUGH / 4)
    return np.asarray(fft.irfftn(fft.rfftn(difference) * np.sqrt(factors), difference.shape), np.float32)
