"""Slow, plain twins of the compiled operators."""

import numpy as np
from scipy import signal
from scipy.spatial.transform import Rotation

from restore.operators.variation import Variation


def gaussian_kernels(planes, radii=(4, 3, 3), top=(0.9, 0.7, 0.8), bottom=(1.6, 1.0, 1.1), tilt=0.3):
    grid = np.stack(np.meshgrid(*[np.arange(-r, r + 1) for r in radii], indexing="ij"), -1)
    kernels = []
    for depth in np.linspace(0, 1, planes):
        axes = Rotation.from_rotvec([0, tilt * depth, 0]).as_matrix()
        along_axes = grid @ axes / ((1 - depth) * np.array(top) + depth * np.array(bottom))
        kernel = np.exp(-0.5 * (along_axes**2).sum(-1))
        kernels.append(kernel / kernel.sum())
    return np.array(kernels, np.float32)


def blur(x, kernels, margins=(0, 0, 0)):
    x = np.pad(
        x.astype(float), [(size // 2 - margin,) * 2 for size, margin in zip(kernels.shape[1:], margins, strict=True)]
    )
    depth = kernels.shape[1]
    planes = range(len(x) - depth + 1)
    return np.array(
        [signal.convolve(x[z : z + depth], kernels[z % len(kernels)].astype(float), "valid")[0] for z in planes]
    )


def variation(shape, radii=(3, 3, 3)):
    """It grows longer in Z along X, and leans ever more along Y."""
    mean, longer, leaning = (
        gaussian_kernels(2, radii, bottom=bottom, tilt=tilt)[1]
        for bottom, tilt in (((1.2, 0.9, 0.9), 0), ((1.6, 0.9, 0.9), 0), ((1.2, 0.9, 0.9), 0.4))
    )
    shares = np.array([[[-1, 1], [-1, 1]], [[-1, -1], [1, 1]]], np.float32)
    rows, columns = (np.array([0.0, length - 1]) for length in shape[1:])
    return Variation(mean, np.array([longer - mean, leaning - mean]), shares, rows, columns)


def varying_blur(x, kernels, variation, margins=(0, 0, 0)):
    """For shares with two nodes along each axis."""
    down, across = (
        np.interp(np.arange(length) - margin, nodes, (0, 1))
        for length, margin, nodes in zip(x.shape[1:], margins[1:], (variation.rows, variation.columns), strict=True)
    )
    total = blur(x, kernels, margins)
    for corners, departure in zip(variation.shares, variation.departures, strict=True):
        share = np.array([1 - down, down]).T @ corners @ np.array([1 - across, across])
        lacking = [(max(margin - size // 2, 0),) * 2 for margin, size in zip(margins, departure.shape, strict=True)]
        total += blur(x * share, np.pad(departure, lacking)[None], margins)
    return total


def differences(x):
    """z, y, x, zz, yy, xx, zy, zx, yx."""

    def first(values, axis):
        return np.diff(values, axis=axis, append=values.take([-1], axis))

    def second(axis):
        return np.diff(x, 2, axis, prepend=x.take([0], axis), append=x.take([-1], axis))

    x = x.astype(float)
    mixed = [first(first(x, a), b) for a, b in ((0, 1), (0, 2), (1, 2))]
    return np.array([first(x, axis) for axis in range(3)] + [second(axis) for axis in range(3)] + mixed)


def matrix_of(linear_map, shape):
    return np.array([linear_map(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))]).T


def distance(one, other):
    return np.linalg.norm(one - other) / np.linalg.norm(other)
