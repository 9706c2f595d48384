"""Fit the photon-transfer curve: the noise's variance as a line in the intensity, with the error of its slope.

References: Janesick, "Photon Transfer" (2007); from a single image, Foi, Trimeche, Katkovnik and Egiazarian, "Practical
Poissonian-Gaussian noise modeling and fitting for single-image raw-data" (2008).
"""

import math
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.estimation.detector.patches import Patches
from restore.estimation.detector.spectrum import Spectrum

# Real detectors are this far from a straight line, so no brightness is trusted more, however many patches it has.
_LINE_ERROR = 0.02


@dataclass(frozen=True)
class PhotonTransfer:
    """The variance at a level is `variance` + `gain` · (level − `level`). The gain is 0 where the stack shows none."""

    level: float
    variance: float
    gain: float
    gain_error: float = 0.0

    def at(self, level: float) -> float:
        return self.variance + self.gain * (level - self.level)

    def root(self, errors: float = 0.0) -> float:
        """Find where the variance would vanish, with a slope that is steeper by so many standard errors."""
        gain = self.gain + errors * self.gain_error
        return self.level - self.variance / gain if gain > 0 else -math.inf


def fit_photon_transfer(patches: Patches, spectrum: Spectrum, gain: float | None) -> PhotonTransfer:
    """Fit variance against level; with `gain` given, only the line's height."""
    lit = 1 - patches.zeros
    if not spectrum.fine.any():
        return PhotonTransfer(float(patches.mean.min()), 0.0, gain or 0.0)
    if not patches.has_zeros:
        return _fitted(patches, spectrum, np.arange(len(lit)), np.ones(len(lit)), gain)[0]
    # Noise that is left at zero shows that zeros were clipped. It is seen at the rims of structures, which stand above
    # the lone values in the dark. A Gaussian that is cut off keeps about this power of its uncut share of its variance.
    heights = patches.mean / np.maximum(lit, 1e-9)
    rims = np.flatnonzero((heights > 1.75 * np.quantile(heights[lit > 0], 0.1)) & (lit > 0.1))
    if rims.size > spectrum.freedom:
        line, error = _fitted(patches, spectrum, rims, lit**1.7, gain)
        if line.gain and line.at(0) > max(2.5 * error, line.gain**2 / 2):
            return line
    return _fitted(patches, spectrum, np.arange(len(lit)), 0 * lit, gain)[0]


def _fitted(
    patches: Patches, spectrum: Spectrum, chosen: Array, kept: Array, gain: float | None
) -> tuple[PhotonTransfer, float]:
    """Give the line, and the error of its height at zero, of which each patch has `kept` a share."""
    unit = math.sqrt(float(np.quantile(spectrum.fine[spectrum.fine > 0], 0.25)))
    # Bins widen with the brightness. The first is wider than the noise of a patch's mean, which would flatten the line.
    bins = (4 * np.log1p((patches.mean - patches.mean.min()) / (unit * math.sqrt(spectrum.coarseness)))).astype(int)
    # They are split by all detail but the finest, so that no low noise is picked.
    texture = patches.contrast * patches.deviations[..., 0].size - spectrum.freedom * spectrum.fine
    order = chosen[np.argsort(texture[chosen])]
    parts = [part for at in np.unique(bins) for part in np.array_split(order[bins[order] == at], 3) if part.size]
    start = float(spectrum.level.min()) * (not patches.has_zeros)
    columns = kept, (spectrum.level - start) / unit, spectrum.fine / unit**2, spectrum.middling / unit**2
    shares, levels, fine, middling = np.array([[each[part].mean() for part in parts] for each in columns])
    errors = np.sqrt(2 / (spectrum.freedom * np.array([len(part) for part in parts])) + _LINE_ERROR**2)
    # Lone photons and interpolated noise raise both bands alike, and are no texture.
    textures = np.maximum(middling - 1.5 * fine, 0)
    # The more slowly the specimen's detail falls off, the more of it reaches the finest, within a factor of 3.
    contrast = sum(float(patches.contrast[part].mean()) for part in parts) / unit**2
    points = shares, levels, fine, textures, errors, min(0.005 + 0.7 * math.sqrt(textures.sum() / contrast), 0.2)
    (height, slope), covariance = _regressed(*points, gain and gain / unit)
    error = 0.0 if gain is not None else math.hypot(math.sqrt(covariance[1, 1]), _LINE_ERROR * slope / 2)
    # Levels that are not two photons apart are one level, and their slope is chance.
    if gain is None and not 2.5 * error < slope < np.ptp(levels) / 2 and shares.any():
        error += slope / 2
        (height, slope), covariance = _regressed(*points, gain := 0.0)
    # At this level the line's height does not depend on its slope.
    level = float(np.median(levels)) if gain is not None else float(-covariance[0, 1] / covariance[1, 1])
    line = PhotonTransfer(
        start + level * unit, max(height + slope * level, 0) * unit**2, gain or slope * unit, error * unit
    )
    return line, math.sqrt(covariance[0, 0]) * unit**2


def _regressed(
    shares: Array, levels: Array, fine: Array, texture: Array, errors: Array, likely_leak: float, gain: float | None
) -> tuple[list[float], Array]:
    """Fit height, slope and the specimen's leak into the finest detail, robustly and by relative errors."""
    design, target = np.stack([shares, levels * (gain is None), texture]), fine - (gain or 0) * levels
    expected, trust, leak = fine, np.ones(len(fine)), likely_leak
    for _ in range(12):
        spreads = np.hypot(errors * np.maximum(expected, 0.05), (leak + likely_leak / 5) / 2 * texture)
        weighted = design * trust / spreads**2
        covariance = np.linalg.inv(weighted @ design.T + np.diag([1e-12, 1e-12, likely_leak**-2]))
        fitted = covariance @ weighted @ target
        fitted -= min(fitted[2], 0) * covariance[2] / covariance[2, 2]  # texture only ever adds
        expected, leak = fine - target + fitted @ design, fitted[2]
        trust = 1 / (1 + ((fine - expected) / (3 * spreads)) ** 2)
    return [float(fitted[0]), gain or max(float(fitted[1]), 0.0)], covariance
