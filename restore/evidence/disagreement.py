"""Find where two restored halves disagree. Half their difference is a sample of the noise in the whole's result."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from restore.arrays import Array

# In FWHM: the sigmas of the band-pass that gives an image's detail. The second is also a neighbourhood's.
_FINE, _COARSE = 0.2, 0.8
# In FWHM: the sigma over which the noise around a peak is pooled.
_POOLED = 1.2
# A peak stands out if it rises above its flanks, in each direction, by so many standard deviations of the noise.
_STANDS_OUT = 4.0
# Of the result's brightest voxels. Dimmer peaks do not show in a picture, and are not listed.
_DIMMEST, _BRIGHTEST_QUANTILE = 0.1, 0.999
_DIRECTIONS = np.array([(0, 1), (1, 1), (1, 0), (1, -1)]) / np.sqrt([[1], [2], [1], [2]])


@dataclass(frozen=True, eq=False)
class Disagreement:
    # In each voxel, the detail of the halves' difference over that of their sum. It is about 1 for pure noise.
    local: Array
    # The same for the whole crop.
    overall: float
    # The result's local maxima as rows of Z, Y and X, and whether each stands out from the noise.
    peaks: Array
    stand_out: Array

    @classmethod
    def of(cls, image: Array, first: Array, second: Array, widths: Array) -> Self:
        """Take a result, its halves, and the PSF's FWHM in voxels."""
        fine, coarse = _FINE * widths, _COARSE * widths
        image, noise, mean = (ndimage.gaussian_filter(each, fine) for each in (image, first - second, first + second))
        noise, mean = noise / 2, mean / 2
        differing, whole = ((each - ndimage.gaussian_filter(each, coarse)) ** 2 for each in (noise, mean))
        overall = float(np.sqrt(differing.sum(dtype=float) / (whole.sum(dtype=float) or 1)))
        differing, whole = (ndimage.gaussian_filter(each, coarse / 2) for each in (differing, whole))
        local = np.sqrt(np.divide(differing, whole, out=np.zeros_like(whole), where=whole > 0))
        return cls(local, overall, *_peaks(image, noise, widths))


def _peaks(image: Array, noise: Array, widths: Array) -> tuple[Array, Array]:
    """A bead on a filament rises high across the filament, so it is the weakest direction that decides."""
    least = max(_DIMMEST * float(np.quantile(image, _BRIGHTEST_QUANTILE)), 0)
    is_peak = (image == ndimage.maximum_filter(image, 2 * np.ceil(widths / 3).astype(int) + 1)) & (image > least)
    stand_out = np.ones(np.count_nonzero(is_peak), bool)
    # The noise at a peak is that of the bright voxels around it, and not of the dark between them.
    weights = (image / (image.max() or 1)) ** 2
    total = ndimage.gaussian_filter(weights, _POOLED * widths)[is_peak]
    for direction in _DIRECTIONS:
        step = np.rint(direction * np.maximum(widths[1:], 1.5)).astype(int)
        flanks = np.zeros((1, *(2 * np.abs(step) + 1)))
        flanks[0, *(np.abs(step) + step)] = flanks[0, *(np.abs(step) - step)] = 0.5
        rises, scatter = (each - ndimage.correlate(each, flanks, mode="nearest") for each in (image, noise))
        variance = ndimage.gaussian_filter(weights * scatter**2, _POOLED * widths)[is_peak] / total
        stand_out &= rises[is_peak] > _STANDS_OUT * np.sqrt(variance)
    return np.argwhere(is_peak), stand_out
