"""Small stacks for whole runs, written with tifffile alone."""

import numpy as np
import tifffile

VOXEL_UM = (0.3, 0.1, 0.1)
SHAPE = (8, 24, 24)
# Widths of 1.2 voxels' standard deviation on each axis.
FWHM = "0.85,0.28,0.28"
QUICK = ("--fwhm", FWHM, "--max-iterations", "5", "--trust-psf")


def spot(shape=SHAPE, centre=None, sigma=1.6):
    centre = centre or [length // 2 for length in shape]
    offsets = np.indices(shape) - np.reshape(centre, (-1, 1, 1, 1))
    return np.exp(-(offsets**2).sum(axis=0) / (2 * sigma**2))


def photograph(light, seed=0, offset=100):
    random = np.random.default_rng(seed)
    return np.rint(random.poisson(light) + random.normal(offset, 2, np.shape(light))).astype(np.uint16)


def write(path, array=None, axes="ZYX", voxel_um=VOXEL_UM, **metadata):
    array = photograph(500 * spot()) if array is None else array
    calibration = {"spacing": voxel_um[0], "unit": "um"} if voxel_um else {}
    resolution = (1 / voxel_um[2], 1 / voxel_um[1]) if voxel_um else None
    tifffile.imwrite(path, array, imagej=True, resolution=resolution, metadata={"axes": axes} | calibration | metadata)
    return path


def names(folder):
    return sorted(path.name for path in folder.iterdir() if path.suffix != ".calibration")
