"""How much memory solving a tile takes, besides the stack itself."""

import functools
import math
from collections.abc import Callable

from restore.arrays import Array, Shape
from restore.compute.allowance import usable_cores
from restore.objective.weighted_fit import KERNEL_TOLERANCE
from restore.operators.cells import growing_widths
from restore.operators.factors import depth_basis, factorise
from restore.operators.margins import far_margins, near_margins
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.solvers import catalogue

# The arrays that 3mg holds, of the size of x and of the stack.
_UNKNOWNS, _STACKS = 9, 6
_SHARE_WHILE_BUILDING = 0.5
# Measured peaks of the other backends are up to 1.46 times that of 3mg.
_OTHER_BACKENDS = 1.5
# A remembered direction is one more x and one more stack.
_PER_DIRECTION = 0.16
_WORKER_PROCESS_BYTES = 100_000_000
# A blur of more multiplications a voxel than this may be computed by FFTs.
_SEPARABLE_COST = 350
# A kernel of this size is assumed to be, since finding out would delay the start.
_WIDE_VOXELS = 100_000
_KERNEL_TOLERANCE = {"default": KERNEL_TOLERANCE, "published": 1e-4}


def footprint(
    kernels: Array, settings: Settings, adapted: bool = False, variation: Variation | None = None
) -> Callable[[Shape], int]:
    """The peak bytes as a function of the tile's shape. Kernels `adapted` to the stack are copied for each tile."""
    backend = catalogue.chosen(settings)
    factor = (1 if backend == "3mg" else _OTHER_BACKENDS) + _PER_DIRECTION * max((settings.subspace or 1) - 1, 0)
    processes = (settings.workers or usable_cores()) if catalogue.BACKENDS[backend].on_processes else 0
    spectra = _kernel_spectra(kernels, _KERNEL_TOLERANCE[settings.objective], variation)
    margins = _margin_cells(kernels, variation, coarse=bool(spectra)) if settings.objective == "default" else (0, 0, 0)
    sizes = tuple(map(max, kernels.shape[1:], variation.mean.shape)) if variation else kernels.shape[1:]

    @functools.cache
    def peak(shape: Shape) -> int:
        unknowns = math.prod(length + 2 * margin for length, margin in zip(shape, margins, strict=True))
        total = factor * 4 * (_UNKNOWNS * unknowns + _STACKS * math.prod(shape)) + processes * _WORKER_PROCESS_BYTES
        if spectra:
            depth, *plane = (length + size - 1 for length, size in zip(shape, sizes, strict=True))
            # Besides the kernels' own: the spectra of x and of the stack, on their way through the blur.
            total += 4 * math.prod(plane) * ((1 + processes) * spectra + depth + shape[0])
            if variation:
                # The spectra that a departure adds to the stack's, and the damping of its shares.
                total += 4 * (math.prod(plane) * shape[0] + (1 + bool(processes)) * unknowns)
        # The copy is held only until the blur is built from it.
        return int(max(total, adapted * kernels[: shape[0]].nbytes + _SHARE_WHILE_BUILDING * total))

    return peak


def _margin_cells(kernels: Array, variation: Variation | None, coarse: bool) -> Shape:
    near = near_margins(kernels)
    if not coarse:
        return near
    z, y, x = (len(growing_widths(margin)) for margin in far_margins(kernels, variation))
    return z, y, x


def _kernel_spectra(kernels: Array, tolerance: float, variation: Variation | None) -> int:
    """How many planes' spectra the blur keeps: none if it is separable."""
    if variation:
        terms, depth = variation.departures.shape[:2]
        # Each departure's shares take one plane more.
        return int(len(depth_basis(kernels, tolerance)[1]) * max(kernels.shape[1], depth) + terms * (depth + 1))
    if (
        kernels[0].size < _WIDE_VOXELS
        and factorise(kernels[:: max(1, len(kernels) // 3)], tolerance).cost <= _SEPARABLE_COST
    ):
        return 0
    return len(depth_basis(kernels, tolerance)[1]) * int(kernels.shape[1])
