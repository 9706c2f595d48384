"""Spots of many brightnesses, alone or beside a bright body, as a control and a treated sample would show them."""

import functools

import numpy as np
from scipy import ndimage

import psf
import restore
from tests.cli.stacks import VOXEL_UM

SHAPE, SIGMA = (12, 48, 96), 1.2
PSF = psf.gaussian_psf(tuple(2.35482 * SIGMA * np.array(VOXEL_UM)))
SPOTS = [(z, y, x) for z, y in ((4, 10), (8, 24), (6, 38)) for x in (10, 24)]


@functools.cache
def spots(body=0, seed=0, gain=1, offset=100):
    """The left half has the same voxels for any `body` and `seed`."""
    truth = np.full(SHAPE, 5.0)
    truth[tuple(np.transpose(SPOTS))] += np.geomspace(500, 8000, len(SPOTS))
    truth[3:9, 8:40, 64:88] += body
    light, counts = ndimage.gaussian_filter(truth, SIGMA), []
    for half, random in zip(np.split(light, 2, axis=2), map(np.random.default_rng, (99, seed)), strict=True):
        counts.append(gain * random.poisson(half) + random.normal(offset, 2 * gain, half.shape))
    return np.rint(np.concatenate(counts, axis=2)).astype(np.uint16)


def peaks(image):
    return np.array([image[z - 1 : z + 2, y - 1 : y + 2, x - 1 : x + 2].max() for z, y, x in SPOTS])


@functools.cache
def shared():
    return restore.calibrate([spots(), spots(600, 1)], PSF, voxel_um=VOXEL_UM)


def agreement_db(whole, part):
    return 20 * np.log10(np.linalg.norm(whole) / np.linalg.norm(whole - part))
