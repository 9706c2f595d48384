"""Take the bead's own size out of its image. A bead is a solid sphere."""

import numpy as np

from restore.arrays import Array
from restore.errors import InputError


def sphere_variance_um2(diameter_um: float) -> float:
    """Give the variance along each axis. Variances add under convolution."""
    return diameter_um * diameter_um / 20  # a power would raise for a wild diameter, before that is refused


def covariances_without_sphere(covariances: Array, diameter_um: float) -> Array:
    """Take the bead's variance out of (n, 3, 3) covariances in µm²."""
    seen = np.diag(covariances[0]) > 0
    smallest = np.linalg.eigvalsh(covariances[:, seen][:, :, seen]).min()
    if sphere_variance_um2(diameter_um) > 0.8 * smallest:
        raise InputError(
            f"beads of {diameter_um:g} µm would alone be about as wide as their images; "
            "check that --bead-diameter is in µm, or use smaller beads"
        )
    return np.asarray(covariances - sphere_variance_um2(diameter_um) * np.diag(seen))


def without_sphere(image: Array, voxel_um: Array, diameter_um: float) -> Array:
    return np.asarray(np.maximum(sharpened(image, voxel_um, diameter_um), 0) * (image > 0), np.float32)


def sharpened(image: Array, voxel_um: Array, diameter_um: float) -> Array:
    """Divide by the spectrum of a solid sphere, gently where that is near zero."""
    z, y, x = np.ix_(*(np.fft.fftfreq(n, step) for n, step in zip(image.shape, voxel_um, strict=True)))
    phase = np.maximum(np.pi * diameter_um * np.sqrt(z**2 + y**2 + x**2), 1e-3)
    sphere = 3 * (np.sin(phase) - phase * np.cos(phase)) / phase**3
    return np.asarray(np.fft.ifftn(np.fft.fftn(image) * sphere / (sphere**2 + 0.1 * (1 - sphere) ** 2)).real)


def fwhm_with_sphere(fwhm_um: Array, diameter_um: float) -> Array:
    """Give the FWHM of the profiles along Z, Y and X through a bead, under a Gaussian PSF of these widths.

    Adding variances would understate them, by more the larger the bead is.
    """
    points = np.array(np.meshgrid(*[np.linspace(-0.5, 0.5, 12)] * 3)).reshape(3, -1).T
    points = diameter_um * points[np.linalg.norm(points, axis=1) <= 0.5] / fwhm_um
    widths = []
    for way, own_um in zip(np.eye(3), fwhm_um, strict=True):
        offsets_um = np.linspace(0, (own_um + diameter_um) / 1.9, 24)
        profile = (0.5 ** (4 * ((points - way * offsets_um[:, None, None] / own_um) ** 2).sum(axis=2))).sum(axis=1)
        widths.append(2 * np.interp(-profile[0] / 2, -profile, offsets_um))
    return np.array(widths)
