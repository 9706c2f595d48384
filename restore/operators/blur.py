"""Choose how to compute the blur from its kernels."""

import math
from dataclasses import replace

import numpy as np

from restore.arrays import Array, Shape, digest
from restore.compute.remembered import Remembered
from restore.operators.depth_variant import DepthVariantBlur
from restore.operators.factors import depth_basis, factorise
from restore.operators.field_variant import FieldVariantBlur
from restore.operators.fourier import FourierBlur
from restore.operators.margins import far_margins, near_margins
from restore.operators.separable import SeparableBlur
from restore.operators.variation import Variation

# The Fourier route, in taps per voxel that take as long: its FFTs, and each plane of each basis kernel.
_FFT_COST, _MIXING_COST = 70, 0.4
# `make_blur` turns to it only from here. The tiles of released checkpoints were planned for that.
CLOSED_FFT_COST, _CLOSED_MIXING_COST = 350, 3
# Up to this size a blur takes about as long to build as to solve with, and it holds a few megabytes.
_REMEMBERED_VOXELS = 1 << 18
# A stack's, and its crop's for two ways round.
_remembered: Remembered[DepthVariantBlur] = Remembered(3)


def make_blur(
    kernels: Array,
    shape: Shape,
    margins: Shape = (0, 0, 0),
    tolerance: float = 1e-4,
    variation: Variation | None = None,
) -> DepthVariantBlur:
    """The blur onto a stack of `shape`, with each kernel matched to `tolerance` of its Euclidean norm.

    The adjoint is exact for the kernels as approximated.
    """
    if variation:
        return _varying(kernels, variation, shape, margins, tolerance, coarse=False)
    kernels = _within_reach(kernels, shape, margins)
    if _costs_more(kernels, tolerance, CLOSED_FFT_COST, _CLOSED_MIXING_COST):
        return FourierBlur(kernels, shape, margins, tolerance)
    return SeparableBlur(kernels, shape, margins, tolerance)


def make_open_blur(
    kernels: Array, shape: Shape, tolerance: float, variation: Variation | None = None
) -> DepthVariantBlur:
    """The same for a specimen that goes on past the stack, with the margins that the kernels call for."""
    if variation:
        return _varying(kernels, variation, shape, far_margins(kernels, variation), tolerance, coarse=True)
    if math.prod(shape) > _REMEMBERED_VOXELS:
        return _open_blur(kernels, shape, tolerance)
    # The trials on a crop ask for the same blur, as do the small stacks of a batch.
    key = digest(kernels), shape, tolerance
    return _remembered.get(key, lambda: _open_blur(kernels, shape, tolerance))


def by_transforms(kernels: Array, tolerance: float) -> bool:
    """Whether `make_open_blur` takes the Fourier route."""
    return _costs_more(kernels, tolerance, _FFT_COST, _MIXING_COST)


def _open_blur(kernels: Array, shape: Shape, tolerance: float) -> DepthVariantBlur:
    far = far_margins(kernels)
    kernels = _within_reach(kernels, shape, far)
    if by_transforms(kernels, tolerance):
        return FourierBlur(kernels, shape, far, tolerance, coarse=True)
    return SeparableBlur(kernels, shape, near_margins(kernels), tolerance)


def _varying(
    kernels: Array, variation: Variation, shape: Shape, margins: Shape, tolerance: float, *, coarse: bool
) -> DepthVariantBlur:
    """Always by FFTs: even a Gaussian's departures need several products of filters each."""
    lacking = np.maximum(np.subtract(variation.mean.shape, kernels.shape[1:]), 0) // 2
    if lacking.any():
        kernels = np.pad(kernels, [(0, 0), *((count, count) for count in lacking)])
    variation = replace(variation, departures=_within_reach(variation.departures, shape, margins))
    return FieldVariantBlur(_within_reach(kernels, shape, margins), variation, shape, margins, tolerance, coarse)


def _costs_more(kernels: Array, tolerance: float, fft_cost: float, mixing_cost: float) -> bool:
    """Whether filters would. For a wide kernel the answer takes longer than the blur, so bounds are tried first."""
    at_most = fft_cost + mixing_cost * len(kernels) * kernels.shape[1]
    some = kernels[:: max(1, len(kernels) // 3)]
    cost = 0.0
    for kernel in some:
        if (cost := cost + factorise(kernel[None], tolerance).cost / len(some)) > at_most:
            return True
    bases = len(depth_basis(kernels, tolerance)[1]) if cost > fft_cost else 0
    return bool(cost > fft_cost + mixing_cost * bases * kernels.shape[1])


def _within_reach(kernels: Array, shape: Shape, margins: Shape) -> Array:
    """A kernel larger than the stack has parts that never meet the specimen."""
    cuts = [
        max(0, size // 2 - (n + margin - 1)) for size, n, margin in zip(kernels.shape[1:], shape, margins, strict=True)
    ]
    return kernels[:, *(slice(cut, size - cut) for cut, size in zip(cuts, kernels.shape[1:], strict=True))]
