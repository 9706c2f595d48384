"""A Gaussian PSF whose covariance may change with depth."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from psf import sampling
from psf.field import Field
from psf.model import Psf
from psf.sampling import VoxelSize
from restore.arrays import Array, Shape, Triple
from restore.errors import InputError
from restore.estimation.detector.estimate import Detector

FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
# The radius sets the margin of the unknown, and so the solver's cost; 0.05% of the light lies beyond, per axis.
RADIUS_IN_SIGMAS = 3.5


@dataclass(frozen=True, eq=False)
class GaussianPsf(Psf):
    """Covariances are interpolated linearly, which keeps them positive definite. A Z variance of 0 means 2D."""

    depths_um: Array
    covariances_um2: Array  # (depth, 3, 3), in Z, Y, X
    bead_range_um: tuple[float, float] | None = None
    detector: Detector | None = None
    over_field: Field | None = None

    def covariances_at(self, depths_um: Array) -> Array:
        return sampling.interpolate(depths_um, self.depths_um, self.covariances_um2)

    def fwhm_at(self, depths_um: Array) -> Array:
        return fwhm_of(self.covariances_at(depths_um))

    def kernels(self, shape: Shape, voxel_um: VoxelSize, depth_offset_um: float = 0.0) -> Array:
        voxel = np.array(sampling.require_voxel(voxel_um, shape[0], "a PSF given in µm"))
        depths_um = sampling.plane_depths(shape[0], voxel[0], depth_offset_um)
        sampling.warn_beyond_beads(depths_um, self.bead_range_um, constant=len(self.depths_um) == 1)
        covariances = self.covariances_at(depths_um) / np.outer(voxel, voxel)
        if (covariances == covariances[0]).all():
            covariances = covariances[:1]
        radii = np.floor(RADIUS_IN_SIGMAS * np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).max(0)) + 0.5)
        if shape[0] == 1:
            radii[0] = 0
        sampling.check_kernel_size(len(covariances), 2 * radii + 1)
        return np.stack([sample_gaussian(covariance, radii) for covariance in covariances])

    def summary(self) -> dict[str, Any]:
        widths = fwhm_of(self.covariances_um2).round(4)
        return {
            "model": "gaussian",
            "varies_with_depth": len(self.depths_um) > 1,
            "varies_over_field": self.over_field is not None,
            "depth_um": [round(float(self.depths_um[end]), 4) for end in (0, -1)],
            "fwhm_um": [widths[0].tolist(), widths[-1].tolist()],
        }


def gaussian_psf(fwhm_um: Triple) -> GaussianPsf:
    """Make an upright Gaussian, the same at every depth. `fwhm_um` is its FWHM along Z, Y and X, in µm."""
    widths = np.array(fwhm_um, float)
    if not (widths.shape == (3,) and widths[0] >= 0 and (widths[1:] > 0).all() and (widths < 1e6).all()):
        raise InputError(f"--fwhm is {','.join(f'{width:g}' for width in widths)}; give Z,Y,X in µm, each above 0")
    return GaussianPsf(np.zeros(1), np.diag((widths / FWHM_PER_SIGMA) ** 2)[None])


def fwhm_of(covariances: Array) -> Array:
    """Give the widths (..., 3) of covariances (..., 3, 3), in the root of their unit."""
    return np.asarray(FWHM_PER_SIGMA * np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1)))


def sample_gaussian(covariance: Array, radii: Array) -> Array:
    """Sample it, with both in voxels, at points: a width from beads includes the pixel's own blur already."""
    offsets = np.ix_(*(np.arange(-radius, radius + 1) for radius in radii))
    return sampling.normalised(unit_peak(np.linalg.inv(covariance + 1e-9 * np.eye(3)), offsets))


def unit_peak(precision: Array, offsets: tuple[Array, ...]) -> Array:
    """Give a Gaussian of height 1 at these Z, Y and X offsets, with which the entries of `precision` broadcast."""
    distance_squared = sum(precision[i, j] * offsets[i] * offsets[j] for i in range(3) for j in range(3))
    # Far corners are zeroed, since denormal floats would slow the blur down.
    return np.asarray(np.exp(-0.5 * np.minimum(distance_squared, 50)) * (np.asarray(distance_squared) < 50))
