"""The blur by FFTs in Y and X and a direct sum in Z: the fast way for wide or irregular kernels.

The kernels of all depths are mixtures of a few basis kernels, whose spectra are kept.
"""

import numpy as np
from scipy import fft

from restore.arrays import Array, Shape
from restore.compute import buffers, threads
from restore.compute.jit import kernel
from restore.operators.cells import Cells, growing_widths
from restore.operators.depth_variant import DepthVariantBlur
from restore.operators.factors import depth_basis
from restore.operators.operator import check_shape, length_of

_BAND = 32  # as in restore.kernels.spectral
_mix_planes = kernel("spectral.mix_planes")


class FourierBlur(DepthVariantBlur):
    """With `coarse`, the margins are held in cells that widen outwards, and `input_shape` counts those."""

    def __init__(self, kernels: Array, shape: Shape, margins: Shape, tolerance: float, coarse: bool = False) -> None:
        super().__init__(kernels, shape, margins)
        shares, bases = depth_basis(kernels, tolerance)
        self._shares = np.broadcast_to(shares, (shape[0], len(bases))).astype(np.float32, order="C")
        # Long enough that no light wraps round onto an observed voxel.
        self._size = tuple(
            fft.next_fast_len(max(self.input_shape[axis] - self.shifts[axis], self.kernel_shape[axis]), real=True)
            for axis in (1, 2)
        )
        outer = [growing_widths(margin) if coarse else (1,) * margin for margin in margins]
        self._cells = tuple(map(Cells, shape, outer))
        self._seen = tuple(Cells(length, ()) for length in shape)
        self.input_shape = tuple(len(cells.widths) for cells in self._cells)
        self._frequencies = self._size[0] * (self._size[1] // 2 + 1)
        self._spectra = self._spectra_of(bases)

    def _spectra_of(self, bases: Array) -> Array:
        """They are centred, and no larger than the kernels."""
        count, depth, height, width = bases.shape
        bands = -(-self._frequencies // _BAND)
        spectra = buffers.empty((bands, count, depth, 2, _BAND))
        to_origin = [
            -(bases.shape[1 + axis] // 2) - self.kernel_shape[axis] // 2 - self.shifts[axis] for axis in (1, 2)
        ]

        def transform(index: tuple[int, ...]) -> None:
            plane = np.zeros(self._size, np.float32)
            plane[:height, :width] = bases[index[0], -1 - index[1]]
            spectrum = np.zeros(bands * _BAND, np.complex64)
            spectrum[: self._frequencies] = fft.rfft2(np.roll(plane, to_origin, (0, 1))).ravel()
            spectra[:, index[0], index[1]] = spectrum.view(np.float32).reshape(bands, _BAND, 2).swapaxes(1, 2)

        threads.run(transform, list(np.ndindex(count, depth)))
        return spectra

    def footprint(self, block: slice) -> slice:
        return super().footprint(self._cells[0].voxels(block))

    def cell_areas(self) -> Array:
        return np.outer(self._cells[1].widths, self._cells[2].widths).astype(np.float32)

    def apply(self, values: Array, block: slice, outputs: slice) -> Array:
        check_shape(values, block, self.input_shape)
        mixed = self._mix(
            self._transformed(values, self._cells), self._spectra, self._shares, block, outputs, adjoint=False
        )
        return self._observed(mixed)

    def add_adjoint(self, out: Array, values: Array, block: slice, outputs: slice, weights: Array | None) -> None:
        check_shape(values, outputs, self.output_shape)
        mixed = self._mix(
            self._transformed(values, self._seen, weights), self._spectra, self._shares, block, outputs, adjoint=True
        )
        self._add_planes(out, mixed)

    def _add_planes(self, out: Array, mixed: Array, *factors: Array) -> None:
        def add(z: int) -> None:
            out[z] += _times(self._plane(mixed[z], self._cells), z, factors)

        threads.run(add, range(len(out)))

    def _observed(self, mixed: Array) -> Array:
        out = buffers.empty((len(mixed), *self.output_shape[1:]))
        threads.run(lambda z: np.copyto(out[z], self._plane(mixed[z], self._seen)), range(len(out)))
        return out

    def _transformed(self, values: Array, cells: tuple[Cells, ...], *factors: Array | None) -> Array:
        spectra = buffers.empty((len(values), self._size[0], self._size[1] // 2 + 1), np.complex64)

        def transform(z: int) -> None:
            rows = np.empty((values.shape[1], self._size[1]), np.float32)
            cells[2].spread(_times(values[z], z, factors).T, rows.T)
            cells[1].spread(fft.rfft(rows), spectra[z])
            spectra[z] = fft.fft(spectra[z], axis=0, overwrite_x=True)

        threads.run(transform, range(len(values)))
        return spectra

    def _plane(self, spectrum: Array, cells: tuple[Cells, ...]) -> Array:
        rows = cells[1].gathered(fft.ifft(spectrum, axis=0, overwrite_x=True))
        return cells[2].gathered(fft.irfft(rows, self._size[1]).T).T

    def _mix(self, source: Array, spectra: Array, shares: Array, block: slice, outputs: slice, adjoint: bool) -> Array:
        out = buffers.empty((length_of(block if adjoint else outputs), *source.shape[1:]), np.complex64)
        voxels = self._cells[0].voxels(block)
        arguments = (
            *(out.view(np.float32), len(out), source.view(np.float32), len(source), self._frequencies),
            *(spectra, shares[outputs], *spectra.shape[1:3]),
            *(self._cells[0].owners[voxels] - block.start, length_of(voxels)),
            *(self.plane_shift(voxels, outputs) + (self.kernel_shape[0] - spectra.shape[2]) // 2, adjoint),
        )
        threads.run(
            lambda bands: _mix_planes(
                *arguments, buffers.scratch(2 * _BAND * (2 * len(source) + len(out))), bands.start, bands.stop
            ),
            threads.split(len(spectra), 64),
        )
        return out


def _times(plane: Array, z: int, factors: tuple[Array | None, ...]) -> Array:
    for factor in factors:
        if factor is not None:
            plane = plane * factor[z]
    return plane
