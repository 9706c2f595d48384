"""Denoise a fitted departure by multiscale shrinkage: each part is kept at the finest scale at which it stands out.

A threshold would cut the halo off, and clipping at zero would turn noise into haze.
"""

from collections.abc import Sequence

import numpy as np

from psf.beads.joint.departure import Precision
from psf.beads.joint.grid import Grid
from psf.beads.joint.patch import Patch
from restore.arrays import Array
from restore.compute import threads
from restore.operators.filters import along_axes, smooth, voxels_averaged

# In standard deviations of a typical bead.
SCALES = (0.7, 1.5, 3.0, 6.0)
# The local power, over that of noise, from which on a part is kept. Smoothed noise has fewer samples to average.
FINE_THRESHOLD, COARSE_THRESHOLD = 2.0, 3.0


def noise_excess(patches: Sequence[Patch], residuals: Sequence[Array]) -> Array:
    """Give the residual's power over what the weights expect: in single voxels, and at each of the scales.

    Stray light and a scanner's correlated noise do not average out as white noise does.
    """
    excess = []
    for scale in (0.0, *SCALES):
        ratios = []
        for patch, residual in zip(patches, residuals, strict=True):
            sides = np.maximum(np.round(2 * np.sqrt(np.pi) * scale * patch.sigma), 1)
            sums, weights = patch.weights * residual, patch.weights
            if scale:
                boxes = [_boxes(length, side) for length, side in zip(residual.shape, sides, strict=True)]
                sums, weights = along_axes(sums, boxes), along_axes(weights, boxes)
            ratios.append((float((sums**2 / np.maximum(weights, 1e-20)).sum()), sums.size))
        excess.append(np.divide(*np.sum(ratios, axis=0)))
    return np.maximum(excess, 1)


def shrunk(grid: Grid, departure: Array, precision: Precision, excess: Array) -> Array:
    """Give a departure's independent images less their noise; `Precision.recombined` makes a departure of them."""
    images = precision.decorrelated(departure)
    terms = range(len(images))
    return np.stack(threads.run(lambda term: _shrunk(grid, images[term], precision.diagonal[term], excess), terms))


def _shrunk(grid: Grid, image: Array, weights: Array, excess: Array) -> Array:
    level, level_variance = _pedestal(grid, image, weights)
    rest = image - level
    gain = _gain(rest**2 * weights / excess[0], np.maximum(0.7 * grid.sigma, 1), FINE_THRESHOLD)
    gain *= _plausible(grid, excess[0] / weights)
    kept = _within_band(grid, gain * rest, float((gain**2 / weights).sum() * excess[0]))
    rest = rest - kept
    for scale, factor in zip(SCALES, excess[1:], strict=True):
        sigma = scale * grid.sigma
        weight = smooth(weights, sigma)
        mean = smooth(rest * weights, sigma) / weight
        variance = float(factor / voxels_averaged(sigma)) / weight + level_variance
        part = mean * _gain(mean**2 / variance, sigma, COARSE_THRESHOLD) * _plausible(grid, variance)
        kept += part
        rest -= part
    return kept


def _plausible(grid: Grid, variance: Array) -> Array:
    """Noise stands out here and there by chance; far from the peak it may be brighter than any PSF is."""
    return np.asarray(1 / (1 + variance / grid.departure_variance))


def _pedestal(grid: Grid, image: Array, weights: Array) -> tuple[Array, float]:
    """Give the background that is left in the image, and its variance. Near focus a PSF is dark far to the side."""
    z, y, x = grid.offsets
    near_focus = np.abs(z) <= 2 * grid.sigma[0] + 1
    # Past the edge of a tight crop there is only what the interpolation leaks.
    seen = weights * (weights > 0.2 * (weights * near_focus).max())
    distance = np.hypot(y / (grid.radii[1] or 1), x / (grid.radii[2] or 1))
    farthest = np.max(distance * near_focus * (seen > 0))
    rim = seen * (distance >= 0.75 * farthest)
    # Away from focus, a cone or the wings in a tight crop reach the rim, and would pass for a fading background.
    fade = _fade(z, image, rim * near_focus if grid.cone else rim) if farthest >= 1 else 0 * z
    rim = rim * near_focus
    return fade + (rim * (image - fade)).sum() / rim.sum(), float(1 / rim.sum())


def _fade(z: Array, image: Array, weights: Array) -> Array:
    """Give the image's slope along Z where it is weighted, if that is beyond chance."""
    z = z - (weights * z).sum() / weights.sum()
    precision = float((weights * z**2).sum()) + 1e-30
    slope = float((weights * z * image).sum()) / precision
    return np.asarray(z * (slope if slope**2 * precision > 3**2 else 0.0))


def _gain(power: Array, sigma: Array, threshold: float) -> Array:
    return np.asarray(1 - (threshold / np.maximum(smooth(power.astype(np.float32), sigma), threshold)) ** 2)


def _within_band(grid: Grid, image: Array, noise_power: float) -> Array:
    """Apply a Wiener filter: optics pass a limited band of frequencies, and noise fills them all."""
    spectrum = np.fft.fftshift(np.fft.fftn(image))
    power = smooth(np.abs(spectrum) ** 2, np.full(3, 1.5))
    gain = 1 - np.minimum(1.5 * noise_power / (power + 1e-30), 1)
    return np.asarray(np.fft.ifftn(np.fft.ifftshift(spectrum * gain)).real, np.float32)


def _boxes(length: int, side: float) -> Array:
    box = (np.arange(length) // side).astype(int)
    return np.asarray(box == np.arange(box[-1] + 1)[:, None], np.float32)
