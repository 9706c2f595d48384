"""A small specimen, a camera, and the shapes in which recordings get damaged."""

import functools

import numpy as np
from scipy import ndimage

from restore.damage import Sharpness, screen
from tests.psf.beads import expose

SHAPE, VOXEL_UM, SIGMA = (16, 64, 64), (0.3, 0.1, 0.1), (1.5, 1.3, 1.3)
FWHM = ",".join(f"{2.3548 * sigma * size:.4f}" for sigma, size in zip(SIGMA, VOXEL_UM, strict=True))
KERNEL = ndimage.gaussian_filter(np.pad([[[1.0]]], 5), SIGMA)
camera = expose
_INSIDE = (slice(6, -6),) * 3


@functools.cache
def specimen(seed=0):
    """Rods and balls that go on past the stack, and their blurred light."""
    random, shape = np.random.default_rng(seed), np.add(SHAPE, 12)
    truth = np.zeros(shape)
    for _ in range(14):
        start, end = random.uniform(0, shape - 1, (2, 3))
        truth[tuple(np.linspace(start, end, 200).round().astype(int).T)] = random.uniform(2000, 5000)
    for centre in random.uniform(0, shape, (5, 3)):
        truth[np.linalg.norm((np.indices(shape).T - centre) * (2, 1, 1), axis=-1).T < 8] = 400
    truth = ndimage.gaussian_filter(truth, 0.7)
    return truth[_INSIDE], ndimage.gaussian_filter(truth, SIGMA)[_INSIDE]


def screened(stack, kernel=KERNEL, hazy=False):
    return screen(stack).seen_through(Sharpness.of(kernel[None]), hazy)


def counter(light, photons, seed=0):
    return np.random.default_rng(seed).poisson(light * photons / light.max()).astype(np.uint16)


def where(*index):
    mask = np.zeros(SHAPE, bool)
    mask[index] = True
    return mask


_Z, _Y, _X = np.indices(SHAPE)
_ALL = slice(None)
GAPS = {
    "plane": where(7),
    "last planes": where(slice(11, None)),
    "row of one plane": where(9, 40),
    "rest of a plane": where(9, slice(25, None)),
    "column": where(_ALL, _ALL, 31),
    "half a column": where(_ALL, slice(30, None), 20),
    "seams": (abs(_X - 40) < 3) | (abs(_Y - 20) < 3),
    "tile": where(_ALL, slice(20, 40), slice(24, 44)),
    "tile of one plane": where(5, slice(20, 40), slice(24, 44)),
    "wedges": (_X < _Z) | (_X >= 48 + _Z),
    "drift": (_Y < 1 + _Z // 2) | (_X > 52 + _Z % 5),
    "corners": ndimage.rotate(np.ones(SHAPE), 12, (1, 2), reshape=False, order=0) == 0,
}


def with_odd_rows_shifted(light, pixels):
    shifted = light.copy()
    shifted[:, 1::2] = ndimage.shift(light[:, 1::2], (0, 0, pixels), mode="nearest").clip(0)
    return shifted


def error(image, truth, valid=_ALL):
    return np.linalg.norm((image - truth)[valid]) / np.linalg.norm(truth[valid])
