"""Choose how to compute the blur from its kernels."""

from dataclasses import replace

import numpy as np

from restore.arrays import Array, Shape
from restore.operators.depth_variant import DepthVariantBlur
from restore.operators.factors import depth_basis, factorise
from restore.operators.field_variant import FieldVariantBlur
from restore.operators.fourier import FourierBlur
from restore.operators.margins import far_margins, near_margins
from restore.operators.separable import SeparableBlur
from restore.operators.variation import Variation

# The Fourier route, in taps per voxel that take as long: its FFTs, and each plane of each basis kernel.
_FFT_COST = 350
_MIXING_COST = 3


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
    if _by_transforms(kernels, tolerance):
        return FourierBlur(kernels, shape, margins, tolerance)
    return SeparableBlur(kernels, shape, margins, tolerance)


def make_open_blur(
    kernels: Array, shape: Shape, tolerance: float, variation: Variation | None = None
) -> DepthVariantBlur:
    """The same for a specimen that goes on past the stack, with the margins that the kernels call for."""
    far = far_margins(kernels, variation)
    if variation:
        return _varying(kernels, variation, shape, far, tolerance, coarse=True)
    kernels = _within_reach(kernels, shape, far)
    if _by_transforms(kernels, tolerance):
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


def _by_transforms(kernels: Array, tolerance: float) -> bool:
    cost = factorise(kernels[:: max(1, len(kernels) // 3)], tolerance).cost
    return (
        cost > _FFT_COST
        and cost > _FFT_COST + _MIXING_COST * len(depth_basis(kernels, tolerance)[1]) * kernels.shape[1]
    )


def _within_reach(kernels: Array, shape: Shape, margins: Shape) -> Array:
    """A kernel larger than the stack has parts that never meet the specimen."""
    cuts = [
        max(0, size // 2 - (n + margin - 1)) for size, n, margin in zip(kernels.shape[1:], shape, margins, strict=True)
    ]
    return kernels[:, *(slice(cut, size - cut) for cut, size in zip(cuts, kernels.shape[1:], strict=True))]
