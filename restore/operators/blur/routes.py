"""Choose how to compute the blur from its kernels."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from restore.arrays import Array, Shape, digest
from restore.compute import devices
from restore.compute.devices import on_arrays
from restore.compute.result_cache import ResultCache
from restore.operators.blur.arraywise import ArrayBlur
from restore.operators.blur.cells import cells_around, growing_widths
from restore.operators.blur.depth_variant import DepthVariantBlur
from restore.operators.blur.factors import depth_basis, factorise
from restore.operators.blur.field_variant import FieldVariantBlur
from restore.operators.blur.fourier import FourierBlur, planes_of_taps
from restore.operators.blur.margins import far_margins, near_margins
from restore.operators.blur.separable import SeparableBlur
from restore.operators.blur.transformed import transform_lengths
from restore.operators.variation import Variation

# The Fourier route, in taps per voxel that take as long: its FFTs, and each plane of each basis kernel.
_FFT_COST, _MIXING_COST = 70, 0.4
# Kernels whose filters cost more than this are intricate: they have rings or a halo, and so need far margins.
_INTRICATE_COST, _INTRICATE_MIXING_COST = 350, 3
# Of the published objective, whose minimum is compared to four digits.
FINE_TOLERANCE = 1e-4
# Up to this size a blur takes about as long to build as to solve with, and it holds a few megabytes.
_REMEMBERED_VOXELS = 1 << 18
# A stack's, and its crop's for two ways round.
_remembered: ResultCache[DepthVariantBlur] = ResultCache(3)
# A kernel of this size is assumed to go through FFTs, since finding out would delay the start.
_WIDE_VOXELS = 100_000
# Every channel of every stack in a batch is planned more than once.
_counted: ResultCache[tuple[float, Shape]] = ResultCache(8)


def make_blur(
    kernels: Array,
    shape: Shape,
    margins: Shape = (0, 0, 0),
    tolerance: float = FINE_TOLERANCE,
    variation: Variation | None = None,
) -> DepthVariantBlur:
    """Make the blur from `shape` + 2 · `margins` onto `shape`, by `kernels` (Z or 1, KZ, KY, KX) of odd sizes.

    Each kernel is matched to `tolerance` of its Euclidean norm, and the adjoint is exact for it as matched.
    """
    if variation:
        return FieldVariantBlur(*_varying(kernels, variation, shape, margins), shape, margins, tolerance)
    kernels = _within_reach(kernels, shape, margins)
    return (SeparableBlur if route(kernels, tolerance) == "filters" else FourierBlur)(
        kernels, shape, margins, tolerance
    )


def make_open_blur(
    kernels: Array, shape: Shape, tolerance: float, variation: Variation | None = None
) -> DepthVariantBlur:
    """Make the blur of a specimen that goes on past the stack, with the margins that the kernels call for."""
    if variation:
        margins = far_margins(kernels, variation)
        kernels, variation = _varying(kernels, variation, shape, margins)
        if on_arrays():
            return ArrayBlur(kernels, shape, margins, tolerance, True, variation)
        return FieldVariantBlur(kernels, variation, shape, margins, tolerance, coarse=True)
    if math.prod(shape) > _REMEMBERED_VOXELS:
        return _open_blur(kernels, shape, tolerance)
    # The trials on a crop ask for the same blur, as do the small stacks of a batch.
    key = digest(kernels), shape, tolerance, on_arrays(), devices.current()
    return _remembered.get(key, lambda: _open_blur(kernels, shape, tolerance))


def blur_memory(kernels: Array, tolerance: float, variation: Variation | None, *, is_open: bool) -> tuple[float, Shape]:
    """Count the planes' spectra that the blur keeps, which is none for filters, and the cells of its margins."""

    def count() -> tuple[float, Shape]:
        way = _likely_route(kernels, tolerance, variation)
        spectra = 0 if way == "filters" else planes_of_taps(kernels, tolerance)
        if variation:  # each departure's shares take one more plane
            spectra += len(variation.departures) * (variation.departures.shape[1] + 1)
        if not (is_open and way == "intricate"):
            return spectra, near_margins(kernels) if is_open else (0, 0, 0)
        z, y, x = (len(growing_widths(margin)) for margin in far_margins(kernels, variation))
        return spectra, (z, y, x)

    return count() if variation else _counted.get((digest(kernels), tolerance, is_open), count)


def array_blur_sizes(
    kernels: Array, tolerance: float, variation: Variation | None
) -> Callable[[Shape], tuple[int, ...]]:
    """Count, by shape, an open `ArrayBlur`'s unknowns, the floats of a spectrum, and the spectra that it keeps."""
    way = _likely_route(kernels, tolerance, variation)
    is_coarse = way == "intricate"
    matched = _as_filtered(kernels, tolerance) if way == "filters" else (kernels, tolerance)
    margins = far_margins(kernels, variation) if is_coarse else near_margins(kernels)
    sizes = tuple(map(max, kernels.shape[1:], variation.mean.shape)) if variation else kernels.shape[1:]
    spectra = len(depth_basis(*matched)[1]) + (len(variation.departures) if variation else 0)

    def count(shape: Shape) -> tuple[int, ...]:
        unknowns = math.prod(len(cells.widths) for cells in cells_around(shape, margins, is_coarse))
        planes, rows, columns = transform_lengths(shape, margins, sizes)
        return unknowns, planes * rows * (columns + 2), spectra

    return count


def route(kernels: Array, tolerance: float) -> Literal["filters", "transforms", "intricate"]:
    """Choose the quicker of filters and transforms; intricate kernels take transforms too.

    For a wide kernel the whole answer takes longer than the blur, so a bound is tried first.
    """
    some, depth, cost = kernels[:: max(1, len(kernels) // 3)], kernels.shape[1], 0.0
    for kernel in some:
        cost += factorise(kernel[None], tolerance).cost / len(some)
        if cost > _INTRICATE_COST + _INTRICATE_MIXING_COST * len(kernels) * depth:
            return "intricate"
    planes = len(depth_basis(kernels, tolerance)[1]) * depth if cost > _FFT_COST else 0
    if cost > _INTRICATE_COST + _INTRICATE_MIXING_COST * planes:
        return "intricate"
    return "transforms" if cost > _FFT_COST + _MIXING_COST * planes else "filters"


def _likely_route(kernels: Array, tolerance: float, variation: Variation | None) -> str:
    return "intricate" if variation or kernels[0].size >= _WIDE_VOXELS else route(kernels, tolerance)


def _open_blur(kernels: Array, shape: Shape, tolerance: float) -> DepthVariantBlur:
    far = far_margins(kernels)
    kernels = _within_reach(kernels, shape, far)
    way, by_transforms = route(kernels, tolerance), ArrayBlur if on_arrays() else FourierBlur
    if way == "intricate":
        return by_transforms(kernels, shape, far, tolerance, coarse=True)
    near = near_margins(kernels)
    if way == "transforms":
        return by_transforms(kernels, shape, near, tolerance)
    if not on_arrays():
        return SeparableBlur(kernels, shape, near, tolerance)
    kernels, tolerance = _as_filtered(kernels, tolerance)
    return ArrayBlur(kernels, shape, near, tolerance, tap_tolerance=FINE_TOLERANCE)


def _as_filtered(kernels: Array, tolerance: float) -> tuple[Array, float]:
    """Give the kernels as filters match them, and a tolerance that adds little, so that all devices blur alike."""
    mirrored = factorise(kernels[:, ::-1, ::-1, ::-1], tolerance).kernels(kernels.shape[1:])
    return mirrored[:, ::-1, ::-1, ::-1].copy(), tolerance / 2


def _varying(kernels: Array, variation: Variation, shape: Shape, margins: Shape) -> tuple[Array, Variation]:
    """Size both for FFTs, since even a Gaussian's departures would need several products of filters each."""
    lacking = np.maximum(np.subtract(variation.mean.shape, kernels.shape[1:]), 0) // 2
    if lacking.any():
        kernels = np.pad(kernels, [(0, 0), *((count, count) for count in lacking)])
    variation = replace(variation, departures=_within_reach(variation.departures, shape, margins))
    return _within_reach(kernels, shape, margins), variation


def _within_reach(kernels: Array, shape: Shape, margins: Shape) -> Array:
    """A kernel larger than the stack has parts that never meet the specimen."""
    cuts = [
        max(0, size // 2 - (n + margin - 1)) for size, n, margin in zip(kernels.shape[1:], shape, margins, strict=True)
    ]
    return kernels[:, *(slice(cut, size - cut) for cut, size in zip(cuts, kernels.shape[1:], strict=True))]
