"""The blur as a few one-dimensional filters per plane: the fast way for Gaussians and small kernels."""

import numpy as np

from restore.arrays import Array, Shape
from restore.compute import buffers, threads
from restore.compute.jit import loop
from restore.operators.blur.depth_variant import DepthVariantBlur
from restore.operators.blur.factors import Factors, factorise
from restore.operators.operator import check_shape, length_of

# Taller strips repeat less work at their borders; shorter ones stay in cache.
_STRIP_ROWS = 48
_forward = loop("separable.forward")
_add_adjoint = loop("separable.add_adjoint")


class SeparableBlur(DepthVariantBlur):
    def __init__(
        self, kernels: Array, shape: Shape, margins: Shape, tolerance: float, factors: Factors | None = None
    ) -> None:
        """`factors` are those of the mirrored kernels, where they are known."""
        super().__init__(kernels, shape, margins)
        self.factors = factors or factorise(kernels[:, ::-1, ::-1, ::-1], tolerance)
        self._terms = np.broadcast_to(self.factors.terms, (shape[0], 2)).copy()
        self._most_terms = int(np.diff(self._terms).max())
        self._pitch = -(-(shape[2] + self.kernel_shape[2] - 1) // 16) * 16

    def apply(self, values: Array, block: slice, outputs: slice) -> Array:
        check_shape(values, block, self.input_shape)
        out = buffers.empty((length_of(outputs), *self.output_shape[1:]))
        plan = self._plan(block, outputs)
        threads.run(lambda rows: _forward(out, values, *plan, *self._strip(rows)), _strips(self.output_shape[1]))
        return out

    def add_adjoint(self, out: Array, values: Array, block: slice, outputs: slice, weights: Array | None) -> None:
        check_shape(out, block, self.input_shape)
        check_shape(values, outputs, self.output_shape)
        check_shape(weights, outputs, self.output_shape)
        plan = self._plan(block, outputs)
        strips = _strips(self.input_shape[1])
        threads.run(lambda rows: _add_adjoint(out, values, weights, *plan, *self._strip(rows)), strips)

    def _plan(self, block: slice, outputs: slice) -> tuple[Array, Array, Array, Array]:
        geometry = [
            *(length_of(block), *self.input_shape[1:]),
            *(length_of(outputs), *self.output_shape[1:]),
            *self.kernel_shape,
            *(self.plane_shift(block, outputs), *self.shifts[1:]),
            *(self._pitch, self._most_terms),
        ]
        return self.factors.taps, self.factors.spans, self._terms[outputs], np.array(geometry, np.int64)

    def _strip(self, rows: slice) -> tuple[Array, int, int]:
        lines = 3 + self._most_terms * (length_of(rows) + self.kernel_shape[1])
        return buffers.scratch(lines * self._pitch), rows.start, rows.stop


def _strips(rows: int) -> list[slice]:
    """A voxel's sum is formed in the same order in any strip, so here the cut may follow the number of threads."""
    return threads.split(rows, min(_STRIP_ROWS, max(8, -(-rows // threads.count()))))
