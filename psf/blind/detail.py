"""The crops' fine detail, made equally strong in all places and directions. It is what shows a PSF's shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft

from psf.blind.crops import Crop, CropGrid
from restore.arrays import Array
from restore.compute import threads
from restore.objective.observation import Observation
from restore.operators.filters import smooth

# In lateral widths: what is coarser is the specimen's own shape.
_COARSE = 1.5
# In widths: over this reach the detail is brought to one strength, so that no bright speck decides.
_EVEN = np.array([0.8, 1.6, 1.6])
# Of the mean strength. Empty parts are raised no further.
_EMPTY = 0.1
# The share of each axis over which a crop fades out, for its FFT.
_FADE = (0.5, 0.3, 0.3)
# In steps of frequency: a few crops' spectrum is rough, and whitening by its own ripple would erase the PSF's mark.
_SPECTRUM_BLUR = np.array([0.7, 1.3, 1.3])
# Over the noise's power, which is itself known to a tenth.
_FAINTEST, _CLEAR = 1.1, 1.5
# Of the power, over an octave. Edges and lines lose a factor of 4 to 8, and the optics as much. Soft blobs lose more.
_STEEPEST_FALL = 45
# Of the greatest power. The optics pass nothing where their spectrum has less.
_PASSED = 1e-4


@dataclass(frozen=True)
class CropsAtDepth:
    """It holds the spectra of the crops at one depth."""

    plane: float
    """Their detail lies in this plane of the stack."""
    spectra: Array
    """They come from a real FFT, as (crop, Z, Y, X)."""


def crops_by_depth(crops: Sequence[Crop], grid: CropGrid, otf: Array) -> list[CropsAtDepth]:
    """`otf` is the theory's, on the grid. It says only which frequencies can hold any of the specimen."""
    layers = []
    for first in sorted({crop.region[0].start for crop in crops}):
        own = [crop.observation for crop in crops if crop.region[0].start == first]
        details, noises = zip(*threads.run(lambda crop: _detail(crop, grid), own), strict=True)
        spectra = _whitened(fft.rfftn(np.array(details), axes=(1, 2, 3)), float(np.mean(noises)) or 1.0, grid, otf)
        peaks = np.maximum(fft.irfftn(spectra, grid.shape, axes=(1, 2, 3)), 0)
        if (weights := np.sum(peaks * peaks * peaks, axis=(0, 2, 3))).any():
            middle = float(np.average(np.arange(len(weights)), weights=weights))
            layers.append(CropsAtDepth(first + (middle + 0.5) * grid.bins[0] - 0.5, spectra))
    return layers


def has_detail(crop: Observation, grid: CropGrid, size_um: float) -> bool:
    """Tell whether the planes show sharp things at this period, or at the finest that they and the optics pass well."""
    window = tukey_window(grid.shape[1:], (1, 1))
    power = np.mean(np.abs(fft.rfft2((crop.data - crop.data.mean(axis=(1, 2), keepdims=True)) * window)) ** 2, axis=0)
    noise = np.sum(window**2 * (crop.gain * np.maximum(crop.data.mean(axis=0), 0) + crop.floor))
    period_um = max(size_um, 3 * grid.voxel_um[1:].max(), 2 * grid.widths[1] * grid.voxel_um[1])
    cycles = np.sqrt(_squared_frequencies(grid, period_um / grid.voxel_um))
    fine, coarse = (power[np.abs(cycles / middle - 1) < 0.2] for middle in (1, 0.5))
    if not (fine.size and coarse.size):
        return False
    return bool(fine.mean() > max(_CLEAR * noise, coarse.mean() / _STEEPEST_FALL))


def tukey_window(shape: Sequence[int], shares: Sequence[float]) -> Array:
    """Give a Tukey window, which is 1 in its middle and falls as a cosine over these shares of its axes."""
    edges = (1 - np.abs(np.linspace(-1, 1, length + 2)[1:-1]) for length in shape)
    lines = [np.sin(np.pi / 2 * np.minimum(edge / share, 1)) ** 2 for edge, share in zip(edges, shares, strict=True)]
    return np.asarray(reduce(np.multiply.outer, lines), np.float32)


def _detail(crop: Observation, grid: CropGrid) -> tuple[Array, float]:
    """Give a crop's fine detail, and the power of its noise at each frequency."""
    coarse = smooth(crop.data, _COARSE * grid.widths * (0, 1, 1))
    detail, scale = crop.data - coarse, tukey_window(grid.shape, _FADE)
    if crop.excluded is not None:
        # The stand-ins for a few voxels do no harm, but the rim of a gap or of a saturated core is no specimen's.
        scale *= np.clip(1 - 4 * smooth(crop.excluded.astype(np.float32), grid.widths), 0, 1)
    strength = smooth(detail**2, _EVEN * grid.widths)
    scale /= np.sqrt(strength + _EMPTY * strength.mean() + np.float32(1e-12))
    return detail * scale, float(np.sum((crop.gain * np.maximum(coarse, 0) + crop.floor) * scale**2))


def _whitened(spectra: Array, noise: float, grid: CropGrid, otf: Array) -> Array:
    """Apply the matched filter for the crops' own spectrum: its root, over itself plus the noise."""
    power = np.mean(spectra.real**2 + spectra.imag**2, axis=0) / np.float32(noise)
    power = fft.ifftshift(smooth(fft.fftshift(power, (0, 1)), _SPECTRUM_BLUR), (0, 1))
    kept = 1 - np.exp(-2 * np.pi**2 * _squared_frequencies(grid, _COARSE * grid.widths))
    passed = np.abs(otf) ** 2
    passed /= passed + _PASSED * np.max(passed * kept**2)
    gains = np.sqrt(np.maximum(power - _FAINTEST * kept**2, 0) / noise) / np.maximum(power, 1) * kept * passed
    return np.asarray(spectra * gains.astype(np.float32))


def _squared_frequencies(grid: CropGrid, lengths: Array) -> Array:
    """Give the squared frequencies of a plane's real FFT, in cycles over these many voxels along Z, Y and X."""
    down, across = fft.fftfreq(grid.shape[1]) * lengths[1], fft.rfftfreq(grid.shape[2]) * lengths[2]
    return np.asarray(down[:, None] ** 2 + across**2)
