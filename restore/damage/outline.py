"""Tell a region that was filled with one value from one that a detector could have read.

Darkness on a photon counter and saturation are constant too. But optics blur, so the specimen fades into those, and
photons stray into them. A fill ends at once, with the data beside it as lively and as bright as further on.
"""

from dataclasses import dataclass

import numpy as np

from restore.arrays import Array

# Minus the logarithm of the chance that a detector which reads as it does beside the region leaves all of it constant.
_EVIDENCE = 40.0
# A step from one pixel to the next counts as a slope beyond this factor.
_SLOPE = 1.3
# The same for whole slabs, whose two edges must decide alone. A specimen that ends gives at least 2.
_SLAB_SLOPE = 1.8
# Of an outline's crossings, the share that rises less the share that falls. Noise stays under this, and a flank above.
_MOST_RISING = 0.3
# Of the voxels beside a fill, the share that differ from it, and that differ from each other. Noise of one count, the
# least that a camera has, gives 0.6. Where the detector may have clipped, nearly all must differ.
_LEAST_LIT, _LEAST_LIT_AT_A_BOUND, _LEAST_NOISY = 0.55, 0.9, 0.5
_WELL_LIT = 0.4  # the chance that a voxel beside it differs; sparser photons can end at the field's edge by chance
_FULL_BOX = 0.9  # of its bounding box: a tile or a line fills that, and a saturated core is round
_STRAIGHT_SHARE = 0.7  # of a moved frame's outline; the rest is left for its corners


@dataclass(frozen=True)
class Filled:
    region: Array
    # The pixels beside it, where interpolation has mixed the fill in.
    rim: Array


def filled_parts(constant: Array, value: float, levels: Array, lit: Array, length: int, bound: bool) -> Filled:
    """Which connected parts of `constant` are fills. The arrays are 2D, and an element stands for `length` voxels.

    `levels` is each element's mean, NaN where it cannot judge. `lit` is the share of its voxels that differ from
    `value`. `bound` says that no value lies on one side of it, so that the detector may have clipped there.
    """
    from scipy import ndimage

    parts, count = ndimage.label(constant)
    owners, beside = _crossings(parts)
    heights = levels.ravel()[beside].astype(np.float64) - value
    judged = np.isfinite(heights).all(axis=0)
    owners, beside, heights = owners[judged], beside[:, judged], heights[:, judged]
    crossings = np.bincount(owners, minlength=count + 1)

    def mean(values: Array) -> Array:
        return np.asarray(np.bincount(owners, values, count + 1) / np.maximum(crossings, 1))

    slope = _SLAB_SLOPE if 1 in constant.shape else _SLOPE

    def rising(inner: Array, outer: Array, slope: float = slope) -> Array:
        return mean(outer > slope * inner) - mean(inner > slope * outer)

    first, second, third = np.abs(heights)
    shares = lit.ravel()[beside[1:]].astype(np.float64)
    # A short outline cannot show that a value never comes up.
    chance_to_differ = mean(shares.mean(axis=0)) * crossings * length / (crossings * length + 1)
    areas = np.bincount(parts.ravel(), minlength=count + 1)
    # The data say nothing of what would lie deep inside.
    filled = np.minimum(areas, 2 * crossings) * length * -np.log1p(-chance_to_differ) > _EVIDENCE
    filled &= mean((shares > 0).mean(axis=0)) > (_LEAST_LIT_AT_A_BOUND if bound or length > 1 else _LEAST_LIT)
    filled &= (mean(heights[1] != heights[2]) > _LEAST_NOISY) & (rising(second, third) < _MOST_RISING)
    if (bound or length > 1) and filled.any():
        at_edge = np.zeros(count + 1, bool)
        at_edge[np.concatenate([parts[0], parts[-1], parts[:, 0], parts[:, -1]])] = True
        boxes = np.array([1, *(parts[box].size for box in ndimage.find_objects(parts))])
        sudden = (rising(first, second) < _MOST_RISING) & (mean(second) < slope * mean(first))
        sudden &= (areas > _FULL_BOX * boxes) | (at_edge & (chance_to_differ > _WELL_LIT))
        # Only a frame that was moved has a dimmed rim, and its edges are straight.
        moved = at_edge & (chance_to_differ > _WELL_LIT) & _has_straight_edges(~constant)
        filled &= (sudden | moved) & (mean(third) < slope * mean(second)) & (mean(second) < slope * mean(third))
    filled[0] = False
    dimming = rising(first, second, 1.0) - np.maximum(rising(second, third, 1.0), 0)
    # The corners of one frame were dimmed alike, and vote together.
    votes = max(int(crossings[filled].sum()), 1)
    dimmed = filled & (dimming > 0.1) & ((dimming * crossings)[filled].sum() > 0.1 * votes + 3 * np.sqrt(votes))
    region = filled[parts]
    rim = ndimage.binary_dilation(dimmed[parts], np.ones((3, 3))) & ~region if dimmed.any() else np.zeros_like(region)
    return Filled(region, rim)


def between_lit_lines(constant: Array, lit: Array, length: int) -> Array:
    """The constant lines that lie between two well-lit ones. No blurred specimen has so thin a gap."""
    from scipy import ndimage

    rates = np.pad(-np.log1p(-lit.astype(np.float64) * length / (length + 1)), 1)
    least = np.maximum(np.minimum(rates[:-2, 1:-1], rates[2:, 1:-1]), np.minimum(rates[1:-1, :-2], rates[1:-1, 2:]))
    parts = ndimage.label(constant & (least * length > _EVIDENCE / 8))[0]
    return np.asarray((np.bincount(parts.ravel(), least.ravel() * length) > _EVIDENCE)[parts] & (parts > 0))


def _has_straight_edges(frame: Array) -> bool:
    """Whether it is one piece, whose outline runs straight for the most part."""
    straight, judged = np.zeros(2)
    for lines in (frame, frame[:, ::-1], frame.T, frame.T[:, ::-1]):
        starts = np.where(lines.any(axis=1), lines.argmax(axis=1), np.nan)
        reach = max(4, len(lines) // 12)
        before, here, after = starts[: -2 * reach], starts[reach:-reach], starts[2 * reach :]
        straight += np.count_nonzero((here > 0) & (np.abs(before + after - 2 * here) <= 1))
        judged += np.count_nonzero(here > 0)
        judged += np.count_nonzero(lines[:, 1:] > lines[:, :-1]) - np.count_nonzero(starts > 0)
    return bool(straight > _STRAIGHT_SHARE * judged)


def _crossings(parts: Array) -> tuple[Array, Array]:
    """For each step out of a part: the part, and the flat indices of the next three elements that way."""
    owners, beside = [], []
    inside = parts > 0
    for axis, stride in enumerate((parts.shape[1], 1)):
        edges = np.nonzero(np.diff(inside, axis=axis))
        before, place = edges[0] * parts.shape[1] + edges[1], edges[axis]
        forwards = inside.ravel()[before]
        room = np.where(forwards, place + 3 < parts.shape[axis], place >= 2)
        start, step = (before + stride * ~forwards)[room], np.where(forwards, stride, -stride)[room]
        owners.append(parts.ravel()[start])
        beside.append(start + step * np.arange(1, 4)[:, None])
    return np.concatenate(owners), np.concatenate(beside, axis=1)
