"""Fourier transforms of planes, which hold only the bands of frequencies that are asked for.

SciPy's take several times as long here: they cannot leave frequencies out, or weigh and pad a plane on the way.
"""

import bisect
import functools
import itertools
from collections.abc import Callable

import numpy as np

from restore.arrays import Array
from restore.compute import buffers, threads
from restore.compute.jit import loop
from restore.loops.processor import lanes
from restore.operators.blur.cells import Cells
from restore.operators.operator import Result

# As in restore.loops.planes: the frequencies of a band, its floats, and the room for an axis's radices.
LANES, BAND, _MOST_STAGES = lanes(), 2 * lanes(), 20
_RADICES = (8, 4, 5, 3, 2)
# Enough work to outweigh a call, and little enough to stay in cache.
_SLAB_PIXELS = 1 << 18
_to_spectra = loop("planes.to_spectra")
_to_planes = loop("planes.to_planes")


def fast_length(least: int) -> int:
    """Give the first length from this one on that has no prime factor above 5."""
    return _fast_lengths()[bisect.bisect_left(_fast_lengths(), least)]


@functools.cache
def _fast_lengths() -> list[int]:
    powers = itertools.product(range(25), range(12), range(8))
    return sorted(2**two * 3**three * 5**five for two, three, five in powers)


def in_slabs(work: Callable[[slice], Result], planes: int, size: tuple[int, int]) -> list[Result]:
    """Call `work` on runs of planes of this size, on several threads."""
    with threads.limited_to(min(threads.count(), _most_threads(planes))):
        return threads.run(work, threads.split(planes, _slab_planes(size)))


def working_bytes(planes: int, size: tuple[int, int]) -> int:
    """Give what the threads of `in_slabs` hold at most, on any machine: each a slab, and a plane half transformed."""
    slab = min(_slab_planes(size), planes)
    return 4 * size[0] * size[1] * (slab + 1) * min(_most_threads(planes), -(-planes // slab))


def _slab_planes(size: tuple[int, int]) -> int:
    return max(1, _SLAB_PIXELS // (size[0] * size[1]))


def _most_threads(planes: int) -> int:
    """Limit the threads: with more, their working space would rival the stack, and memory could not feed them."""
    return max(8, planes // 4)


def band_frequencies(size: tuple[int, int]) -> tuple[Array, Array]:
    """Give, in cycles per pixel, that of Y for each place in a block of bands, and (block, lane) those of X."""
    along_y = np.empty(size[0])
    along_y[_places(size[0])] = np.fft.fftfreq(size[0])
    blocks = size[1] // 2 // LANES + 1
    return along_y, np.arange(blocks * LANES).reshape(blocks, LANES) / size[1]


class PlaneTransform:
    """It maps planes of these cells, padded to `size`, to the `kept` (block, place) bands of their spectra.

    Spectra are (plane, band, `BAND`). There and back multiplies a plane by twice the pixels of `size`.
    """

    def __init__(self, size: tuple[int, int], rows: Cells, columns: Cells, kept: Array) -> None:
        blocks = int(np.flatnonzero(kept.any(axis=1)).max(initial=0)) + 1
        self._plan = *_axis(size[1], columns), *_axis(size[0], rows), kept[:blocks].astype(np.int64), blocks
        self._scratch = BAND * (2 * BAND + size[1] + blocks * (size[0] + BAND + 1))

    def to_spectra(
        self, spectra: Array, values: Array, weights: Array | None = None, plane_weights: Array | None = None
    ) -> None:
        """Transform the planes on this thread."""
        planes = spectra, spectra[0].size, values, len(values), weights, plane_weights
        with buffers.borrowed((self._scratch,)) as scratch:
            _to_spectra(*planes, *self._plan, scratch)

    def to_planes(
        self, spectra: Array, out: Array, add: bool, weights: Array | None = None, plane_weights: Array | None = None
    ) -> None:
        planes = spectra, spectra[0].size, out, len(out), weights, plane_weights
        with buffers.borrowed((self._scratch,)) as scratch:
            _to_planes(*planes, *self._plan, scratch, add)


def _axis(size: int, cells: Cells) -> tuple[Array, Array]:
    radices = _radices(size)
    counts = [size, len(cells.widths), len(cells.outer), sum(cells.outer)]
    table = np.concatenate([counts, radices, [0] * (_MOST_STAGES - len(radices)), _places(size), cells.edges])
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
    return table.astype(np.int64), twiddles.view(np.float32)


def _radices(size: int) -> list[int]:
    radices = []
    for radix in _RADICES:
        # Two stages of 4 are quicker than 8 and 2.
        while size % radix == 0 and not (radix == 8 and size % 16 == 0 and size % 32):
            radices.append(radix)
            size //= radix
    # The last stage has no twiddles, so the largest radix gains most there.
    return radices[::-1]


def _places(size: int) -> Array:
    """Give where the transform leaves each frequency: at its digits in reverse."""
    places, rest = np.zeros(size, np.int64), np.arange(size)
    for radix in _radices(size):
        size //= radix
        rest, digit = np.divmod(rest, radix)
        places += digit * size
    return places
