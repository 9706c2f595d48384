"""The peak of a PSF's image, and the widths of the three profiles through it, which quality checks quote."""

import numpy as np

from restore.arrays import Array
from restore.operators.filters import resample

SAMPLES_PER_STEP = 16  # fine enough that a profile is straight between two of them


def peak_of(image: Array) -> Array:
    """Give the brightest place, as fractional indices along Z, Y and X."""
    peak = np.array(np.unravel_index(image.argmax(), image.shape), float)
    for reach in (1, 1 / 8):
        near = [np.clip(at + np.linspace(-reach, reach, 17), 0, n - 1) for at, n in zip(peak, image.shape, strict=True)]
        values = resample(image, near)
        best = np.unravel_index(values.argmax(), values.shape)
        peak = np.array([places[index] for places, index in zip(near, best, strict=True)])
    return peak


def profile_fwhm(image: Array) -> Array:
    """Give the FWHM along Z, Y and X, in samples. A profile that the image cuts off counts as far as it goes."""
    peak, widths = peak_of(image), []
    for axis, length in enumerate(image.shape):
        places = [at[None] for at in peak]
        width = 0.0
        for end in (0, length - 1):
            count = int(abs(end - peak[axis]) * SAMPLES_PER_STEP) + 1
            places[axis] = peak[axis] + np.sign(end - peak[axis]) * np.arange(count) / SAMPLES_PER_STEP
            excess = resample(image, places).ravel()
            excess -= excess[0] / 2
            below = int(np.argmax(excess < 0))
            width += below - excess[below] / (excess[below] - excess[below - 1]) if below else count - 1
        widths.append(width / SAMPLES_PER_STEP)
    return np.array(widths)
