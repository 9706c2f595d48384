"""The image of a point through an aberrated pupil. It is not round, so its rays are summed on a square, not in rings.

With no aberration it is the image of `psf.waves.diffraction`, whose rays it takes.
"""

import functools
import math

import numpy as np

from psf.complete_optics import CompleteOptics
from psf.waves import diffraction
from psf.waves.aberrations import Aberrations
from psf.waves.pupil import FEWEST_RAYS, ZERNIKE, fading_out, intensity_of, phasors, pupil_grid
from restore.arrays import Array

# A square of rays repeats the image, this many of its radii apart. Rays that pass this far out fade before a copy.
_PERIOD_IN_RADII, _FADE = 2.6, (1.2, 1.55)
# Samples to a lateral width. A coarser pixel is averaged over, or its centre would stand for far too much light.
_SAMPLES_PER_WIDTH = 1.5
_VALUES_AT_ONCE = 2**17  # a megabyte of complex numbers; a round figure that bounds memory


def image(
    microscope: CompleteOptics, aberrations: Aberrations, depth_um: float, voxel_um: Array, radii: Array
) -> Array:
    """Give (Z, Y, X) at any scale, centred on its brightest part. The caller puts `aberrations.width` in the voxel."""
    lateral_um = microscope.scale_um[1]
    parts = [math.ceil(_SAMPLES_PER_WIDTH * size / lateral_um) for size in voxel_um[1:]]
    steps_um = voxel_um[1:] / parts
    counts = (2 * radii[1:] + 1) * parts
    spread_um = _spread_um(microscope)
    margins = np.ceil(spread_um / steps_um).astype(int)
    wave = _Wave(microscope, aberrations, depth_um, float((counts * steps_um).max()) / 2 + spread_um + lateral_um)
    z_um = voxel_um[0] * np.arange(-radii[0], radii[0] + 1)

    def focus(wavelength_um: float, margins: Array) -> Array:
        lengths = counts + 2 * margins
        y_um, x_um = (step * (np.arange(n) - (n - 1) / 2) for step, n in zip(steps_um, lengths, strict=True))
        return wave.intensity(wavelength_um, z_um, y_um, x_um)

    def through_pinholes(wavelength_um: float) -> Array:
        return _through_pinholes(microscope, focus(wavelength_um, margins), steps_um, margins)

    if microscope.modality == "confocal":
        fine = focus(microscope.excitation_um, 0 * margins) * through_pinholes(microscope.wavelength_um)
    elif microscope.modality == "two-photon":
        fine = focus(microscope.excitation_um, margins) ** 2
    else:
        fine = focus(microscope.wavelength_um, 0 * margins)
        if microscope.sheet_thickness_um:
            fine *= diffraction.lit_by_sheet(microscope.sheet_thickness_um, z_um)[:, None, None]
        if microscope.pinhole_spacing:
            fine *= through_pinholes(microscope.excitation_um)
    pixels = fine.reshape(len(z_um), -1, parts[0], 2 * radii[2] + 1, parts[1])
    return np.asarray(np.maximum(pixels.sum(axis=(2, 4)) if max(parts) > 1 else fine, 0))


def spherical_um(microscope: CompleteOptics, aberrations: Aberrations, depth_um: float) -> float:
    """Give all the spherical aberration at this depth: the lens's, and that of a mismatched sample."""
    _, parts, _, error, _ = _square(microscope, FEWEST_RAYS)
    spherical = pupil_grid(FEWEST_RAYS)[3][ZERNIKE.index((4, 0))]
    per_um = -float(np.average(error * spherical, weights=parts[0] != 0))
    return aberrations.spherical_um + per_um * (depth_um + aberrations.depth_shift_um)


class _Wave:
    """The wave in the pupil, on enough rays for an image of this radius."""

    def __init__(self, microscope: CompleteOptics, aberrations: Aberrations, depth_um: float, radius_um: float) -> None:
        aperture, shortest_um = microscope.effective_aperture, min(microscope.wavelength_um, microscope.excitation_um)
        count = max(math.ceil(2 * aperture * _PERIOD_IN_RADII * radius_um / shortest_um), FEWEST_RAYS)
        self._sines, self._parts, self._forwards, error, self._slope = _square(microscope, count)
        depth_um += aberrations.depth_shift_um
        zernike = pupil_grid(count)[3][: len(aberrations.zernike_um)]
        self._path_um = (np.tensordot(aberrations.zernike_um, zernike, 1) - depth_um * error).astype(np.float32)
        self._radius_um = shortest_um * count / (2 * aperture * _PERIOD_IN_RADII)
        self._centre_um = self._bright_part_um(microscope, depth_um)

    def intensity(self, wavelength_um: float, z_um: Array, y_um: Array, x_um: Array) -> Array:
        """Give the share of the light in each µm² of a plane."""
        wavenumber, count = 2 * math.pi / wavelength_um, len(self._sines)
        rows, columns = (phasors(wavenumber * np.outer(at, self._sines)) for at in (y_um, x_um))
        rows *= (self._sines[1] - self._sines[0]) / wavelength_um
        heights = z_um.astype(np.float32)[:, None, None]
        planes = np.zeros((len(z_um), len(y_um), len(x_um)), np.float32)
        at_once = max(1, _VALUES_AT_ONCE // max(count, len(y_um), len(x_um)) ** 2)
        for first in range(0, len(z_um), at_once):
            height, out = heights[first : first + at_once], planes[first : first + at_once]
            wave = phasors(wavenumber * (self._path_um + (height + self._centre_um) * self._forwards))
            wave *= fading_out(np.abs(height * self._slope) / self._radius_um, _FADE)
            for part in self._parts:
                out += intensity_of(wave * part, rows, columns)
        return planes

    def _bright_part_um(self, microscope: CompleteOptics, depth_um: float) -> float:
        """Take a mean along the axis, since the peak itself jumps from lobe to lobe as an aberration grows."""
        axial_um, wavenumber = microscope.scale_um[0], 2 * math.pi / microscope.excitation_um
        reach = 3 + 4 * diffraction.aberration_per_um(microscope) * abs(depth_um)
        trials_um = axial_um * np.linspace(-reach, reach, 2 * math.ceil(5 * reach) + 1)
        # Rays of one ring keep in step along the axis, so they are summed first.
        rings, which = np.unique(self._forwards, return_inverse=True)
        wave = (self._parts[0] * phasors(wavenumber * self._path_um)).ravel()
        sums = np.bincount(which.ravel(), wave.real) + 1j * np.bincount(which.ravel(), wave.imag)
        on_axis = np.abs(phasors(wavenumber * np.outer(trials_um, rings)) @ sums)
        return float(np.average(trials_um, weights=(on_axis / on_axis.max()) ** 12))


@functools.lru_cache(maxsize=8)
def _square(microscope: CompleteOptics, count: int) -> tuple[Array, ...]:
    """Give n·sin along one side.

    Give also each ray's parts in the field, n·cos, path error for each µm of depth, and slope.
    """
    across, rho, inside, _ = pupil_grid(count)
    angle, aperture = np.arctan2(across[:, None], across), microscope.effective_aperture
    sideways, _, forwards, error = diffraction.rays(microscope, 200)

    def on_square(values: Array) -> Array:
        return np.asarray(np.interp(aperture * rho, sideways, values), np.float32)

    along, axial, crossed = map(on_square, diffraction.polarised(microscope, sideways, forwards) / np.sqrt(forwards))
    parts = np.array([along, axial * np.cos(angle), axial * np.sin(angle), crossed * np.exp(2j * angle)], np.complex64)
    parts *= inside
    profiles = forwards, error, sideways / forwards
    return aperture * across, parts / np.linalg.norm(parts), *map(on_square, profiles)


def _spread_um(microscope: CompleteOptics) -> float:
    """Give how far from a place the light lies that the pinholes gather there."""
    if microscope.pinhole_spacing:
        return diffraction.disk(microscope, microscope.pinhole_spacing)[2]
    return microscope.pinhole_au * diffraction.airy_radius_um(microscope) * (microscope.modality == "confocal")


def _through_pinholes(microscope: CompleteOptics, focus: Array, steps_um: Array, margins: Array) -> Array:
    """Give what a scanner's pinhole passes of the emission, or how brightly a disk's pinholes light a point."""
    from scipy import fft, special

    size = [fft.next_fast_len(length, real=True) for length in focus.shape[1:]]
    frequencies = 2 * math.pi * np.hypot(fft.fftfreq(size[0], steps_um[0])[:, None], fft.rfftfreq(size[1], steps_um[1]))

    def mean_over_disc(radius_um: float) -> Array:
        return np.asarray(2 * special.j1(frequencies * radius_um + 1e-9) / (frequencies * radius_um + 1e-9))

    even = 0.0
    if microscope.pinhole_spacing:
        diameter_um, even, own_radius_um = diffraction.disk(microscope, microscope.pinhole_spacing)
        transfer = math.pi * diameter_um**2 / 4 * (mean_over_disc(diameter_um / 2) ** 2 - mean_over_disc(own_radius_um))
    else:
        transfer = mean_over_disc(_spread_um(microscope))
    passed = fft.irfft2(fft.rfft2(focus, size) * transfer.astype(np.float32), size)
    rows, columns = (slice(margin, length - margin) for margin, length in zip(margins, focus.shape[1:], strict=True))
    return np.asarray(even + passed[:, rows, columns])
