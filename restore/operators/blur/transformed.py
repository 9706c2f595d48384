"""What the blurs by Fourier transforms share: their lengths, their margins' cells, and the taps that they keep."""

import numpy as np

from restore.arrays import Array, Shape
from restore.operators.blur.cells import cells_around
from restore.operators.blur.depth_variant import DepthVariantBlur
from restore.operators.blur.factors import depth_basis
from restore.operators.blur.planes import fast_length
from restore.operators.blur.taps import error_weights, worthwhile_spans
from restore.operators.variation import Variation


class TransformedBlur(DepthVariantBlur):
    """With `coarse`, the margins are held in cells that widen outwards, and `input_shape` counts those."""

    def __init__(self, kernels: Array, shape: Shape, margins: Shape, coarse: bool) -> None:
        super().__init__(kernels, shape, margins)
        self._lengths = transform_lengths(shape, margins, self.kernel_shape)
        self.size = self._lengths[1:]
        self._cells = cells_around(shape, margins, coarse)
        self.input_shape = tuple(len(cells.widths) for cells in self._cells)

    def cell_areas(self) -> Array:
        return np.outer(self._cells[1].widths, self._cells[2].widths).astype(np.float32)

    def _matched(
        self, kernels: Array, variation: Variation | None, tolerance: float, tap_tolerance: float
    ) -> tuple[Array, list[Array], Array]:
        """Give each depth's shares of the bases; the set of those, and one for each departure; and all their spans."""
        shares, bases = depth_basis(kernels, tolerance)
        sets = [bases, *(variation.departures[:, None] if variation else ())]
        most = list(np.abs(variation.shares).max(axis=(1, 2))) if variation else []
        return shares, sets, worthwhile_spans(sets, error_weights(kernels, shares, most), tap_tolerance, self.size)

    def _field_shares(self, variation: Variation) -> Array:
        """A cell of the margins has the shares of its middle."""
        return variation.shares_at(self._cells[1].middles, self._cells[2].middles)


def transform_lengths(shape: Shape, margins: Shape, kernel_shape: tuple[int, ...]) -> Shape:
    """Give lengths at which no light wraps round onto an observed voxel."""
    z, y, x = (max(n + margin + size // 2, size) for n, margin, size in zip(shape, margins, kernel_shape, strict=True))
    return z, fast_length(y), fast_length(x)
