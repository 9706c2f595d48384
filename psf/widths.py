"""How narrow a PSF is, found without sampling it on a stack's grid, which a wrong voxel size would make huge."""

import numpy as np

from psf.model import Psf
from psf.models.cone import ConePsf
from psf.models.detailed import DetailedPsf
from psf.models.final import FinalPsf
from psf.models.gaussian import FWHM_PER_SIGMA, GaussianPsf
from psf.models.sampled import SampledPsf
from psf.models.theoretical import TheoreticalPsf
from psf.waves import diffraction
from restore.arrays import Array
from restore.checks.finest_detail import CUT_OFF

# What a Gaussian passes at that cut-off.
_PASSED = np.exp(-2 * (np.pi * CUT_OFF / FWHM_PER_SIGMA) ** 2)


def narrowest_um(psf: Psf) -> Array:
    """Give the FWHM of the profiles through the peak in Z, Y and X, at the best depth.

    It is NaN where the PSF has none.
    """
    match psf:
        case FinalPsf():
            return narrowest_um(psf.model) * psf.adjustment.width
        case TheoreticalPsf():
            return diffraction.fwhm_um(psf.microscope, 0.0) * (psf.aberrations.width if psf.aberrations else 1.0)
        case ConePsf():
            return psf.pupil.fwhm_um
        case DetailedPsf():
            return _of_images(psf.points)
        case SampledPsf():
            return _of_images(psf)
        case GaussianPsf():
            precisions = np.diagonal(np.linalg.pinv(psf.covariances_um2), axis1=1, axis2=2).max(axis=0)
            return np.asarray(FWHM_PER_SIGMA / np.sqrt(np.where(precisions > 0, precisions, np.nan)))
    return np.full(3, np.nan)


def _of_images(psf: SampledPsf) -> Array:
    """Lobes and rings pass finer detail than their envelope, so this is the FWHM of a Gaussian that passes as much."""
    widths = np.full(3, np.nan)
    for image in psf.images:
        z, y, x = np.unravel_index(image.argmax(), image.shape)
        for axis, profile in enumerate((image[:, y, x], image[z, :, x], image[z, y, :])):
            if len(profile) > 1 and (size_um := psf.voxel_um[axis]):
                passed = np.abs(np.fft.rfft(profile, length := 8 * len(profile)))
                highest = (np.flatnonzero(passed >= _PASSED * passed[0])[-1] + 1) / length
                widths[axis] = np.fmin(widths[axis], CUT_OFF / highest * size_um)
    return widths
