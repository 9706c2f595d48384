"""A PSF that widens with depth, and a plain blur. Neither shares code with the restoration that they are to check."""

import math

import numpy as np
from scipy import fft

from restore.arrays import Array, Triple
from restore.errors import InputError
from restore.stacks.limits import KERNEL_VOXELS

_SIGMAS_PER_FWHM = 1 / math.sqrt(8 * math.log(2))


def deepening_kernels(planes: int, voxel_um: Triple, fwhm_um: Triple, growth: float, tilt_degrees: float) -> Array:
    """Give Gaussians of `fwhm_um` at the first plane that are `growth` times as wide, and lean along X, at the last."""
    if not (math.isfinite(growth) and growth > 0):
        raise InputError(f"--growth is {growth:g}; give a number above 0")
    if not abs(tilt_degrees) <= 60:
        raise InputError(f"--tilt is {tilt_degrees:g}; give an angle from -60 to 60 degrees")
    sigma_um = _SIGMAS_PER_FWHM * np.array(fwhm_um)
    lean = math.tan(math.radians(tilt_degrees))
    reach_um = 3.5 * max(growth, 1) * np.hypot(sigma_um, (0, 0, lean * sigma_um[0]))
    radii = np.ceil(reach_um / voxel_um)
    if planes * np.prod(2 * radii + 1) > KERNEL_VOXELS.most:
        raise InputError(f"the PSF would reach over {radii.max():.0f} voxels; check --fwhm and --voxel-size (in µm)")
    z, y, x = np.ix_(*(side * np.arange(-radius, radius + 1) for side, radius in zip(voxel_um, radii, strict=True)))
    kernels = []
    for depth in np.linspace(0, 1, planes):
        widths = sigma_um * (1 + depth * (growth - 1))
        kernel = np.exp(-((z / widths[0]) ** 2 + (y / widths[1]) ** 2 + ((x - depth * lean * z) / widths[2]) ** 2) / 2)
        kernels.append(kernel / kernel.sum())
    return np.array(kernels, np.float32)


def blur_inside(surroundings: Array, kernels: Array) -> Array:
    """Give the image (Z, Y, X) of a specimen that reaches past it by the radii of the kernels (Z or 1, KZ, KY, KX)."""
    depth, height, width = kernels.shape[1:]
    size = [fft.next_fast_len(side, real=True) for side in surroundings.shape[1:]]
    spectra = fft.rfft2(surroundings, size)
    planes = []
    for z in range(len(surroundings) - depth + 1):
        if z < len(kernels):
            transfer = fft.rfft2(kernels[z, ::-1], size)
        plane = fft.irfft2((transfer * spectra[z : z + depth]).sum(axis=0), size)
        planes.append(plane[height - 1 : surroundings.shape[1], width - 1 : surroundings.shape[2]])
    return np.maximum(np.array(planes, np.float32), 0)
