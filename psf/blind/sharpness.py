"""Measure how sharp a pupil makes the crops, and raise that by two minorize-maximize steps.

Minimising the restoration's objective over the PSF drifts towards no blur. But to first order an aberration changes
only the phase φ of the PSF's spectrum, and no phase is less of a blur than another. So the crops' fine detail y is
filtered by exp(−iφ) alone, which keeps Σ u² of the result u. Dyes add light in small places, so the right phase
gives u its highest peaks and shallowest troughs: the greatest Σ u³.

Plus a multiple of the constant Σ u², that sum is convex, and so lies above its tangent 3 Σ z u + const, with z = u².
Taking that z is the image's step. The pupil's step raises Σ z u = Σ |c| cos(φ − arg c), where c is the cross-spectrum
of y and z, by the quadratic of curvature |c| that lies below it.

Reference for such sharpness metrics: Muller and Buffington, "Real-time correction of atmospherically degraded telescope
images through image sharpening" (1974).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from psf.blind.crops import CropGrid
from psf.blind.detail import CropsAtDepth, tukey_window
from psf.complete_optics import CompleteOptics
from psf.waves import aberrated
from psf.waves.aberrations import Aberrations
from restore.arrays import Array
from restore.compute import threads

# In widths of the focus.
_REACH = (6, 8, 8)
_FADE = (0.6, 0.6, 0.6)  # the share of each axis over which the PSF's image fades out
# Of the greatest power. Where the spectrum has less, its phase swings wildly and counts for nothing.
_VANISHING = 1e-6


@dataclass(frozen=True)
class Sharpened:
    by_crop: Array
    """Σ u³, over the Σ |u|³ of all crops under the theory."""
    otfs: list[Array]
    crosses: list[Array]
    """For each layer: c, with the phase of its `otf` taken off."""

    @property
    def total(self) -> float:
        return float(self.by_crop.sum())


def transfer(microscope: CompleteOptics, aberrations: Aberrations, depth_um: float, grid: CropGrid) -> Array:
    """Give the optical transfer function. The PSF fades out, since a cut would ripple through the weak frequencies."""
    radii = np.minimum(np.ceil(_REACH * grid.widths), (np.array(grid.shape) - 1) // 2).astype(int)
    image = aberrated.image(microscope, aberrations, depth_um, grid.voxel_um, radii)
    image *= tukey_window(image.shape, _FADE)
    padded = np.pad(image / image.sum(), [(0, room) for room in np.subtract(grid.shape, image.shape)])
    return np.asarray(fft.rfftn(np.roll(padded, -radii, (0, 1, 2))))


class Sharpness:
    def __init__(self, layers: Sequence[CropsAtDepth], grid: CropGrid, otfs: Sequence[Array]) -> None:
        """`otfs` are the theory's, one for each layer."""
        self._layers, self._shape = layers, grid.shape
        self._frequencies = np.flatnonzero(sum(np.abs(layer.spectra[0]) for layer in layers))
        frequencies = np.meshgrid(*map(fft.fftfreq, grid.shape[:2]), fft.rfftfreq(grid.shape[2]), indexing="ij")
        self._ramps = np.array([self._part(axis) for axis in frequencies], np.float32)
        # A real FFT leaves out the mirror images of most frequencies.
        self._counts = np.where(self._ramps[2] % 0.5, 2, 1).astype(np.float32) / math.prod(grid.shape)
        details = (self._filtered(*pair)[1] for pair in zip(layers, otfs, strict=True))
        self._sizes = np.concatenate([np.sum(np.abs(detail) ** 3, axis=(1, 2, 3), dtype=float) for detail in details])
        self._unit = float(self._sizes.sum())

    def z_score(self, sharpened: Sharpened, start: Sharpened) -> float:
        """Give the gain in standard errors, by the jackknife over the crops. Each counts by the detail that it has."""
        gains, shares = sharpened.by_crop - start.by_crop, self._sizes / self._unit
        without = (gains.sum() - gains) / np.maximum(1 - shares, 1e-9)
        return float(gains.sum() / (without.std() * math.sqrt(len(gains) - 1) or math.inf))

    def under(self, otfs: Sequence[Array]) -> Sharpened:
        """Take the image's step, which filters the crops by the phase of these transfer functions."""

        def in_layer(pair: tuple[CropsAtDepth, Array]) -> tuple[Array, Array]:
            spectra, detail = self._filtered(*pair)
            image = detail**2
            cross = np.sum(spectra * fft.rfftn(image, axes=(1, 2, 3)).conj(), axis=0)
            cubes = np.asarray(np.sum(image * detail, axis=(1, 2, 3), dtype=np.float64))
            return cubes, self._part(cross) * self._counts

        cubes, crosses = zip(*threads.run(in_layer, list(zip(self._layers, otfs, strict=True))), strict=True)
        return Sharpened(np.concatenate(cubes) / self._unit, list(otfs), list(crosses))

    def phase_changes(self, otfs: Sequence[Array], others: Sequence[Array]) -> Array:
        """Give the changes of phase as (layer, frequency), to first order."""
        here, there = (np.array([self._part(otf) for otf in each]) for each in (otfs, others))
        power = np.abs(here) ** 2
        return np.asarray((there * here.conj()).imag / (power + _VANISHING * power.max()))

    def minorant(self, sharpened: Sharpened, slopes: Array) -> tuple[Array, Array]:
        """Give the gradient and the curvature for the pupil's step, in unknowns whose phases have these slopes.

        `slopes` is (unknown, layer, frequency). Each layer is free to move, since a shift makes nothing sharper.
        """
        count = len(slopes)
        gradient, curvature = np.zeros(count), np.zeros((count, count))
        for layer, cross in enumerate(sharpened.crosses):
            columns = np.concatenate([slopes[:, layer], self._ramps])
            pull, normal = columns @ cross.imag, ((columns * np.abs(cross)) @ columns.T).astype(float)
            moves = normal[:count, count:] @ np.linalg.pinv(normal[count:, count:])
            gradient += pull[:count] - moves @ pull[count:]
            curvature += normal[:count, :count] - moves @ normal[count:, :count]
        return 3 * gradient / self._unit, 3 * curvature / self._unit

    def _filtered(self, layer: CropsAtDepth, otf: Array) -> tuple[Array, Array]:
        spectra = layer.spectra * (otf.conj() / (np.abs(otf) + np.float32(1e-12)))
        return spectra, fft.irfftn(spectra, self._shape, axes=(1, 2, 3))

    def _part(self, spectrum: Array) -> Array:
        return np.asarray(spectrum.ravel()[self._frequencies])
