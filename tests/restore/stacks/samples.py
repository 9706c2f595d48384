"""Small stacks in which every voxel differs from its neighbours, and ways to put them through the package."""

import itertools
import math

import numpy as np
import pytest
import tifffile

import psf
from restore.errors import InputError
from restore.stacks import create_stack, open_stack


def ramp(*shape, dtype="uint16"):
    period = 251 if np.dtype(dtype).itemsize == 1 else 30011
    return (np.arange(math.prod(shape)) * 7 % period).astype(dtype).reshape(shape)


def save(path, array, **options):
    tifffile.imwrite(path, array, **{"photometric": "minisblack", **options})
    return path


def save_imagej(path, array, axes="ZYX", resolution=None, **metadata):
    return save(path, array, imagej=True, resolution=resolution, metadata={"axes": axes, **metadata})


def everything(stack):
    """Positions, times, channels, Z, Y, X."""
    info = stack.info
    volumes = [stack.volume(c, t, p)[...] for p, t, c in itertools.product(*map(range, info.full_shape[:3]))]
    return np.reshape(volumes, info.full_shape)


def read(path, **options):
    return everything(open_stack(path, **options)).squeeze()


def write(path, array, info, **options):
    array = np.reshape(array, info.full_shape)
    with create_stack(path, info, **options) as writer:
        for position, time, channel in np.ndindex(array.shape[:3]):
            writer.write(array[position, time, channel], channel, time, position)
    return path


def refusal(path, **options):
    """The message for a file that must not open."""
    with pytest.raises(InputError) as caught:
        open_stack(path, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def microscope(path, channel=0):
    """The microscope whose PSF would be computed for a channel, in words."""
    return psf.Optics().completed_from(open_stack(path).info.optics[channel]).settled()[0].describe()


def cut(path, fraction):
    content = path.read_bytes()
    path.write_bytes(content[: int(len(content) * fraction)])
    return path
