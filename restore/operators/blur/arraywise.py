"""The blur in whole-array operations, for a card or for NumPy: FFTs in Y and X, and matrix products along Z.

Along Z a product with the transform's matrix takes about as long as an FFT across the planes would. It also spreads
the margins' cells, pads, crops, and weighs each plane by its share of a basis kernel, in the same pass.
"""

from itertools import chain
from typing import cast

import numpy as np

from restore.arrays import Array, Shape
from restore.compute import devices
from restore.operators.blur.cells import Cells
from restore.operators.blur.field_variant import damping
from restore.operators.blur.taps import kept_taps
from restore.operators.blur.transformed import TransformedBlur
from restore.operators.operator import check_shape
from restore.operators.variation import Variation


class ArrayBlur(TransformedBlur):
    """It is the map of `FourierBlur` or `FieldVariantBlur`, for whole volumes on the current device.

    A `tap_tolerance` replaces the usual one for the taps that are left out.
    """

    def __init__(
        self,
        kernels: Array,
        shape: Shape,
        margins: Shape,
        tolerance: float,
        coarse: bool = False,
        variation: Variation | None = None,
        tap_tolerance: float | None = None,
    ) -> None:
        super().__init__(kernels, shape, margins, coarse)
        self._margins = margins
        self._outer = {axis: _outer_matrices(self._cells[axis]) for axis in (1, 2) if max(self._cells[axis].widths) > 1}

        depth, planes = self._lengths[0], self._cells[0]
        spreading = _waves(depth, np.arange(planes.edges[-1])) @ np.eye(len(planes.widths))[planes.owners]
        back = _waves(depth, np.arange(shape[0])).conj().T / depth
        self._into, self._back = _Product(spreading), _Product(back)
        shares, sets, spans = self._matched(kernels, variation, tolerance, tap_tolerance or tolerance)
        spectra = list(map(self._spectrum, chain(*sets), np.moveaxis(spans, 2, 0)))
        self._bases = [(each, _Product(share[:, None] * back)) for each, share in zip(spectra, shares.T, strict=False)]
        self._departures: list[tuple[Array, Array]] = []
        if variation:
            ones = devices.full(self._bases[0][0].real, shape, 1)
            sent, self._damping = self.adjoint(ones), devices.full(ones, (1, 1, 1), 1)
            fields = devices.put(self._field_shares(variation))
            self._departures = list(zip(spectra[len(self._bases) :], fields, strict=True))
            self._damping = damping(sent, self.adjoint(ones))

    def empty_input(self) -> Array:
        return devices.empty(self._bases[0][0].real, self.input_shape)

    def apply(self, values: Array, block: slice, outputs: slice) -> Array:
        check_shape(values, slice(0, self.input_shape[0]), self.input_shape)
        spectra = self._into.of(self._to_spectra(self._spread(values)))
        parts = (mixing.of(spectra * basis) for basis, mixing in self._bases)
        total = next(parts)
        for part in parts:
            total += part
            del part
        del spectra
        for departure, share in self._departures:
            spectra = self._into.of(self._to_spectra(self._spread(values * self._damping * share)))
            spectra *= departure
            total += self._back.of(spectra)
        rows, columns = self.output_shape[1:]
        out = devices.empty(values, self.output_shape)
        out[...] = self._to_planes(total)[:, :rows, :columns]
        return out[outputs]

    def adjoint(self, values: Array, weights: Array | None = None) -> Array:
        """To conjugate the kernels is to conjugate the source and the result, which are fewer."""
        check_shape(values, slice(0, self.output_shape[0]), self.output_shape)
        spectra = _conjugated(self._to_spectra(values if weights is None else values * weights))
        (basis, mixing), *others = self._bases
        total = mixing.transposed(spectra)
        total *= basis
        for basis, mixing in others:
            devices.add(total, 1, mixing.transposed(spectra), basis)
        out = self._specimen_of(total)
        del total
        for departure, share in self._departures:
            devices.add(out, 1, self._specimen_of(self._back.transposed(spectra) * departure), self._damping * share)
        return out

    def add_adjoint(self, out: Array, values: Array, block: slice, outputs: slice, weights: Array | None) -> None:
        out += self.adjoint(values, weights)[block]

    def _specimen_of(self, conjugates: Array) -> Array:
        rows, columns = (int(cells.edges[-1]) for cells in self._cells[1:])
        planes = self._to_planes(_conjugated(self._into.transposed(conjugates)))[:, :rows, :columns]
        for axis, matrices in self._outer.items():
            planes = _with_ends_through(planes, axis, [each.T for each in matrices])
        if self._outer:
            return planes
        out = self.empty_input()
        out[...] = planes
        return out

    def _spread(self, values: Array) -> Array:
        for axis, matrices in self._outer.items():
            values = _with_ends_through(values, axis, matrices)
        return values

    def _to_spectra(self, planes: Array) -> Array:
        return cast(Array, devices.namespace(planes).fft.rfft2(planes, self.size))

    def _to_planes(self, spectra: Array) -> Array:
        return cast(Array, devices.namespace(spectra).fft.irfft2(spectra, self.size))

    def _spectrum(self, kernel: Array, spans: Array) -> Array:
        """The kernel's middle is put a margin before the origin, so that the stack comes out at the corner.

        The taps that the compiled blur leaves out go here too, so that a result is the same wherever it is made.
        """
        z, y, x = (
            devices.put(_waves(length, np.arange(size) - size // 2 - margin).astype(np.complex64))
            for length, size, margin in zip(self._lengths, kernel.shape, self._margins, strict=True)
        )
        planes = y @ devices.put(kernel.astype(np.complex64)) @ x[: len(x) // 2 + 1].T
        runs = devices.put(kept_taps(spans, self.size).astype(np.int32))
        from_last = devices.put(np.arange(len(kernel), dtype=np.int32)[::-1, None, None])
        kept = devices.full(planes.real, planes.shape, 1)
        kept *= (runs[..., 0] <= from_last) & (from_last < runs[..., 1])
        # These columns hold their own mirror images, which must match for the image to be real.
        for column in {0, 0 if len(x) % 2 else -1}:
            kept[..., column] = (kept[..., column] + kept[..., column][:, -np.arange(len(y))]) / 2
        planes *= kept
        return _along_z(z, planes)


class _Product:
    """A complex matrix that acts along Z."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = devices.put(matrix.astype(np.complex64))

    def of(self, spectra: Array) -> Array:
        return _along_z(self._matrix, spectra)

    def transposed(self, spectra: Array) -> Array:
        return _along_z(self._matrix.T, spectra)


def _along_z(matrix: Array, spectra: Array) -> Array:
    return (matrix @ spectra.reshape(len(spectra), -1)).reshape(-1, *spectra.shape[1:])


def _waves(length: int, places: Array) -> Array:
    """Give the Fourier transform's matrix, as (frequency, place)."""
    return np.asarray(np.exp(-2j * np.pi / length * np.outer(np.arange(length), places)))


def _conjugated(spectra: Array) -> Array:
    devices.namespace(spectra).negative(spectra.imag, out=spectra.imag)
    return spectra


def _outer_matrices(cells: Cells) -> list[Array]:
    """Give the (voxel, cell) matrices that spread the cells before the stack, and those after it."""
    after = np.repeat(np.eye(len(cells.outer), dtype=np.float32), cells.outer, axis=0)
    return [devices.put(after[::-1, ::-1]), devices.put(after)]


def _with_ends_through(volume: Array, axis: int, matrices: list[Array]) -> Array:
    """Multiply the two ends of Y or X by these matrices, and keep what lies between them."""
    before, after = matrices
    start, stop = before.shape[1], volume.shape[axis] - after.shape[1]
    runs = slice(0, start), slice(start, stop), slice(stop, None)
    first, middle, last = (volume[:, run] if axis == 1 else volume[:, :, run] for run in runs)
    ends = (before @ first, after @ last) if axis == 1 else (first @ before.T, last @ after.T)
    return cast(Array, devices.namespace(volume).concatenate([ends[0], middle, ends[1]], axis=axis))
