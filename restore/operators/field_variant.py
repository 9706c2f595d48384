"""The blur of a PSF that varies over the field: H x + Σ departure ∗ (share · x), summed before the inverse FFT."""

import numpy as np

from restore.arrays import Array, Shape
from restore.compute import algebra
from restore.operators.fourier import FourierBlur
from restore.operators.operator import check_shape
from restore.operators.variation import Variation

# Of the light that a cell would send into the stack through the mean PSF, the departures may take this much away.
_MOST_LIGHT_TAKEN = 0.75


class FieldVariantBlur(FourierBlur):
    """The departures are no larger than the kernels. A cell of the margins has the shares of its middle."""

    def __init__(
        self, kernels: Array, variation: Variation, shape: Shape, margins: Shape, tolerance: float, coarse: bool = False
    ) -> None:
        super().__init__(kernels, shape, margins, tolerance, coarse)
        self._departures = [self._spectra_of(departure[None]) for departure in variation.departures]
        self._field_shares = variation.shares_at(self._cells[1].middles, self._cells[2].middles)
        self._at_every_depth = np.ones((shape[0], 1), np.float32)
        self._damping = np.ones(self.input_shape, np.float32)
        self._damp_margins()

    def apply(self, values: Array, block: slice, outputs: slice) -> Array:
        check_shape(values, block, self.input_shape)
        total = self._mix(
            self._transformed(values, self._cells), self._spectra, self._shares, block, outputs, adjoint=False
        )
        sums = total.view(np.float32)
        for share, spectra in zip(self._field_shares, self._departures, strict=True):
            source = self._transformed(values, self._cells, self._damping[block], np.broadcast_to(share, values.shape))
            part = self._mix(source, spectra, self._at_every_depth, block, outputs, adjoint=False)
            algebra.combine([1, 1], [sums, part.view(np.float32)], out=sums)
            del source, part  # their arrays serve the next departure
        return self._observed(total)

    def add_adjoint(self, out: Array, values: Array, block: slice, outputs: slice, weights: Array | None) -> None:
        check_shape(values, outputs, self.output_shape)
        source = self._transformed(values, self._seen, weights)
        self._add_planes(out, self._mix(source, self._spectra, self._shares, block, outputs, adjoint=True))
        self._add_departures(out, source, block, outputs)

    def _add_departures(self, out: Array, source: Array, block: slice, outputs: slice) -> None:
        for share, spectra in zip(self._field_shares, self._departures, strict=True):
            mixed = self._mix(source, spectra, self._at_every_depth, block, outputs, adjoint=True)
            self._add_planes(out, mixed, self._damping[block], np.broadcast_to(share, out.shape))
            del mixed

    def _damp_margins(self) -> None:
        """The stack sees a far cell only by the PSF's tail, which a sum of a few departures may leave below zero.

        Such a cell would take light away at no cost, and its steps would stall the solve. So its shares are lessened.
        """
        block, outputs = slice(0, self.input_shape[0]), slice(0, self.output_shape[0])
        source = self._transformed(np.ones(self.output_shape, np.float32), self._seen)
        sent, added = algebra.zeros(self.input_shape), algebra.zeros(self.input_shape)
        self._add_planes(sent, self._mix(source, self._spectra, self._shares, block, outputs, adjoint=True))
        self._add_departures(added, source, block, outputs)
        allowed = np.multiply(sent.clip(0, None, out=sent), -_MOST_LIGHT_TAKEN, out=sent)
        np.divide(allowed, added, out=self._damping, where=added < allowed)
