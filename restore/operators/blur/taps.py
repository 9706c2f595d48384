"""The spectra of a kernel's planes, less what carries next to nothing.

At each band of Y and X frequencies a kernel is a filter along Z. The optics pass nothing past their cutoff, fine detail
only near the focus, and a change with depth only in a few bands; so a small share of the taps holds nearly all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.compute import buffers, jit
from restore.operators.blur.cells import Cells
from restore.operators.blur.planes import BAND, LANES, PlaneTransform, band_frequencies, in_slabs

# The energy that is left out, against the squared tolerance. It is little, since tiles of other sizes leave out others.
_USUAL_LOSS = 0.1
# A measured PSF has faint noise in every tap. So more may go, while the taps of a band take longer than its FFTs.
_MOST_LOSS, _CHEAP_TAPS = 5.0, 24
# The price of a tap is found on this many bands, to a tenth.
_SAMPLED_BANDS = 256
_PRICE_OCTAVES, _HALVINGS = 16, 7
# Of the greatest energy. A plane whose kernel is all but dark is held to the error of one this faint.
_FAINTEST = 1e-4


@dataclass(frozen=True)
class Taps:
    # (tap, BAND)
    values: Array
    # (band, basis, 3): the first plane of the kernel that is kept, the stop, and the place of the first in `values`.
    spans: Array
    depth: int


def worthwhile_spans(sets: Sequence[Array], weights: Array, tolerance: float, size: tuple[int, int]) -> Array:
    """Give (block, place, basis, 2): the run of planes that each band keeps, for sets of (basis, Z, Y, X).

    The planes are counted from the last. A basis keeps its sum, and what it loses in energy counts by its weight.
    """
    along_y, along_x = band_frequencies(size)
    # A band stands for its mirror image too. Lanes past the highest frequency repeat it.
    counts = np.where((along_x == 0) | (along_x == 0.5), 1, 2) * (along_x <= 0.5) / (4 * size[0] * size[1])
    energies = [basis for bases in sets for basis in _energies(bases, size, counts.astype(np.float32))]
    for energy, weight in zip(energies, weights, strict=True):
        energy *= weight / max(tolerance, 1e-8) ** 2
    # A specimen has less power the higher the frequency, so an error there matters less.
    frequencies = np.hypot(along_x[:, :1], along_y).ravel().astype(np.float32)
    prices = _price(energies, frequencies) * frequencies
    spans = np.stack([_best_runs(energy, prices) for energy in energies], axis=1)
    return spans.reshape(len(along_x), len(along_y), -1, 2)


def error_weights(kernels: Array, shares: Array, others: Sequence[float]) -> Array:
    """Give what an error in each basis, and in each other kernel, may come to in the energy of one of `kernels`."""
    energies = np.array([np.vdot(each, each) for each in kernels], np.float64)
    energies = np.maximum(energies, _FAINTEST * energies.max() or 1.0)
    return np.array([*(shares**2 / energies[:, None]).max(axis=0), *np.square(others) / energies.min()])


def kept_taps(spans: Array, size: tuple[int, int]) -> Array:
    """Lay one basis's (block, place, 2) `spans` out as a real FFT's frequencies are: (Y, X, 2)."""
    along_y, _ = band_frequencies(size)
    return spans[np.arange(size[1] // 2 + 1) // LANES][:, np.argsort(along_y % 1)].swapaxes(0, 1)


def taps_of(bases: Array, spans: Array, kept: Array, size: tuple[int, int], centre: Sequence[int]) -> Taps:
    """Give the taps of the `kept` bands, with these `spans`. A kernel's middle is put at the pixel `centre`."""
    count, depth, height, width = bases.shape
    lengths = spans[..., 1] - spans[..., 0]
    firsts = np.cumsum(lengths).reshape(lengths.shape) - lengths
    values = buffers.lasting((max(int(lengths.sum()), 1), BAND))
    transform = PlaneTransform(size, Cells(size[0], ()), Cells(size[1], ()), kept)
    rows = (np.arange(height)[:, None] - height // 2 + centre[0]) % size[0]
    columns = (np.arange(width) - width // 2 + centre[1]) % size[1]

    def fill(slab: slice) -> None:
        basis, depths = np.divmod(np.arange(slab.start, slab.stop), depth)
        start, stop = spans[:, basis].T
        plane, band = np.nonzero((start <= depths[:, None]) & (depths[:, None] < stop))
        if not len(band):
            return
        with (
            buffers.borrowed((len(basis), *size)) as padded,
            buffers.borrowed((len(basis), len(spans), BAND)) as spectra,
        ):
            padded.fill(0)
            # The transforms of the kernel and of x each double, and the way back does not divide.
            padded[:, rows, columns] = bases[basis, -1 - depths] / (4 * size[0] * size[1])
            transform.to_spectra(spectra, padded)
            values[firsts[band, basis[plane]] + depths[plane] - start[plane, band]] = spectra[plane, band]

    in_slabs(fill, count * depth, size)
    return Taps(values, np.ascontiguousarray(np.dstack([spans, firsts]), np.int64), depth)


def _energies(bases: Array, size: tuple[int, int], counts: Array) -> Array:
    """Give the energies as (basis, plane, band)."""
    planes = np.ascontiguousarray(bases[:, ::-1], np.float32).reshape(-1, *bases.shape[2:])
    every = np.ones((len(counts), size[0]), bool)
    transform = PlaneTransform(size, Cells(planes.shape[1], ()), Cells(planes.shape[2], ()), every)
    energies, by_part = np.empty((len(planes), *every.shape, 1), np.float32), np.tile(counts, 2)[..., None]

    def measure(slab: slice) -> None:
        with buffers.borrowed((len(planes[slab]), *every.shape, BAND)) as spectra:
            transform.to_spectra(spectra, planes[slab])
            np.matmul(np.square(spectra, out=spectra), by_part, out=energies[slab])

    def measure_without_loops(slab: slice) -> None:
        squares = np.abs(2 * np.fft.rfft2(planes[slab], size)[:, np.rint(along_y * size[0]).astype(int)]) ** 2
        squares = np.pad(squares, ((0, 0), (0, 0), (0, counts.size - squares.shape[2])))
        energies[slab, ..., 0] = np.einsum("pybl,bl->pby", squares.reshape(*squares.shape[:2], *counts.shape), counts)

    along_y, _ = band_frequencies(size)
    in_slabs(measure if jit.available() else measure_without_loops, len(planes), size)
    return energies.reshape(*bases.shape[:2], -1)


def _best_runs(energies: Array, prices: Array) -> Array:
    """Give (band, 2): the run of planes whose energy exceeds its price by most. At no price, it is all of them."""
    depth, bands = energies.shape
    spans, start = np.zeros((2, bands), np.int64), np.zeros(bands, np.int64)
    gain, best = np.zeros((2, bands), np.float32)
    # Capped where a tap is kept in any case, so that float32 still adds the small ones.
    for plane, worth in enumerate(np.minimum(energies, 2 * depth * prices) - prices):
        start[gain <= 0] = plane
        gain = np.maximum(gain, 0) + worth
        better = gain > best
        best = np.maximum(gain, best)
        np.copyto(spans[0], start, where=better)
        spans[1, better] = plane + 1
    spans[:, prices == 0] = [[0], [depth]]
    return spans.T


def _price(energies: Sequence[Array], frequencies: Array) -> float:
    """Find the highest price, for a tap at one cycle a pixel, at which the loss is allowed."""
    sample = np.random.default_rng(0).permutation(len(frequencies))[:_SAMPLED_BANDS]
    depth = max(map(len, energies))
    few = np.concatenate([np.pad(each[:, sample], ((0, depth - len(each)), (0, 0))) for each in energies], axis=1)
    planes, own = np.arange(depth)[:, None], np.tile(frequencies[sample], len(energies))
    # This one is safe: even if every tap were left out, and each were just below it.
    price = _USUAL_LOSS / (depth * len(energies) * len(frequencies))
    for halving in range(1, _HALVINGS + 1):
        trial = price * 2 ** (_PRICE_OCTAVES / 2**halving)
        start, stop = _best_runs(few, trial * own).T
        loss = few.sum(where=(planes < start) | (planes >= stop)) * len(frequencies) / len(sample)
        if loss <= (_MOST_LOSS if np.sum(stop - start) > _CHEAP_TAPS * len(sample) else _USUAL_LOSS):
            price = trial
    return price
