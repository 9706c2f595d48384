"""Tell noise from specimen by frequency, and find how the noise is correlated.

Optics pass least at the finest detail, so noise is measured there. Smoothing, enlarging and a photomultiplier's memory
filter each axis on its own, so the noise's spectrum along one axis shows in the finest detail along the other two.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.estimation.detector.patches import Patches, mean_square

_LEAST_EXCESS = 0.12  # of the power at coarse frequencies; less is white noise with a trace of specimen
# Of a patch's coefficients. The next twice as many show how much of the specimen reaches them.
_FINEST = 16
# The upper quartile of quiet patches' power over the lower. Noise gives under 3, and a specimen's tails far more.
_MOST_UNEVEN = 4.0
_FEWEST_INDEPENDENT = 4.5  # samples of noise in a patch; what is smoother along all axes is the specimen


@dataclass(frozen=True)
class Spectrum:
    # The noise's power in each of the `_patterns` along Z, Y and X, with a mean of 1.
    along: tuple[Array, ...]
    # Each patch's variance, as its finest detail implies it and as the next finest does, and the level under those.
    fine: Array
    middling: Array
    level: Array
    freedom: int  # how many coefficients make up `fine`

    @property
    def coarseness(self) -> float:
        """Give the noise's power at the scale of a patch, over that of white noise with its variance."""
        return math.prod(float(powers[0]) for powers in self.along)

    @property
    def may_be_texture(self) -> bool:
        """With no axis along which the noise is white, only an even background shows that it is not the specimen."""
        return all(powers[0] > 1 for powers in self.along if len(powers) > 1)

    def correlation(self, axis: int) -> Array:
        """Give it at lags 1, 2, and so on; white noise has none."""
        patterns, lags = _patterns(len(self.along[axis])), range(1, len(self.along[axis]) // 2 + 1)
        by_lag = np.array([2 * np.sum(patterns[:, lag:] * patterns[:, :-lag], axis=1) for lag in lags])
        return np.asarray(np.linalg.lstsq(by_lag.reshape(len(lags), len(patterns)).T, self.along[axis] - 1)[0])

    def cumulants(self, deviations: Array) -> tuple[Array, Array]:
        """Give each patch's variance, and its third cumulant as that of white noise with the same gain and light.

        Both are of what a parabola leaves, which is nearly all of the noise and little of a structure's tail.
        """
        shape = deviations.shape[:3]
        patterns = functools.reduce(np.kron, map(_patterns, shape)).astype(np.float64)
        degrees = np.indices(shape).sum(axis=0).ravel()
        smooth, left = patterns[degrees <= min(2, degrees.max() // 3)], deviations.reshape(len(degrees), -1)
        left = left - np.einsum("ki,kp->ip", smooth, np.einsum("ki,ip->kp", smooth, left))
        # What each voxel's own noise, before any filter, gives to each voxel of what is left.
        spread = patterns.T * np.sqrt(functools.reduce(np.kron, self.along)) @ patterns
        spread -= smooth.T @ (smooth @ spread)
        second, third = (max(float(np.sum(spread**power)) / len(spread), 1e-3) for power in (2, 3))
        return mean_square(left) / second, np.einsum("ip,ip,ip->p", left, left, left) / (
            len(left) * third * math.sqrt(self.coarseness)
        )


def noise_spectrum(patches: Patches) -> Spectrum:
    coefficients = patches.deviations
    for axis, length in enumerate(coefficients.shape[:3]):
        # einsum wakes no BLAS threads, which would go on spinning while the solver starts.
        transformed = np.einsum("ij,j...->i...", _patterns(length), np.moveaxis(coefficients, axis, 0))
        coefficients = np.moveaxis(transformed, 0, axis)
    varied = np.flatnonzero((patches.contrast > 0) & (patches.zeros < 0.5))
    quiet = varied[np.argsort(patches.contrast[varied])[: len(varied) // 3]]
    white = tuple(np.ones(length) for length in coefficients.shape[:3])
    if len(quiet) >= _FINEST and coefficients.shape[1:3] >= (8, 8):
        power = np.mean(np.square(coefficients[..., quiet], dtype=np.float64), axis=-1) - patches.rounding
        along = tuple(_along(power, axis, patches.rounding, len(quiet)) for axis in range(3))
        if max(powers[0] for powers in along) > 1:
            found = _measured(
                patches, coefficients, along, patches.rounding / max(power.mean(), patches.rounding * 2, 1e-300)
            )
            low, high = np.quantile(found.middling[quiet], (0.25, 0.75))
            is_noise = high < _MOST_UNEVEN * low and found.coarseness * _FEWEST_INDEPENDENT < power.size
            if is_noise or min(along[1][0], along[2][0]) == 1:
                return found
    return _measured(patches, coefficients, white, 0)


def _along(power: Array, axis: int, rounding: float, patches: int) -> Array:
    """Take the spectrum from the finest lines in which the noise stands above the rounding."""
    lines = np.moveaxis(power, axis, -1).reshape(-1, power.shape[axis])
    order = _finest_first(tuple(np.delete(power.shape, axis)))[:-1]
    order = order[lines[order].mean(axis=1) > rounding]
    lines = lines[order[: math.ceil(len(order) / 4)]]
    powers = np.maximum(lines / lines.mean(axis=1, keepdims=True), 1e-6).sum(axis=0)
    powers = powers / (powers.mean() or 1)
    coarser = powers[: max(len(powers) // 2, 1)]
    chance = 4 / math.sqrt(max(patches * len(lines) * len(coarser), 1))
    return np.asarray(powers) if coarser.mean() > 1 + max(_LEAST_EXCESS, chance) else np.ones(len(powers))


def _measured(patches: Patches, coefficients: Array, along: tuple[Array, ...], least: float) -> Spectrum:
    """Of the noise's power, the share `least` is lost in the rounding."""
    shape, shares = coefficients.shape[:3], np.einsum("z,y,x->zyx", *along).ravel()
    order = _finest_first(shape)
    order = order[shares[order] > max(2 * least, 0.01)]
    count = max(min(_FINEST, len(order) // 6), 1)

    def variance(band: Array) -> Array:
        scaled = coefficients[np.unravel_index(band, shape)] / np.sqrt(shares[band, None]).astype(np.float32)
        return (mean_square(scaled) - patches.rounding * (float(np.mean(1 / shares[band])) - 1)).clip(0)

    # A voxel counts in the level as much as it does in the finest detail, which is most near the patch's middle.
    places = np.unravel_index(order[:count], shape)
    weights = np.einsum("kz,ky,kx->zyx", *(_patterns(n)[at] ** 2 for n, at in zip(shape, places, strict=True))) / count
    level = patches.mean + np.einsum("zyx,zyxp->p", weights, patches.deviations)
    return Spectrum(
        along, variance(order[:count]), variance(order[min(count, len(order) - 1) : 3 * count]), level, count
    )


@functools.cache
def _patterns(length: int) -> Array:
    """Give the orthonormal polynomials as rows. Each is finer than the last, and blind to all smoother slopes."""
    return np.asarray(np.linalg.qr(np.vander(np.linspace(-1, 1, length), increasing=True))[0].T, np.float32)


def _finest_first(shape: tuple[int, ...]) -> Array:
    fineness = functools.reduce(np.multiply.outer, [np.arange(length) + 1 for length in shape])
    return np.argsort(-fineness, axis=None, kind="stable")
