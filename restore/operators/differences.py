"""The weighted first and second differences D of a volume, used through the forms that a penalty needs.

First and mixed differences are forward ones, zero at the last sample. Second differences mirror the border.
With a lean, those along Z follow the optical axis of a skewed stack, and the axis that it leans along wraps around.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from restore.arrays import Array, Triple
from restore.compute import buffers, threads
from restore.compute.jit import loop
from restore.operators.operator import Result, check_shape, length_of, widened

# Of one plane of a strip, so that its two rings of five stay in a core's cache.
_STRIP_VOXELS = 10_000
# Two such steps fill the vector that a ring has before each row.
MOST_LEAN = 8
# What the loops may use after the rings.
_SPARE_ROWS = 12
_squared_norm = loop("differences.squared_norm")
_gram = loop("differences.gram")
_add_normal = loop("differences.add_normal")
_add_row_sums = loop("differences.add_row_sums")


@dataclass(frozen=True)
class Differences:
    """|Dx|² = gradient · |∇x|² + hessian · |∇²x|² at each voxel, with each axis's derivatives times its scale."""

    shape: tuple[int, ...]
    gradient: float = 1.0
    hessian: float = 0.0
    scales: Triple = (1.0, 1.0, 1.0)
    # The rows and columns from a voxel to its neighbour in the next plane, each within `MOST_LEAN`.
    lean: tuple[int, int] = (0, 0)

    def __post_init__(self) -> None:
        if max(map(abs, self.lean)) > MOST_LEAN:
            raise ValueError(f"a lean of {self.lean} would reach past the loops' rings")

    @cached_property
    def coefficients(self) -> Array:
        """Give the coefficients of the squared differences z, y, x, zz, yy, xx, zy, zx, yx."""
        z, y, x = (scale**2 if length > 1 else 0.0 for scale, length in zip(self.scales, self.shape, strict=True))
        second = [z * z, y * y, x * x, 2 * z * y, 2 * z * x, 2 * y * x]
        return np.array([self.gradient * c for c in (z, y, x)] + [self.hessian * c for c in second], np.float32)

    @property
    def diagonal(self) -> float:
        """Give the diagonal of DᵀD away from the borders."""
        return float(self.coefficients @ [2, 2, 2, 6, 6, 6, 4, 4, 4])

    def times(self, factor: float) -> "Differences":
        """Give the differences whose squared norm is `factor` times this one's."""
        return replace(self, gradient=factor * self.gradient, hessian=factor * self.hessian)

    def footprint(self, block: slice) -> slice:
        """Give the planes whose differences involve this block."""
        return widened(block, 1, self.shape[0])

    def squared_norm(self, x: Array, planes: slice) -> Array:
        """Give |Dx|² on these planes."""
        return self._from_norm(x, planes, 0.0, 0.0, None)

    def over_norm(self, x: Array, planes: slice, delta: float, plus: float, numerators: Array | None = None) -> Array:
        """Give numerators · (1 / √(|Dx|² + δ²) + plus) on these planes, in the same single pass."""
        return self._from_norm(x, planes, delta, plus, numerators)

    def _from_norm(self, x: Array, planes: slice, delta: float, plus: float, numerators: Array | None) -> Array:
        check_shape(x, slice(0, self.shape[0]), self.shape)
        check_shape(numerators, planes, self.shape)
        out = buffers.empty((length_of(planes), *self.shape[1:]))
        self._in_strips(planes, lambda *strip: _squared_norm(out, x, delta, plus, numerators, *strip))
        return out

    def add_normal(self, out: Array, block: slice, values: Array, support: slice, weights: Array) -> None:
        """Add Dᵀ(weights · Dv) on `block`, for v given on `support` and weights on the block's footprint."""
        check_shape(out, block, self.shape)
        check_shape(values, support, self.shape)
        check_shape(weights, self.footprint(block), self.shape)
        self._in_strips(block, lambda *strip: _add_normal(out, values, support.start, support.stop, weights, *strip))

    def add_diagonal_bound(self, out: Array, block: slice, weights: Array) -> None:
        """Add a diagonal that lies above Dᵀ · weights · D."""
        check_shape(out, block, self.shape)
        check_shape(weights, self.footprint(block), self.shape)
        self._in_strips(block, lambda *strip: _add_row_sums(out, weights, *strip))

    def gram(self, directions: Sequence[Array], block: slice, weights: Array) -> Array:
        """Give Σ weights · Da · Db for each pair of directions given on `block`."""
        check_shape(weights, self.footprint(block), self.shape)
        matrix = np.empty((len(directions), len(directions)))
        for a, b in list(itertools.combinations(range(len(directions)), 2)) or [(0, 0)]:
            products = self._pair_products(directions[a], directions[b], block, weights)
            matrix[a, a], matrix[a, b], matrix[b, a], matrix[b, b] = products[[0, 1, 1, 2]]
        return matrix

    def _pair_products(self, a: Array, b: Array, block: slice, weights: Array) -> Array:
        check_shape(a, block, self.shape)
        check_shape(b, block, self.shape)
        return self.summed(self.footprint(block), 3, _gram, a, b, block.start, block.stop, weights)

    def summed(self, planes: slice, count: int, sweep: Callable[..., None], *arguments: object) -> Array:
        """Give the `count` sums that a loop adds up over these planes.

        It takes them first, and a strip's layout last.
        """

        def partial_sums(*strip: Array) -> Array:
            sweep(sums := np.zeros(count), *arguments, *strip)
            return sums

        return np.asarray(np.sum(self._in_strips(planes, partial_sums), axis=0))

    def _in_strips(self, planes: slice, work: Callable[..., Result]) -> list[Result]:
        """Call `work` on all threads, with the coefficients, the geometry and the rings of each strip of rows."""
        pitch = -(-self.shape[2] // 16) * 16 + 32
        coefficients, reach = self.coefficients, 1 + abs(self.lean[0])

        def strip(rows: slice) -> Result:
            geometry = [*self.shape, pitch, rows.start, rows.stop, planes.start, planes.stop, self.hessian > 0]
            room = buffers.scratch(2 * 5 * (length_of(rows) + 4 * reach) * pitch + _SPARE_ROWS * pitch)
            return work(coefficients, np.array([*geometry, *self.lean], np.int64), room)

        return threads.run(strip, threads.split(self.shape[1], min(40, max(8 * reach, _STRIP_VOXELS // pitch))))
