"""A small stack with lines that cross every seam, and the means to restore it in tiles."""

import functools
import math
from dataclasses import replace

import numpy as np

from restore.settings import Settings
from restore.tiles import Job, open_engine
from restore.tiles.planner import plan_tiles
from tests.restore import reference
from tests.restore.tuned import tune

SHAPE = (10, 72, 80)
DETECTOR = Settings(offset=100, gain=1, read_noise=2, workers=1)
QUICK = replace(DETECTOR, max_iterations=3)


def kernels_for(shape):
    return reference.gaussian_kernels(shape[0], radii=(3, 3, 3))


KERNELS = kernels_for(SHAPE)
VARIATION = reference.variation(SHAPE)


def lines(shape):
    """Through the middle along each axis, and one slanting."""
    truth = np.full(shape, 5, np.float32)
    z, y, x = (length // 2 for length in shape)
    truth[z, y // 2, :] = truth[z // 2, :, x // 2] = truth[:, y + y // 2, x + x // 2] = 2000
    truth[tuple(np.linspace(2, length - 3, 4 * max(shape)).round().astype(int) for length in shape)] = 2000
    return truth


def photograph(truth, kernels):
    random = np.random.default_rng(0)
    light = reference.blur(truth, kernels).clip(0)
    return np.rint(random.poisson(light) + random.normal(100, 2, truth.shape)).astype(np.uint16)


@functools.cache
def stack():
    return photograph(lines(SHAPE), KERNELS)


@functools.cache
def tuning():
    return tune(stack(), KERNELS, DETECTOR)


def with_tiles(settings, count, shape=SHAPE, kernels=KERNELS, variation=None):
    """The settings with the largest --memory that gives this many tiles or more."""
    plan = plan_tiles(shape, kernels, settings, 2**50, variation=variation)
    while plan.count < count:
        memory = plan.peak_bytes - 1
        plan = plan_tiles(shape, kernels, settings, memory, variation=variation)
    return replace(settings, memory=plan.peak_bytes)


class Canvas:
    """Stands for the output file, and insists that every voxel is written once."""

    def __init__(self, shape):
        self.image = np.full(shape, math.nan, np.float32)

    def write(self, block, corner):
        place = self.image[*(slice(start, start + length) for start, length in zip(corner, block.shape, strict=True))]
        assert np.isnan(place).all()
        place[...] = block


def restore_on(engine, volume=None, kernels=KERNELS, show=None, variation=None, **options):
    volume = stack() if volume is None else volume
    canvas = Canvas(volume.shape)
    [outcome] = engine.restore([Job(volume, kernels, tuning(), canvas.write, show, variation=variation)], **options)
    assert np.isfinite(canvas.image).all()
    return canvas.image, outcome


def restore(settings, *arguments, **options):
    with open_engine(settings) as engine:
        return restore_on(engine, *arguments, **options)
