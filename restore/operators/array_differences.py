"""The differences of `Differences` in whole-array operations, for a card or for NumPy."""

import itertools
from collections.abc import Iterator

from restore.arrays import Array
from restore.compute import devices
from restore.operators.differences import Differences

_ALL = slice(None)
# The mixed differences, in the order of `Differences.coefficients`.
_MIXED = ((0, 1), (0, 2), (1, 2))
_Index = tuple[slice, ...]


class ArrayDifferences:
    """A second difference is a first one taken back, and a mixed one is a first one of a first one."""

    def __init__(self, differences: Differences) -> None:
        self._coefficients: list[float] = differences.coefficients.tolist()
        (_, rows, columns), (down, across) = differences.shape, differences.lean
        self._wraps = False, bool(down), bool(across)
        onwards = (slice(0, -1), slice(1, None))
        steps = (
            ([onwards], _rolled(rows, down), _rolled(columns, across)),
            ([(_ALL, _ALL)], _rolled(rows, 1) if down else [onwards]),
            ([(_ALL, _ALL)], [(_ALL, _ALL)], _rolled(columns, 1) if across else [onwards]),
        )
        # For each axis: boxes of voxels, each with the box of their next neighbours.
        self._pairs: list[list[tuple[_Index, ...]]] = [
            [tuple(zip(*runs, strict=True)) for runs in itertools.product(*step)] for step in steps
        ]

    def each(self, x: Array, planes: slice = _ALL) -> Iterator[tuple[float, Array]]:
        """Yield the nine differences on these planes, each with the coefficient of its square."""
        for axis in range(3):
            first = self._forward(x if axis == 0 else x[planes], axis)
            on_planes = planes if axis == 0 else _ALL
            yield self._coefficients[axis], first[on_planes]
            yield self._coefficients[3 + axis], self._back(first, axis)[on_planes]
            for coefficient, other in self._mixed_with(axis):
                yield coefficient, self._forward(first[on_planes], other)

    def add_normal(self, out: Array, x: Array, weights: Array) -> None:
        """Add Dᵀ(weights · Dx)."""
        for axis in range(3):
            first = self._forward(x, axis)
            flux, bent = first * weights, self._back(first, axis)
            bent *= weights
            # All in units of the first difference's coefficient, which spares a pass.
            unit = self._coefficients[axis] or 1.0
            devices.add(flux, self._coefficients[3 + axis] / unit, self._forward(bent, axis))
            for coefficient, other in self._mixed_with(axis):
                bent = self._forward(first, other)
                bent *= weights
                devices.add(flux, coefficient / unit, self._back(bent, other))
            del first, bent
            devices.add(out, self._coefficients[axis], self._back(flux, axis))

    def _mixed_with(self, axis: int) -> list[tuple[float, int]]:
        return [(c, other) for c, (one, other) in zip(self._coefficients[6:], _MIXED, strict=True) if one == axis]

    def _forward(self, x: Array, axis: int) -> Array:
        out = devices.empty(x, x.shape)
        for here, ahead in self._pairs[axis]:
            devices.namespace(x).subtract(x[ahead], x[here], out=out[here])
        if not self._wraps[axis]:
            out[*[_ALL] * axis, slice(-1, None)] = 0
        return out

    def _back(self, first: Array, axis: int) -> Array:
        """Apply the adjoint of `_forward`, to values that are zero where its own are."""
        out, xp = devices.empty(first, first.shape), devices.namespace(first)
        for here, ahead in self._pairs[axis]:
            xp.subtract(first[here], first[ahead], out=out[ahead])
        if not self._wraps[axis]:
            face = *[_ALL] * axis, slice(0, 1)
            xp.negative(first[face], out=out[face])
        return out


def _rolled(length: int, step: int) -> list[tuple[slice, slice]]:
    """Pair each run of an axis that wraps around with the run that lies this far on."""
    step %= length
    whole = [(slice(0, length - step), slice(step, None))]
    return [*whole, (slice(length - step, None), slice(0, step))] if step else whole
