"""What real stacks have besides a PSF and noise. The restoration models none of it."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from restore.arrays import Array, Triple

# The field's corners get this share less light than its brightest place.
_SHADING = 0.3
# This share of the light is scattered, by a Gaussian of so many µm.
_SCATTERED, _SCATTER_UM = 0.08, 3.0
# The standard deviation of the pixels' gains. Scientific cameras state 0.3 to 2%.
_UNEVEN_GAIN = 0.01


def shading(rows: int, columns: int, rng: Generator) -> Array:
    """Give the illumination, which belongs to the truth, since no stack can tell it from the specimen."""
    y, x = (np.linspace(-1, 1, length) - rng.uniform(-0.5, 0.5) for length in (rows, columns))
    squares = y[:, None] ** 2 + x**2
    return np.asarray((1 - _SHADING) ** (squares / squares.max()), np.float32)


def scattered(image: Array, voxel_um: Triple) -> Array:
    return np.asarray(image + _SCATTERED * (ndimage.gaussian_filter(image, _SCATTER_UM / np.array(voxel_um)) - image))


def unevenly_gained(image: Array, rng: Generator) -> Array:
    return np.asarray(image * rng.normal(1, _UNEVEN_GAIN, image.shape[1:]).astype(np.float32))
