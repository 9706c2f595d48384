"""How hazy and how wide a blur is."""

import numpy as np

from restore.arrays import Array

_WIDEFIELD_SHARE = 0.3  # midway, as a ratio, between a confocal PSF's share in focus and a cone's


def is_widefield(kernels: Array) -> bool:
    return share_in_focus(kernels) < _WIDEFIELD_SHARE


def share_in_focus(kernels: Array) -> float:
    """Give the share of the light that a Gaussian of the same peak and energy would hold.

    It is 1 for any Gaussian, about 0.7 for a confocal focus, and under 0.1 in widefield.
    """
    flat = kernels.reshape(len(kernels), -1)
    dimensions = sum(size > 1 for size in kernels.shape[1:])
    gaussian_energy = np.sum(flat.max(axis=1) * flat.sum(axis=1)) / 2 ** (dimensions / 2)
    return min(1.0, float(sum(np.vdot(row, row) for row in flat) / gaussian_energy)) if gaussian_energy > 0 else 1.0


def focus_widths(kernels: Array) -> Array:
    """Give about the FWHM of the middle kernel, in voxels along Z, Y and X."""
    kernel = kernels[len(kernels) // 2]
    peak = np.unravel_index(kernel.argmax(), kernel.shape)
    profiles = (kernel[*peak[:axis], :, *peak[axis + 1 :]] / kernel[peak] for axis in range(3))
    return np.array([np.clip(2 * each - 0.5, 0, 1).sum() for each in profiles])
