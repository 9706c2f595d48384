"""How much memory solving a tile takes, besides the stack itself."""

import functools
import math
from collections.abc import Callable

from restore.arrays import Array, Shape, digest
from restore.compute.allowance import usable_cores
from restore.compute.remembered import Remembered
from restore.objective.default import fuses
from restore.objective.weighted_fit import KERNEL_TOLERANCE
from restore.operators.blur.cells import growing_widths
from restore.operators.blur.factors import depth_basis, factorise
from restore.operators.blur.fourier import planes_of_taps
from restore.operators.blur.margins import far_margins, near_margins
from restore.operators.blur.planes import working_bytes
from restore.operators.blur.routes import FINE_TOLERANCE, INTRICATE_COST, route
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.solvers import pairing
from restore.solvers.catalogue import BACKENDS

# The arrays that 3mg holds, of the size of x and of the stack.
_UNKNOWNS, _STACKS = 9, 6
# The same with its fused step, where a few are halves. A blur that cannot stream adds one of each.
_FUSED_UNKNOWNS, _FUSED_STACKS = 3.5, 3.5
_SHARE_WHILE_BUILDING = 0.5  # the solver's arrays are not there yet
# Measured peaks of the other backends are up to 1.46 times that of 3mg.
_OTHER_BACKENDS = 1.5
# A remembered direction is one more x and one more stack.
_PER_DIRECTION = 0.16
_WORKER_PROCESS_BYTES = 100_000_000  # Python with NumPy and the compiled loops
# A kernel of this size is assumed to go through FFTs, since finding out would delay the start.
_WIDE_VOXELS = 100_000
# Every channel of every stack in a batch is planned twice.
_last_blurs: Remembered[tuple[float, Shape]] = Remembered(8)


def memory_need(
    kernels: Array, settings: Settings, adapted: bool = False, variation: Variation | None = None
) -> Callable[[Shape], int]:
    """The peak bytes as a function of the tile's shape. Kernels `adapted` to the stack are copied for each tile."""
    backend, is_default = pairing.chosen(settings), settings.objective == "default"
    processes = (settings.workers or usable_cores()) if BACKENDS[backend].on_processes else 0
    spectra, margins = _blur_of(kernels, is_default, variation)
    of_unknowns, of_stacks = _arrays(settings, streams=bool(spectra) and not variation)
    sizes = tuple(map(max, kernels.shape[1:], variation.mean.shape)) if variation else kernels.shape[1:]

    @functools.cache
    def peak(shape: Shape) -> int:
        unknowns = math.prod(length + 2 * margin for length, margin in zip(shape, margins, strict=True))
        total = 4 * (of_unknowns * unknowns + of_stacks * math.prod(shape)) + processes * _WORKER_PROCESS_BYTES
        if spectra:
            depth, *plane = (length + size - 1 for length, size in zip(shape, sizes, strict=True))
            # Besides the kernels' own: the spectra of x and of the stack, which the default's blur mixes in place.
            passing = shape[0] + 2 * margins[0] if is_default else depth + shape[0]
            total += 4 * math.prod(plane) * ((1 + processes) * spectra + passing)
            if is_default:
                total += working_bytes(passing, (plane[0], plane[1]))
            if variation:
                # The spectra that the departures add up in, and the damping of their shares.
                total += 4 * (math.prod(plane) * shape[0] + (1 + bool(processes)) * unknowns)
        # The copy is held only until the blur is built from it.
        return int(max(total, adapted * kernels[: shape[0]].nbytes + _SHARE_WHILE_BUILDING * total))

    return peak


def _arrays(settings: Settings, streams: bool) -> tuple[float, float]:
    """How many the backend holds, of the size of x and of the stack."""
    backend = pairing.chosen(settings)
    if backend == "3mg" and settings.objective == "default" and fuses(pairing.completed(settings)):
        return _FUSED_UNKNOWNS + (not streams), _FUSED_STACKS + (not streams)
    factor = (1 if backend == "3mg" else _OTHER_BACKENDS) + _PER_DIRECTION * max((settings.subspace or 1) - 1, 0)
    return factor * _UNKNOWNS, factor * _STACKS


def _blur_of(kernels: Array, is_default: bool, variation: Variation | None) -> tuple[float, Shape]:
    """How many planes' spectra it keeps, which is none if it is separable, and the cells of its margins."""
    measure = functools.partial(_open_blur if is_default else _published_blur, kernels, variation)
    return measure() if variation else _last_blurs.get((digest(kernels), is_default), measure)


def _open_blur(kernels: Array, variation: Variation | None) -> tuple[float, Shape]:
    way = "intricate" if variation or kernels[0].size >= _WIDE_VOXELS else route(kernels, KERNEL_TOLERANCE)
    spectra = 0 if way == "filters" else planes_of_taps(kernels, KERNEL_TOLERANCE) + _departures(variation)
    if way != "intricate":
        return spectra, near_margins(kernels)
    z, y, x = (len(growing_widths(margin)) for margin in far_margins(kernels, variation))
    return spectra, (z, y, x)


def _published_blur(kernels: Array, variation: Variation | None) -> tuple[float, Shape]:
    """At so fine a tolerance few taps are left out."""
    some, assumed = kernels[:: max(1, len(kernels) // 3)], variation or kernels[0].size >= _WIDE_VOXELS
    if not assumed and factorise(some, FINE_TOLERANCE).cost <= INTRICATE_COST:
        return 0, (0, 0, 0)
    depth = max(kernels.shape[1], variation.departures.shape[1] if variation else 0)
    return len(depth_basis(kernels, FINE_TOLERANCE)[1]) * depth + _departures(variation), (0, 0, 0)


def _departures(variation: Variation | None) -> int:
    """Their planes. Each one's shares take one more."""
    return len(variation.departures) * int(variation.departures.shape[1] + 1) if variation else 0
