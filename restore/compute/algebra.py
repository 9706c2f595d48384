"""Vector algebra for solvers: one threaded pass for float32 volumes, whole-array operations for anything else."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from restore.arrays import Array
from restore.compute import buffers, devices, threads
from restore.compute.jit import address, loop

Result = TypeVar("Result")
# A diagonal matrix: a factor times an array, or times the identity.
Diagonal = tuple[float, Array | None]

_PIECE = 1 << 19  # floats: enough work to be worth a thread
_CACHED_PIECE = 1 << 17  # so few that NumPy's temporaries stay in cache
_combine = loop("algebra.combine")
_dots = loop("algebra.dots")
_divide_by_sum = loop("algebra.divide_by_sum")
_add_excess = loop("algebra.add_excess")


def zeros(shape: tuple[int, ...], dtype: np.typing.DTypeLike = np.float32) -> Array:
    out = buffers.empty(shape, dtype)
    piecewise(lambda piece: piece.fill(0), out)
    return out


def squared(values: Array) -> Array:
    """Square the values, which need not be contiguous."""
    if not devices.is_on_host(values):
        return values * values
    out = buffers.empty(values.shape, values.dtype)
    threads.run(lambda slab: np.square(values[slab], out=out[slab]), slabs_of(out))
    return out


def combine(factors: Sequence[float] | Array, arrays: Sequence[Array], out: Array | None = None) -> Array:
    """Give Σ factor · array. `out` may be one of the arrays."""
    out = buffers.empty(arrays[0].shape, arrays[0].dtype) if out is None else out
    if _compiled_for(out, *arrays):
        table, numbers = _addresses(arrays), np.array(factors, np.float32)
        in_pieces(lambda start, stop: _combine(out, table, numbers, len(table), start, stop), out.size)
    else:
        out[...] = sum(float(factor) * array for factor, array in zip(factors, arrays, strict=True))
    return out


def dots(pairs: Sequence[tuple[Array, Array]], weights: Array | None = None) -> Array:
    """Give Σ left · weights · right for each pair, in float64."""
    operands = [array for pair in pairs for array in pair]
    if not _compiled_for(*operands, weights):
        return np.array([total(a * b if weights is None else a * weights * b) for a, b in pairs])
    table = _addresses(operands)

    def partial_sums(start: int, stop: int) -> Array:
        sums = np.zeros(len(pairs))
        _dots(sums, table, len(pairs), weights, start, stop)
        return sums

    return sum(in_pieces(partial_sums, operands[0].size), np.zeros(len(pairs)))


def total(values: Array) -> float:
    """Sum in float64. Not every card has that, but a card's sums go by halves, and keep their digits."""
    return float(values.sum(dtype=np.float64) if devices.is_on_host(values) else values.sum())


def dot(left: Array, right: Array, weights: Array | None = None) -> float:
    return float(dots([(left, right)], weights)[0])


def gram(arrays: Sequence[Array], weights: Array | None = None) -> Array:
    """Give the matrix of all weighted dot products."""
    pairs = [(row, column) for row in range(len(arrays)) for column in range(row + 1)]
    matrix = np.empty((len(arrays), len(arrays)))
    for (row, column), value in zip(pairs, dots([(arrays[a], arrays[b]) for a, b in pairs], weights), strict=True):
        matrix[row, column] = matrix[column, row] = value
    return matrix


def divide_by_sum(values: Array, diagonals: Sequence[Diagonal]) -> Array:
    out = buffers.empty(values.shape, values.dtype)
    constant = sum(factor for factor, array in diagonals if array is None)
    factors = np.array([factor for factor, array in diagonals if array is not None], values.dtype)
    arrays = [array for _, array in diagonals if array is not None]
    if not _compiled_for(values, *arrays):
        return np.divide(values, constant + sum(f * array for f, array in zip(factors, arrays, strict=True)), out=out)
    table = _addresses(arrays)
    in_pieces(lambda *piece: _divide_by_sum(out, values, constant, table, factors, len(table), *piece), out.size)
    return out


def add_excess(out: Array, values: Array, low: float, high: float, diagonal: Diagonal) -> None:
    """Add to `out` the diagonal times how far the values lie outside [low, high]."""
    factor, weights = diagonal
    if _compiled_for(out, values, weights):
        in_pieces(lambda *piece: _add_excess(out, values, low, high, factor, weights, *piece), out.size)
    else:
        out += factor * (1 if weights is None else weights) * (values - np.clip(values, low, high))


def piecewise(work: Callable[..., Result], *arrays: Array) -> list[Result]:
    """Call `work` on matching flat pieces of the arrays, on all threads. Its NumPy temporaries stay in cache."""
    if not devices.is_on_host(arrays[0]):
        return [work(*arrays)]
    flat = [array.reshape(-1, copy=False) for array in arrays]
    return threads.run(lambda piece: work(*(each[piece] for each in flat)), threads.split(flat[0].size, _CACHED_PIECE))


def slabs_of(volume: Array) -> list[slice]:
    """Give runs of planes for threads to take. A card takes all at once."""
    return runs_of(volume, max(1, _PIECE // math.prod(volume.shape[1:])))


def runs_of(volume: Array, planes: int) -> list[slice]:
    return threads.split(len(volume), planes if devices.is_on_host(volume) else len(volume))


def _compiled_for(*arrays: Array | None) -> bool:
    present = [array for array in arrays if array is not None]
    shape = present[0].shape
    return devices.has_loops(present[0]) and all(
        array.dtype == np.float32 and array.flags.c_contiguous and array.shape == shape for array in present
    )


def _addresses(arrays: Sequence[Array]) -> Array:
    return np.array([address(array) for array in arrays], np.int64)


def in_pieces(work: Callable[[int, int], Result], size: int) -> list[Result]:
    """Call a compiled pass on all threads, with the start and stop of each piece."""
    lines = threads.split(-(-size // 16), _PIECE // 16)
    return threads.run(lambda piece: work(16 * piece.start, min(16 * piece.stop, size)), lines)
