"""The noise's variance as a line in the intensity.

What texture gets into the patches' finest detail is kept out of the line by trusting flat patches over textured ones.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from restore.arrays import Array
from restore.estimation.detector.fine_detail import NoiseColour, finest_detail, level_under
from restore.estimation.detector.patches import Patches, mean_square

# The share of a patch's contrast that may reach its finest detail: that of a point blurred to a FWHM of 2 voxels.
_TEXTURE_LEAK = 1e-3
# Real detectors are this far from a straight line, so no brightness is trusted more, however many patches it has.
_LINE_ERROR = 0.02


@dataclass(frozen=True)
class NoiseLine:
    """variance(level) = `variance` + `gain` · (level − `level`); the gain is 0 where the stack does not show one."""

    level: float
    variance: float
    gain: float
    gain_error: float = 0.0

    def at(self, level: float) -> float:
        return self.variance + self.gain * (level - self.level)

    def through(self, level: float, variance: float) -> "NoiseLine":
        """The line turned to meet a measurement in the dark, if that lies so far below it that it is unsure there."""
        reach = self.level - level
        if self.gain == 0 or self.gain_error * reach <= 0.1 * variance or not 0 < variance < self.variance / 2:
            return self
        return replace(self, gain=(self.variance - variance) / reach)

    @property
    def root(self) -> float:
        """Where the variance would vanish: no offset lies below it."""
        return self.level - self.variance / self.gain if self.gain > 0 else -math.inf

    @property
    def root_error(self) -> float:
        if self.gain == 0:
            return 0.0
        return (self.level - self.root) * self.gain_error / self.gain


def fit_noise_line(patches: Patches, colour: NoiseColour, gain: float | None) -> NoiseLine:
    """Fit variance against mean; with `gain` given, only the line's height."""
    detail = finest_detail(patches.deviations, colour.white_axes)
    variance, freedom = mean_square(detail), math.prod(detail.shape[:3])
    variance += (colour.excess - 1) * np.maximum(variance - patches.rounding, 0)
    level = patches.mean + level_under(patches.deviations, colour.white_axes)
    if not variance.any():
        return NoiseLine(float(level.min()), 0.0, gain or 0.0)
    typical = float(np.quantile(variance[variance > 0], 0.25))
    # Bins widen with the brightness. The first is wider than the noise of a patch's mean, which would flatten the line.
    width = max(0.5 * math.sqrt(typical), 1e-4 * float(np.ptp(level)))
    bins = (np.log1p((level - level.min()) / (3 * width)) / math.log(4 / 3)).astype(int)
    points = [_bin_point(level[at], variance[at], patches.contrast[at], freedom) for at in _members(bins)]
    levels, variances, errors = np.array(points).T
    return _robust_line(levels, variances, errors, 0.05 * typical, gain)


def _members(bins: Array) -> list[Array]:
    return [np.flatnonzero(bins == index) for index in np.flatnonzero(np.bincount(bins))]


def _bin_point(level: Array, variance: Array, contrast: Array, freedom: float) -> tuple[float, float, float]:
    """Mean level, mean variance and its relative error, over the flatter patches of one brightness."""
    flattest = np.partition(contrast, len(contrast) // 3)[len(contrast) // 3]
    flat = contrast <= max(1.0001 * flattest, variance.mean() * _LINE_ERROR / 2 / _TEXTURE_LEAK)
    noise = float(variance[flat].mean())
    leak = _TEXTURE_LEAK * float(contrast[flat].mean()) / noise if noise > 0 else 0.0
    chance = math.sqrt(2 / (freedom * np.count_nonzero(flat)))
    return float(level[flat].mean()), noise, math.hypot(chance, leak, _LINE_ERROR)


def _robust_line(levels: Array, variances: Array, errors: Array, smallest: float, gain: float | None) -> NoiseLine:
    """Reweighted least squares on relative errors. It starts from the low side, since texture only ever adds."""
    expected = np.maximum(variances, smallest)
    trust = np.ones(len(levels))
    for _ in range(12):
        weights = trust / (errors * expected) ** 2
        level, variance = (float(np.average(values, weights=weights)) for values in (levels, variances))
        spread = float(weights @ (levels - level) ** 2)
        slope, error = gain or 0.0, 0.0
        if gain is None and len(levels) > 1:
            slope, error = float(weights @ ((levels - level) * variances)) / spread, spread**-0.5
            if slope < 3 * error:
                slope, error = 0.0, 0.0
        expected = np.maximum(variance + slope * (levels - level), smallest)
        trust = 1 / (1 + ((variances - expected) / (3 * errors * expected)) ** 2)
    return NoiseLine(level, variance, slope, error)
