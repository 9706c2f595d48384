"""The penalty ½ Σ (a · ∇u)², which smooths along filaments and membranes, and not across them.

In each plane, a follows the lines that an earlier estimate shows, and vanishes where that shows no one direction. It is
read from the structure tensor (Weickert, "Coherence-enhancing diffusion filtering", 1999). Z has no part in it, since
the PSF draws every spot out into a line along Z.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.compute import buffers, threads
from restore.compute.algebra import Diagonal
from restore.compute.bfloat16 import as_floats, stored_as
from restore.objective.terms.term import Curvature, Term
from restore.operators.binning import pixel_sums
from restore.operators.smoothing import smooth

# The tensor is averaged over bins of two voxels a side, and then by a Gaussian of so many bins.
_SIGMA = 1.1
# |a|² is this power of the tensor's coherence, which is 1 for a line, and little for noise or a pair of spots.
_COHERENCE_POWER = 2
# The tensor of a bin is this many times ∇u ∇uᵀ.
_TENSOR_SCALE = 32
# Of u, which is in roots of the noise. A flatter image has no direction.
_FLAT = 1e-3
# Of |∇u|. Beyond it |a|² falls, as the roughness's own weight does, so that bright detail keeps its place.
_STEEP = 0.3
# The zeros before a row of a, as in the rings of `restore.loops.stencils`.
_PAD = 16


def no_directions(shape: tuple[int, ...], dtype: type) -> Array:
    """Make room for a, as (pair of planes, pair of rows, Y or X, column), with zeros all round for the loops."""
    return np.zeros(((shape[0] + 1) // 2, shape[1] // 2 + 2, 2, -(-shape[2] // _PAD) * _PAD + 2 * _PAD), dtype)


def find_directions(roots: Array, fading: Array, weight: float, out: Array, lean: tuple[int, int] = (0, 0)) -> None:
    """Write a, in floats or bfloat16, for a greatest |a|² of `weight` times `fading`."""
    if min(roots.shape[1:]) < 6:
        return
    shape = 3, (len(roots) + 1) // 2, roots.shape[1] // 2 - 2, roots.shape[2] // 2 - 2
    # In the room that a step's direction has left, so as not to raise the run's peak of memory.
    tensor = buffers.empty(roots.shape).reshape(-1)[: math.prod(shape)].reshape(shape)
    rows, columns = (2 * bins + 2 for bins in tensor.shape[2:])

    def measure(pair: int) -> None:
        planes = np.abs(roots[2 * pair : 2 * pair + 2])
        down = planes[:, 3 : rows + 1, 2:columns] - planes[:, 1 : rows - 1, 2:columns]
        across = planes[:, 2:rows, 3 : columns + 1] - planes[:, 2:rows, 1 : columns - 1]
        for part, factors in zip(tensor, ((down, down), (across, across), (down, across)), strict=True):
            part[pair] = pixel_sums(np.einsum("zyx,zyx->yx", *factors), 2, 2)

    threads.run(measure, range(tensor.shape[1]))
    for part in tensor:
        part[...] = smooth(part, _SIGMA, lean)  # both the planes and the pixels are paired, so the lean is the same

    def direct(pair: int) -> None:
        yy, xx, yx = tensor[:, pair]
        spread = np.sqrt((xx - yy) ** 2 + 4 * yx**2) + np.float32(1e-20)
        least = fading[2 * pair : 2 * pair + 2, 2:rows, 2:columns].min(axis=0)
        least = np.minimum(least[::2], least[1::2])
        squared = np.float32(weight) * as_floats(np.minimum(least[:, ::2], least[:, 1::2]))
        squared *= (spread / (xx + yy + np.float32(_TENSOR_SCALE * _FLAT**2))) ** _COHERENCE_POWER
        squared /= np.sqrt(1 + (xx + yy) / np.float32(_TENSOR_SCALE * _STEEP**2))
        down = squared * (1 + np.clip((xx - yy) / spread, -1, 1)) / 2
        parts = np.stack([np.sqrt(down), np.copysign(np.sqrt(np.maximum(squared - down, 0)), -yx)], axis=1)
        out[pair, 2 : rows // 2 + 1, :, _PAD + 2 : _PAD + columns] = stored_as(out, parts).repeat(2, axis=2)

    threads.run(direct, range(tensor.shape[1]))


@dataclass
class Alignment(Term):
    directions: Array

    def value(self, x: Array) -> float:
        return float(_AlongLines(self.directions, range(len(x)), x.shape[1:]).gram([x])[0, 0]) / 2

    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        curvature = _AlongLines(self.directions, range(len(x))[block], x.shape[1:])
        curvature.add_product(gradient, x[block])
        return curvature


@dataclass(frozen=True)
class _AlongLines(Curvature):
    """Differences are central, and a is zero at the borders, where they have no meaning."""

    directions: Array
    planes: range
    # Of one plane.
    shape: tuple[int, ...]

    def gram(self, responses: Sequence[Array]) -> Array:
        def in_plane(z: int) -> Array:
            halves = self._halves(z)
            slopes = np.array([_slope(each[z], *halves).ravel() for each in responses])
            return np.asarray(np.einsum("ai,bi->ab", slopes, slopes), np.float64)

        return np.asarray(np.sum(threads.run(in_plane, range(len(self.planes))), axis=0))

    def add_product(self, out: Array, response: Array) -> None:
        def in_plane(z: int) -> None:
            down, across = self._halves(z)
            slope = _slope(response[z], down, across)
            _spread(out[z], down * slope, across * slope, -1)

        threads.run(in_plane, range(len(self.planes)))

    def add_diagonal_bound(self, out: Array) -> None:
        for z, plane in enumerate(out):
            down, across = map(np.abs, self._halves(z))
            _spread(plane, 2 * down * (down + across), 2 * across * (down + across), 1)

    def scaling(self) -> Diagonal:
        squares = np.square(self.directions[np.array(self.planes) // 2, 1:, :, _PAD:]).sum(axis=2)
        return 0.5, np.ascontiguousarray(squares.repeat(2, axis=1)[:, : self.shape[0], : self.shape[1]])

    def _halves(self, z: int) -> tuple[Array, Array]:
        """Give half of a, along Y and X, for a plane without its borders."""
        rows, columns = self.shape
        parts = self.directions[self.planes[z] // 2, np.arange(3, rows + 1) // 2, :, _PAD + 1 : _PAD + columns - 1]
        return parts[:, 0] / 2, parts[:, 1] / 2


def _slope(plane: Array, down: Array, across: Array) -> Array:
    return np.asarray(down * (plane[2:, 1:-1] - plane[:-2, 1:-1]) + across * (plane[1:-1, 2:] - plane[1:-1, :-2]))


def _spread(plane: Array, down: Array, across: Array, sign: int) -> None:
    plane[2:, 1:-1] += down
    plane[:-2, 1:-1] += sign * down
    plane[1:-1, 2:] += across
    plane[1:-1, :-2] += sign * across
