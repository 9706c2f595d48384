"""Find the voxels that hold a fill value: dropped planes, dead lines, missing tiles, and the wedges of a deskew.

A fill is constant where the noise could not be. Real darkness and saturation are constant too, at the two ends of the
range, but the data come close to them. Where only the blur can tell the two apart, that is left to `dark.py`.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from restore.arrays import Array
from restore.damage.labels import Label
from restore.damage.masks import constant_boxes, widened
from restore.damage.noise import is_noisy, is_sampled, window_of
from restore.damage.outline import LowestOutline, Outline
from restore.damage.proof import SIGNIFICANT

_MOST_VALUES = 4  # only the commonest are tried as fills, since each costs time
# Of the range. A saturated core has flanks above this, and a fill of the greatest value has none.
_FLANK = 0.25


class Fills:
    """The fill values of a block. `plane_at` reads one of its `count` planes, so only one need be held."""

    def __init__(self, plane_at: Callable[[int], Array], count: int) -> None:
        extremes, areas = [], Counter[float]()
        for plane in map(plane_at, range(count)):
            low, high = (float(extreme.reduce(plane, axis=None)) for extreme in (np.fmin, np.fmax))
            extremes.append((low, high, float(np.count_nonzero(plane == low))))
            areas.update(_suspects(plane, low, high))
        lows, highs, at_lows = np.transpose(extremes)
        self._lowest = lowest = float(np.fmin.reduce(lows))
        # Of each fill value, whether interpolation has mixed it into the pixels beside it.
        self._mixed: dict[float, bool] = {}
        if not (areas or (lows == highs).any() or at_lows[lows == lowest].sum() > SIGNIFICANT):
            return
        steps: list[Array] = []
        for index in range(count):
            if (is_sampled(index, count) or not steps) and is_noisy(window := window_of(plane_at(index))):
                steps.append(_darker_steps(window, lows[index]))
        # A computed image is flat wherever it likes.
        if not steps:
            return
        rest = float(np.max(highs[lows < highs]))
        areas.update(low for low in lows[lows == highs].tolist() if low < rest or _is_far(low, lowest, rest))
        step = np.concatenate(steps)
        outlines = {value: Outline(value) for value, _ in areas.most_common(_MOST_VALUES)}
        outlines[lowest] = LowestOutline(lowest, float(np.median(step)) if step.size else np.inf)
        for plane in map(plane_at, range(count)):
            for value, outline in outlines.items():
                outline.add(plane, self._region(plane, value, grown=False))
        self._mixed = {value: outline.is_mixed for value, outline in outlines.items() if outline.is_fill}

    def labels(self, plane: Array) -> tuple[Array, set[float]]:
        """Label a plane, and give the fill values that it holds."""
        labels, values = np.zeros(plane.shape, np.uint8), set[float]()
        for value, mixed in self._mixed.items():
            if (region := self._region(plane, value, grown=True)).any():
                if mixed:
                    np.maximum(labels, widened(region) * np.uint8(Label.DOUBTFUL), out=labels)
                labels[region] = Label.FILLED
                values.add(value)
        return labels, values

    def _region(self, plane: Array, value: float, *, grown: bool) -> Array:
        """No measurement comes near the least value, if that is a fill. Any other is also read by chance."""
        same: Array = plane == value
        if value == self._lowest or same.all():
            return same
        covered = constant_boxes(same[:, 1:] & same[:, :-1], same[1:] & same[:-1])
        if not (grown and covered.any()):
            return covered
        from scipy import ndimage

        # A wedge ends thinner than a square.
        parts, count = ndimage.label(same)
        return np.asarray((np.bincount(parts[covered], minlength=count + 1) > 0)[parts])


def _suspects(plane: Array, low: float, high: float) -> Counter[float]:
    """Count by value the plane's constant pixels, but for those that the detector may have clipped."""
    above = plane > low
    constant = constant_boxes((plane[:, 1:] == plane[:, :-1]) & above[:, 1:], (plane[1:] == plane[:-1]) & above[1:])
    if not constant.any():
        return Counter()
    values, counts = np.unique(plane[constant], return_counts=True)
    kept = (values < high) | _is_far(high, low, float(plane[plane < high].max()))
    return Counter(dict(zip(values[kept].tolist(), counts[kept].tolist(), strict=True)))


def _is_far(value: float, low: float, high: float) -> bool:
    return high - low < _FLANK * (value - low)


def _darker_steps(window: Array, low: float) -> Array:
    """Take the noise's steps, without the specimen's slopes, in the darker half of what lies above the least value."""
    known = np.where(window > low, window, np.nan)
    levels, steps = np.fmax(known[:, 2:], known[:, :-2]), np.abs(np.diff(known, 2)) / np.sqrt(3)
    levels, steps = levels[steps > 0], steps[steps > 0]
    return np.asarray(steps[~(levels > np.median(known[window > low]))])
