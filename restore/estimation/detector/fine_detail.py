"""Telling noise from specimen. Optics pass nothing at the highest frequencies of all axes at once; noise is there."""

import math
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array, Triple
from restore.estimation.detector.patches import Patches, mean_square

_Z, _Y, _X = 0, 1, 2
_WEAKEST_CORRELATION = 0.08  # less hardly changes the variance
# Interpolation mixes the noise of next neighbours only: by a half at most. Blur reaches further.
_MOST_MIXED, _MOST_BEYOND = 0.6, 0.2


@dataclass(frozen=True)
class NoiseColour:
    """How the noise differs from white noise."""

    correlation: tuple[float, ...] = ()  # along X, at lags 1, 2, ...
    white_axes: tuple[int, ...] = (_Z, _Y, _X)  # along which its finest detail is measured
    excess: float = 1.0  # its variance over that of its finest detail, both before rounding
    resampled: Triple = (0.0, 0.0, 0.0)  # what interpolation left between neighbours along Z, Y and X


def noise_colour(patches: Patches) -> NoiseColour:
    """Look in the flatter patches for a photomultiplier's memory along the scan line, and for resampling."""
    varied = patches.contrast > 0
    if min(patches.deviations.shape[1:3]) < 8 or not varied.any():
        return NoiseColour()
    flat = np.flatnonzero(varied & (patches.contrast <= 1.0001 * np.quantile(patches.contrast[varied], 0.5)))
    values = patches.deviations[..., flat[:: math.ceil(len(flat) / 800)]]
    lags = [_correlation(values, axis, patches.rounding) for axis in (_Z, _Y, _X)]
    mixed = [0 < lag[0] < _MOST_MIXED and lag[1] < _MOST_BEYOND * lag[0] for lag in lags]
    z, y, x = (float(lag[0]) if is_mixed else 0.0 for lag, is_mixed in zip(lags, mixed, strict=True))
    along = tuple(lags[_X][np.logical_and.accumulate(lags[_X] > 0.02)].tolist())
    # What is smooth along two axes, and not as interpolation makes it, is texture.
    if (y or z) and all(is_mixed or not lag[0] for lag, is_mixed in zip(lags[:_X], mixed, strict=False)):
        shares = [_share_in_finest(lag, length) for lag, length in zip(lags, values.shape, strict=False)]
        return NoiseColour(along, excess=1 / math.prod(shares), resampled=(z, y, x))
    if lags[_X][0] > 2 * lags[_Y][0]:
        return NoiseColour(along, (_Z, _Y), resampled=(0.0, 0.0, x))
    return NoiseColour()


def coarse_noise(resampled: Triple) -> float:
    """The noise's power at the PSF's scale over a voxel's. Interpolation lowers the second, and not the first."""
    return math.prod(1 + 2 * correlation for correlation in resampled)


def _correlation(values: Array, axis: int, rounding: float) -> Array:
    """At lags 1 to 6, in the finest detail along the other axes; zeros where it is weak or may be chance.

    It is that of the noise before it was rounded, which in detail so faint makes a difference.
    """
    lines = np.moveaxis(finest_detail(values, tuple({_Z, _Y, _X} - {axis})), axis, _X)
    power = mean_square(lines)
    scaled = lines[..., power > 0] / np.sqrt(power[power > 0]).astype(np.float32)
    found = np.zeros(6)
    for lag in range(1, min(scaled.shape[_X], 7) if scaled.size else 0):
        found[lag - 1] = np.mean(scaled[:, :, lag:] * scaled[:, :, :-lag])
    if found[0] <= max(_WEAKEST_CORRELATION, 4 / math.sqrt(scaled.size or 1)):
        return np.zeros(6)
    return found / max(1 - float(np.mean(rounding / power[power > 0])), 0.5)


def _share_in_finest(lags: Array, length: int) -> float:
    """Of the variance of noise that is so correlated."""
    distances = np.abs(np.arange(length)[:, None] - np.arange(length))
    matrix, patterns = np.concatenate([[1], lags[:3], np.zeros(length)])[distances], _finest_patterns(length)
    return max(float(np.einsum("ij,jk,ik->", patterns, matrix, patterns)) / len(patterns), 0.1)


def _finest_patterns(length: int) -> Array:
    """Orthonormal rows that span the upper half of the frequencies along one side of a patch.

    They are singular vectors of a high-order difference: blind to smooth slopes, and tapered at the ends.
    """
    if length == 1:
        return np.ones((1, 1), np.float32)
    difference = np.diff(np.eye(length), min(4, (length + 1) // 2), axis=0)
    return np.asarray(np.linalg.svd(difference)[2][: length // 2], np.float32)


def finest_detail(values: Array, axes: tuple[int, ...]) -> Array:
    """How much of each of the finest patterns along `axes` the patches hold; white noise keeps its variance."""
    for axis in axes:
        # einsum wakes no BLAS threads, which would go on spinning while the solver starts.
        projected = np.einsum("ij,j...->i...", _finest_patterns(values.shape[axis]), np.moveaxis(values, axis, 0))
        values = np.moveaxis(projected, 0, axis)
    return values


def level_under(values: Array, axes: tuple[int, ...]) -> Array:
    """Each patch's mean, in which a voxel counts as much as it does in the variance of the finest detail."""
    shares = [
        np.square(_finest_patterns(length) if axis in axes else np.eye(length), dtype=np.float32).mean(axis=0)
        for axis, length in enumerate(values.shape[:3])
    ]
    return np.asarray(np.einsum("zyx,zyxp->p", np.einsum("z,y,x->zyx", *shares), values))
