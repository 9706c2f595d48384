"""Compute the image of a point from the pupil function, which is the wave in the objective's pupil.

A few numbers then give the whole of a widefield cone, however faint it is, and sample it on any grid.

References: Hanser, Gustafsson, Agard and Sedat, "Phase-retrieved pupil functions in wide-field fluorescence microscopy"
(2004); for the Zernike terms' scale, Noll, "Zernike polynomials and atmospheric turbulence" (1976).
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from psf.complete_optics import AXIAL_FWHM, LATERAL_FWHM
from restore.arrays import Array
from restore.operators.filters import along_axes

# Zernike terms by radial and angular order; a negative one is a sine. Tilt and defocus are the pupil's `shift_um`.
ZERNIKE = (
    *((2, 2), (2, -2), (3, 1), (3, -1), (4, 0), (3, 3), (3, -3)),
    *((4, 2), (4, -2), (5, 1), (5, -1), (6, 0), (4, 4), (4, -4), (8, 0)),
)
# Rays are summed on a square grid, which repeats the image. The copies lie this many of its radii apart.
_PERIOD_IN_RADII = 3.0
# Rays that pass this far out, in radii of the image, are faded before they can reach a copy.
_FADE = (1.5, 1.95)
FEWEST_RAYS = 24  # across the pupil, so that even a tiny image gets a round pupil and its Zernike terms
# The finest detail in the image has a period of half a wavelength over the NA, and needs about two samples.
_COARSEST_STEP = 0.3


@dataclass(frozen=True, eq=False)
class Pupil:
    """Beads cannot tell the wavelength, the NA and the immersion's index apart, so only their ratios are here."""

    aperture_per_um: float
    """The NA over the wavelength."""
    sine: float
    """The NA over the immersion's index."""
    z_scale: float
    """How far the focus moves for each µm that the stack records."""
    aberrations: Array
    """(2, term of ZERNIKE): root-mean-square phases in radians at depth 0, and their change for each µm of depth."""
    shift_um: Array
    """(2, axis): where the geometric focus lies, likewise."""
    transmission: Array
    """The amplitude's logarithm, against an ideal lens, as factors of ρ², ρ⁴, and ρ along Y and X."""
    blur_um2: Array
    """The variances, along Z and across, that the pixel, vibration and polarisation add."""

    @property
    def fwhm_um(self) -> Array:
        """Give the widths along Z, Y and X, without aberrations."""
        axial = AXIAL_FWHM * self.sine / (1 - math.sqrt(1 - self.sine**2)) / self.z_scale
        return np.divide([axial, LATERAL_FWHM, LATERAL_FWHM], self.aperture_per_um)

    def sampling(self, step_um: Array, radii: Array) -> tuple[int, int]:
        """Give how many rays across the pupil an image needs, and how many samples across each of its pixels."""
        reach_um = float((step_um * radii)[1:].max()) + 1 / self.aperture_per_um
        rays = max(math.ceil(2 * self.aperture_per_um * _PERIOD_IN_RADII * reach_um), FEWEST_RAYS)
        return rays, math.ceil(step_um[1:].max() * self.aperture_per_um / _COARSEST_STEP)

    def image(self, depth_um: float, step_um: Array, radii: Array, sampling: tuple[int, int] | None = None) -> Array:
        """Give (Z, Y, X), centred, with a sum of 1 over each whole plane.

        A fit keeps one `sampling`, to stay smooth.
        """
        rays, parts = sampling or self.sampling(step_um, radii)
        across, rho, inside, zernike = pupil_grid(rays)
        cosine = np.sqrt(1 - (self.sine * np.minimum(rho, 1)) ** 2)
        shapes = np.broadcast_arrays(rho**2, rho**4, across[:, None], across)
        amplitude = np.exp(np.tensordot(self.transmission, shapes, 1)) / np.sqrt(cosine)
        amplitude *= inside
        amplitude /= np.linalg.norm(amplitude)
        at_depth = np.array([1, depth_um])
        axes = zip(step_um, radii, (1, parts, parts), at_depth @ self.shift_um, strict=True)
        z, y, x = (size * np.arange(-radius * n, radius * n + 1) / n - shift for size, radius, n, shift in axes)
        phase = np.tensordot(at_depth @ self.aberrations, zernike, 1).astype(np.float32)
        forwards = (2 * np.pi * self.aperture_per_um / self.sine * (cosine - 1)).astype(np.float32)
        period_um = rays / 2 / self.aperture_per_um
        slopes = (self.sine * rho / cosine * _PERIOD_IN_RADII / period_um).astype(np.float32)
        rows, columns = (np.exp(2j * np.pi * self.aperture_per_um * np.outer(at, across)).astype("c8") for at in (y, x))
        amplitude = (amplitude * math.sqrt(step_um[1] * step_um[2]) / period_um).astype(np.float32)

        def planes(heights: Array) -> Array:
            kept = amplitude * fading_out(np.abs(heights) * slopes, _FADE)
            return intensity_of(kept * phasors(phase + heights * forwards), rows, columns)

        heights = (self.z_scale * z).astype(np.float32)[:, None, None]
        at_once = max(1, 2**19 // max(rays, len(y), len(x)) ** 2)
        fine = np.concatenate([planes(heights[first : first + at_once]) for first in range(0, len(z), at_once)])
        variances = self.blur_um2[[0, 1, 1]] * (np.array([1, parts, parts]) / step_um) ** 2
        along_z, along_y, along_x = map(_blur_matrix, fine.shape, variances.tolist())
        return along_axes(fine, [along_z, along_y[::parts], along_x[::parts]])


def phasors(phases: Array) -> Array:
    phases = phases.astype(np.float32, copy=False)
    out = np.empty(phases.shape, np.complex64)
    out.real, out.imag = np.cos(phases), np.sin(phases)
    return out


def fading_out(radii: Array, between: tuple[float, float]) -> Array:
    return np.asarray(np.clip((between[1] - radii) / (between[1] - between[0]), 0, 1))


def intensity_of(wave: Array, rows: Array, columns: Array) -> Array:
    """Give (Z, Y, X), from the pupil's wave as (Z, ray, ray) and the rays' phasors as (Y, ray) and (X, ray)."""
    field = rows @ (wave.reshape(-1, wave.shape[2]) @ columns.T).reshape(*wave.shape[:2], -1)
    return np.asarray(field.real**2 + field.imag**2)


@functools.lru_cache(maxsize=4)
def pupil_grid(rays: int) -> tuple[Array, Array, Array, Array]:
    """Give the coordinate along one side.

    Give also on the square each ray's radius, its share inside, and the Zernike terms.
    """
    across = (np.arange(rays) + 0.5) * 2 / rays - 1
    rho, angle = np.hypot(across[:, None], across), np.arctan2(across[:, None], across)
    capped, terms = np.minimum(rho, 1), []
    for degree, azimuthal in ZERNIKE:
        steps = (degree - abs(azimuthal)) // 2
        factors = [
            (-1) ** k * math.comb(degree - k, k) * math.comb(degree - 2 * k, steps - k) for k in range(steps + 1)
        ]
        radial = sum(factor * capped ** (degree - 2 * k) for k, factor in enumerate(factors))
        angular = np.sin(-azimuthal * angle) if azimuthal < 0 else np.cos(azimuthal * angle)
        terms.append(math.sqrt((degree + 1) * (2 if azimuthal else 1)) * radial * angular)
    return across, rho, np.clip((1 - rho) * rays / 2 + 0.5, 0, 1), np.array(terms)


@functools.lru_cache(maxsize=32)
def _blur_matrix(length: int, variance: float) -> Array:
    """Apply a Gaussian to a cosine series, which stays exact when it is narrower than a sample."""
    frequencies = np.pi * np.arange(length) / length
    cosines = np.cos(np.outer(np.arange(length) + 0.5, frequencies))
    return np.asarray(cosines * (np.exp(-0.5 * variance * frequencies**2) / np.square(cosines).sum(0)) @ cosines.T)
