"""The penalty ½ Σ (a · ∇u)², which smooths along filaments and membranes, and not across them.

In each plane, a follows the lines that an earlier estimate shows, and vanishes where that shows no one direction. It is
read from the structure tensor (Weickert, "Coherence-enhancing diffusion filtering", 1999). Z has no part in it, since
the PSF draws every spot out into a line along Z.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, devices, threads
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


def no_directions(like: Array) -> Array:
    """Make room for the a of such a volume: (pair of planes, pair of rows, Y or X, column), with zeros all round."""
    planes, rows, columns = like.shape
    shape = (planes + 1) // 2, rows // 2 + 2, 2, -(-columns // _PAD) * _PAD + 2 * _PAD
    return cast(Array, devices.namespace(like).zeros(shape, dtype=like.dtype, device=like.device))


def find_directions(roots: Array, fading: Array, weight: float, out: Array, lean: tuple[int, int] = (0, 0)) -> None:
    """Write a, in floats or bfloat16, for a greatest |a|² of `weight` times `fading`."""
    if min(roots.shape[1:]) < 6:
        return
    xp, shape = devices.namespace(roots), (3, (len(roots) + 1) // 2, roots.shape[1] // 2 - 2, roots.shape[2] // 2 - 2)
    tensor = devices.empty(roots, shape)
    rows, columns = (2 * bins + 2 for bins in tensor.shape[2:])

    def measure(pairs: slice) -> None:
        planes = abs(roots[2 * pairs.start : 2 * pairs.stop])
        down = planes[:, 3 : rows + 1, 2:columns] - planes[:, 1 : rows - 1, 2:columns]
        across = planes[:, 2:rows, 3 : columns + 1] - planes[:, 2:rows, 1 : columns - 1]
        for part, (one, other) in zip(tensor, ((down, down), (across, across), (down, across)), strict=True):
            products = one[::2] * other[::2]
            devices.add(products[: len(planes) // 2], 1, one[1::2], other[1::2])
            part[pairs] = pixel_sums(products, 2, 2)

    threads.run(measure, algebra.runs_of(tensor[0], 1))
    for part in tensor:
        part[...] = smooth(part, _SIGMA, lean)  # both the planes and the pixels are paired, so the lean is the same

    def direct(pairs: slice) -> None:
        yy, xx, yx = tensor[:, pairs]
        gap = xp.sqrt((xx - yy) ** 2 + 4 * yx**2) + 1e-20
        least = fading[2 * pairs.start : 2 * pairs.stop, 2:rows, 2:columns]
        least = xp.minimum(least[:, ::2], least[:, 1::2])
        least = xp.minimum(least[..., ::2], least[..., 1::2])
        least = xp.minimum(least[::2], least[[min(z + 1, len(least) - 1) for z in range(0, len(least), 2)]])
        squared = float(weight) * as_floats(least) * (gap / (xx + yy + _TENSOR_SCALE * _FLAT**2)) ** _COHERENCE_POWER
        squared /= xp.sqrt(1 + (xx + yy) / (_TENSOR_SCALE * _STEEP**2))
        down = squared * (1 + ((xx - yy) / gap).clip(-1, 1)) / 2
        parts = stored_as(out, xp.stack([xp.sqrt(down), xp.copysign(xp.sqrt((squared - down).clip(0)), -yx)], axis=2))
        for first in (2, 3):
            out[pairs, 2 : rows // 2 + 1, :, _PAD + first : _PAD + columns : 2] = parts

    threads.run(direct, algebra.runs_of(tensor[0], 1))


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
            taps = self._taps(z)
            slopes = np.array([slope_along(each[z], *taps).ravel() for each in responses])
            return np.asarray(np.einsum("ai,bi->ab", slopes, slopes), np.float64)

        return np.asarray(np.sum(threads.run(in_plane, range(len(self.planes))), axis=0))

    def add_product(self, out: Array, response: Array) -> None:
        def in_plane(z: int) -> None:
            down, across = self._taps(z)
            slope = slope_along(response[z], down, across)
            spread(out[z], down * slope, across * slope, -1)

        threads.run(in_plane, range(len(self.planes)))

    def add_diagonal_bound(self, out: Array) -> None:
        for z, plane in enumerate(out):
            down, across = map(np.abs, self._taps(z))
            spread(plane, 2 * down * (down + across), 2 * across * (down + across), 1)

    def scaling(self) -> Diagonal:
        squares = np.square(self.directions[np.array(self.planes) // 2, 1:, :, _PAD:]).sum(axis=2)
        return 0.5, np.ascontiguousarray(squares.repeat(2, axis=1)[:, : self.shape[0], : self.shape[1]])

    def _taps(self, z: int) -> tuple[Array, Array]:
        return central_taps(self.directions, self.planes[z], self.shape)


def central_taps(directions: Array, planes: Array | int, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Give the taps a / 2 of central differences along Y and X, for planes of this `shape` without their borders."""
    rows, columns = shape
    parts = directions[planes // 2, :, :, _PAD + 1 : _PAD + columns - 1][..., np.arange(3, rows + 1) // 2, :, :]
    return parts[..., 0, :] / 2, parts[..., 1, :] / 2


def slope_along(planes: Array, down: Array, across: Array) -> Array:
    slope = planes[..., 2:, 1:-1] - planes[..., :-2, 1:-1]
    slope *= down
    return devices.add(slope, 1, across, planes[..., 1:-1, 2:] - planes[..., 1:-1, :-2])


def spread(planes: Array, down: Array, across: Array, sign: int) -> None:
    devices.add(planes[..., 2:, 1:-1], 1, down)
    devices.add(planes[..., :-2, 1:-1], sign, down)
    devices.add(planes[..., 1:-1, 2:], 1, across)
    devices.add(planes[..., 1:-1, :-2], sign, across)
