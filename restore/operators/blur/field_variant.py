"""The blur of a PSF that varies over the field: H x + Σ departure ∗ (share · x), summed before the inverse FFT.

This is a product-convolution expansion. Reference: Denis, Thiébaut, Soulez, Becker and Mourya, "Fast approximations of
shift-variant blur" (2015).
"""

from typing import cast

import numpy as np

from restore.arrays import Array, Shape
from restore.compute import devices
from restore.operators.blur.fourier import FourierBlur
from restore.operators.operator import Operator, check_shape
from restore.operators.variation import Variation

# Of the light that a cell would send into the stack through the mean PSF, the departures may take this much away.
_MOST_LIGHT_TAKEN = 0.75
_UNSEEN = 1e-20


class FieldVariantBlur(FourierBlur):
    """The departures are no larger than the kernels."""

    def __init__(
        self, kernels: Array, variation: Variation, shape: Shape, margins: Shape, tolerance: float, coarse: bool = False
    ) -> None:
        super().__init__(kernels, shape, margins, tolerance, coarse, variation)
        self._departures = list(zip(self.taps[1:], self._field_shares(variation), strict=True))
        self._at_every_depth = np.ones((shape[0], 1), np.float32)
        self._damping = np.ones(self.input_shape, np.float32)
        ones, sent = np.ones(shape, np.float32), np.empty(self.input_shape, np.float32)
        super()._blur_back(sent, ones, slice(0, len(sent)), slice(0, len(ones)), None, add=False)
        self._damping = damping(sent, self.adjoint(ones))

    # Each departure reads the input again.
    streamed = Operator.streamed

    def apply(self, values: Array, block: slice, outputs: slice) -> Array:
        check_shape(values, block, self.input_shape)
        total, source = self._room(outputs), self._room(block)
        self._to_spectra(self._specimen, source, values)
        self._mix(total, source, self.taps[0], self._shares, block, outputs, adjoint=False)
        for taps, share in self._departures:
            self._to_spectra(self._specimen, source, values, self._damping[block], share)
            self._mix(total, source, taps, self._at_every_depth, block, outputs, adjoint=False, add=True)
        return self._observed(total, outputs)

    def _blur_back(
        self, out: Array, values: Array, block: slice, outputs: slice, weights: Array | None, add: bool
    ) -> None:
        source, mixed = self._room(outputs), self._room(block)
        self._to_spectra(self._stack, source, values, weights)
        self._mix(mixed, source, self.taps[0], self._shares, block, outputs, adjoint=True)
        self._to_planes(self._specimen, mixed, out, add)
        for taps, share in self._departures:
            self._mix(mixed, source, taps, self._at_every_depth, block, outputs, adjoint=True)
            self._to_planes(self._specimen, mixed, out, True, self._damping[block], share)


def damping(sent: Array, with_departures: Array) -> Array:
    """Give each cell's factor on its shares. This spoils the light that it sends in by the mean PSF, and by all.

    The stack sees a far cell only by the PSF's tail, which a sum of a few departures may leave below zero. Such a cell
    would take light away at no cost, and its steps would stall the solve. So its shares are lessened.
    """
    xp = devices.namespace(sent)
    taken = xp.subtract(sent, with_departures, out=with_departures)
    allowed = xp.clip(sent, _UNSEEN, None, out=sent)
    allowed *= _MOST_LIGHT_TAKEN
    return cast(Array, xp.divide(allowed, xp.maximum(taken, allowed, out=taken), out=allowed))
