"""The three ways in which a PSF is altered to suit a stack: it is flipped in Z, stretched along Z, or narrowed."""

import math
from dataclasses import dataclass
from typing import Literal, cast, get_args

import numpy as np

from restore.arrays import Array, kernels_at
from restore.operators.haze import is_widefield
from restore.operators.variation import Variation

# Two fits to the beads of one microscope differ by less than this share of their norm.
_DIFFERENT = 0.15

# Each kernel mirrored in Z; or their order too, as for a stack that was taken from its deepest plane up.
Flip = Literal["mirrored", "reversed"]


@dataclass(frozen=True)
class Adjustment:
    flip: Flip | None = None
    # Above 1 where the haze spreads more slowly than a widefield PSF's.
    stretch: float = 1.0
    # The share of the PSF's widths that is used: below 1 where the stack is sharper than the PSF allows.
    width: float = 1.0

    @property
    def size(self) -> float:
        """Measure how much it alters a PSF."""
        return (self.flip is not None) + math.log(self.stretch / self.width)

    def __call__(self, kernels: Array) -> Array:
        return narrowed(stretched(np.ascontiguousarray(flipped(kernels, self.flip)), self.stretch), self.width)

    def of_blur(self, kernels: Array, variation: Variation | None) -> tuple[Array, Variation | None]:
        return (kernels, variation) if self == Adjustment() else (self(kernels), variation and variation.adapted(self))


def flipped(kernels: Array, flip: Flip | None) -> Array:
    return kernels if flip is None else kernels[:: -1 if flip == "reversed" else 1, ::-1]


def in_focus(kernels: Array, variation: Variation | None, plane: int) -> tuple[Array, Variation | None]:
    """Reduce the blur to the middle of one plane's kernel, for a plane that was recorded alone."""

    def middles(images: Array) -> Array:
        planes = images[:, images.shape[1] // 2, None]
        return np.asarray(planes / planes.sum(axis=(1, 2, 3), keepdims=True))

    return middles(kernels_at(kernels, slice(plane, plane + 1))), variation and variation.adapted(middles)


def distinct_flips(kernels: Array, planes: slice) -> list[Flip]:
    """List the flips that make a difference to the kernels of these planes."""
    ways: dict[Flip | None, Array] = {None: kernels_at(kernels, planes)}
    for flip in get_args(Flip):
        way = kernels_at(flipped(kernels, flip), planes)
        if all(_differ(way, other) for other in ways.values()):
            ways[flip] = way
    return [flip for flip in ways if flip]


def _differ(kernels: Array, others: Array) -> bool:
    """Compare kernel by kernel, so that each stays in cache."""
    apart = sum(float(np.vdot(gap := one - other, gap)) for one, other in zip(kernels, others, strict=True))
    return apart > _DIFFERENT**2 * sum(float(np.vdot(one, one)) for one in kernels)


def stretched(kernels: Array, factor: float) -> Array:
    """Make kernels of the same shape and sums, whose plane dz is what plane dz / factor was."""
    if factor == 1:
        return kernels
    offsets = np.arange(kernels.shape[1]) - kernels.shape[1] // 2
    shares = np.maximum(1 - np.abs(offsets[:, None] / factor - offsets), 0).astype(np.float32)
    out = (shares @ kernels.reshape(*kernels.shape[:2], -1)).reshape(kernels.shape)
    out *= kernels.sum(axis=(1, 2, 3), keepdims=True) / out.sum(axis=(1, 2, 3), keepdims=True)
    return cast(Array, out)


def narrowed(kernels: Array, share: float) -> Array:
    """Make kernels of the same sums whose widths are this share of what they were.

    A cone would be the same cone at any scale, so it is raised to a power instead, which takes its haze away too.
    """
    if share == 1:
        return kernels
    out = kernels
    if is_widefield(kernels):
        out = np.maximum(kernels, 0) ** np.float32(1 / share**2)
    else:
        for size in kernels.shape[1:]:  # each axis goes last in turn
            offsets = np.arange(size) - size // 2
            gaps = offsets[:, None] - offsets / share
            out = np.tensordot(out, (np.sinc(gaps) * np.sinc(gaps / 4) * (np.abs(gaps) < 4)).astype(np.float32), (1, 0))
        np.maximum(out, 0, out=out)
    sums = out.sum(axis=(1, 2, 3), keepdims=True)
    out *= kernels.sum(axis=(1, 2, 3), keepdims=True) / np.where(sums > 0, sums, 1)
    return np.asarray(out)
