"""Bead stacks with a known PSF, drawn without any of the product's code."""

import numpy as np
from scipy import signal

FWHM_PER_SIGMA = 2.3548200450309493
VOXEL_UM = (0.3, 0.1, 0.1)
SIGMA = (1.8, 1.3, 1.4)


def fwhm_um(sigma=SIGMA):
    return FWHM_PER_SIGMA * np.array(sigma) * VOXEL_UM


def draw(shape, centres, sigma=SIGMA, peak=2000.0, shear=0.0):
    """`sigma` and `peak` may be functions of the bead's plane; `shear` is the X shift for each plane."""
    image = np.zeros(shape)
    for centre in centres:
        widths = sigma(centre[0]) if callable(sigma) else sigma
        box = tuple(slice(max(int(c - 6 * w), 0), int(c + 6 * w) + 2) for c, w in zip(centre, widths, strict=True))
        z, y, x = np.ix_(*(np.arange(n)[part] - c for n, part, c in zip(shape, box, centre, strict=True)))
        exponent = (z / widths[0]) ** 2 + (y / widths[1]) ** 2 + ((x - shear * z) / widths[2]) ** 2
        image[box] += (peak(centre[0]) if callable(peak) else peak) * np.exp(-exponent / 2)
    return image


def expose(image, seed=0, offset=100):
    rng = np.random.default_rng(seed)
    counts = 2 * rng.poisson(image / 2) + rng.normal(offset, 3, image.shape)
    return np.clip(np.round(counts), 0, 65535).astype(np.uint16)


def lattice(rows, columns, planes, pitch=20, seed=0):
    """Beads well apart in Y and X, off the voxel centres, spread evenly from planes[0] to planes[1]."""
    rng = np.random.default_rng(seed)
    lateral = (np.indices((rows, columns)).reshape(2, -1).T + 0.5) * pitch + rng.uniform(-1, 1, (rows * columns, 2))
    return np.column_stack([rng.permutation(np.linspace(*planes, rows * columns)), lateral])


def deepening_beads(shear=0.0):
    """Half as wide again at the last plane as at the first."""
    return expose(draw((30, 80, 80), lattice(4, 4, (3, 26)), lambda z: np.full(3, 1.2 + z / 60), shear=shear))


def common_middle(*kernels):
    radii = np.min([kernel.shape for kernel in kernels], axis=0) // 2
    middles = (np.array(kernel.shape) // 2 for kernel in kernels)
    return [kernel[*map(slice, at - radii, at + radii + 1)] for kernel, at in zip(kernels, middles, strict=True)]


def profile_widths(kernel):
    """The FWHM along Z, Y and X through the peak, in voxels."""
    z, y, x = np.unravel_index(kernel.argmax(), kernel.shape)
    lines = np.pad(kernel[:, y, x], 1), np.pad(kernel[z, :, x], 1), np.pad(kernel[z, y], 1)
    return np.array([signal.peak_widths(line, [line.argmax()])[0][0] for line in lines])


def widths_of(kernel):
    """The centroid's offset from the middle and the standard deviations, in voxels."""
    grid = np.indices(kernel.shape).reshape(3, -1) - np.array(kernel.shape)[:, None] // 2
    weights = kernel.ravel() / kernel.sum(dtype=float)
    centre = grid @ weights
    return centre, np.sqrt((grid - centre[:, None]) ** 2 @ weights)
