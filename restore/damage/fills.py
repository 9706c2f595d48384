"""Find the voxels that hold a fill value: dropped planes, dead lines, missing tiles, and the wedges of a deskew.

They are sought in each plane, and then as whole lines and whole slabs along each axis. Sparse photon counts have zeros
everywhere, but their sums along lines or over slabs do not, so a fill stands out there.
"""

from collections.abc import Callable, Iterator

import numpy as np

from restore.arrays import Array, Shape
from restore.damage.bins import mean_known
from restore.damage.labels import Label
from restore.damage.outline import Filled, between_lit_lines, filled_parts
from restore.damage.wedges import beyond_straight_edges

# A part of a fill is a square of this side, or a line of this length.
_SQUARE, _LINE = 5, 24
_MOST_VALUES = 4  # only the commonest are tried as fills, since each costs a pass
_STRAYS = 3  # lone pixels inside it that show a region to be real darkness; one or two may be hot pixels
_SHORTEST_LINE = 4  # in voxels; a shorter one is often constant by chance
# In typical steps between neighbouring pixels, which are about one standard deviation of the noise.
_NEVER_READ = 8


def find_fills(planes: Callable[[], Iterator[Array]], shape: Shape) -> Iterator[tuple[Array, Array]]:
    """Each plane (Y, X) with its `Label`s. `planes` reads them anew at each call, so only one is held at a time."""
    extremes = _Extremes(shape)
    for plane in planes():
        extremes.add(plane)
    never_read = extremes.never_read(planes)
    along_z, along_y, along_x = _filled_lines(planes, shape, extremes)
    before, repeats = None, extremes.lone_repeats()
    for z, plane in enumerate(planes()):
        labels = np.maximum(np.maximum(along_z, along_y[z]), along_x[z, :, None])
        if before is not None and z in repeats and np.array_equal(plane, before, equal_nan=True):
            np.maximum(labels, np.uint8(Label.DOUBTFUL), out=labels)
        before = plane
        if never_read is not None:
            labels[plane == never_read] = Label.FILLED
        np.maximum(labels, _filled_in_plane(plane, extremes), out=labels)
        if plane.dtype.kind == "f":
            labels[np.isnan(plane)] = Label.NAN
        yield plane, labels


class _Extremes:
    """The least and the greatest value of every line along each axis, passing over NaN."""

    def __init__(self, shape: Shape) -> None:
        self.lows, self.highs = (
            [np.full(np.delete(shape, axis), np.nan, np.float32) for axis in range(3)] for _ in range(2)
        )
        self._z = 0

    def add(self, plane: Array) -> None:
        for extreme, lines in ((np.fmin, self.lows), (np.fmax, self.highs)):
            extreme(lines[0], plane, out=lines[0], dtype=np.float32)
            lines[1][self._z], lines[2][self._z] = extreme.reduce(plane, axis=0), extreme.reduce(plane, axis=1)
        self._z += 1

    @property
    def lowest(self) -> float:
        return float(np.fmin.reduce(self.lows[2], axis=None))

    def is_bound(self, value: float) -> bool:
        return value in (self.lowest, float(np.fmax.reduce(self.highs[2], axis=None)))

    def lone_repeats(self) -> Array:
        """The planes that may be a camera's last frame sent again. A run of them was computed that way."""
        lows, highs = np.nan_to_num(self.lows[2]), np.nan_to_num(self.highs[2])
        same = ((lows[1:] == lows[:-1]) & (highs[1:] == highs[:-1])).all(axis=1) & (highs > lows)[1:].all(axis=1)
        return 1 + np.flatnonzero(same) if np.count_nonzero(same) < len(lows) / 4 else np.zeros(0, int)

    def never_read(self, planes: Callable[[], Iterator[Array]]) -> float | None:
        """The lowest value, if all others lie far above it, as a camera's do above zero."""
        lowest = self.lowest
        others = self.lows[0][self.lows[0] > lowest]
        if others.size and lowest > others.min() - _NEVER_READ * _least_step(others):
            return None
        above, steps = np.inf, []
        for plane in planes():
            whole_numbers = plane.dtype.kind != "f"
            plane = np.where(plane > lowest, plane, np.nan).astype(np.float32)
            above = np.fmin(above, np.fmin.reduce(plane, axis=None))
            if whole_numbers and above - lowest <= _NEVER_READ:
                return None
            sample = np.abs(np.diff(plane[:: 1 + len(plane) // 32], axis=1))
            steps.append(sample[sample >= 0][:2000])
        step = np.concatenate(steps)
        noisy = np.count_nonzero(step) > max(step.size / 4, 100)
        return lowest if noisy and above - lowest > _NEVER_READ * np.median(step[step > 0]) else None


def _least_step(values: Array) -> float:
    """Between the lowest distinct values: no more than the noise."""
    distinct = np.unique(np.partition(values, min(200, values.size - 1))[:201])
    return float(np.median(np.diff(distinct))) if distinct.size > 1 else 0.0


def _filled_in_plane(plane: Array, extremes: _Extremes) -> Array:
    labels = np.zeros(plane.shape, np.uint8)
    across, down = plane[:, 1:] == plane[:, :-1], plane[1:] == plane[:-1]
    rows = _all_of(across, _SQUARE - 1, 1)
    squares = _all_of(rows, _SQUARE, 0) & _all_of(down[:, : rows.shape[1]], _SQUARE - 1, 0)
    starts = {
        (_SQUARE, _SQUARE): squares,
        (1, _LINE): _all_of(across, _LINE - 1, 1),
        (_LINE, 1): _all_of(down, _LINE - 1, 0),
    }
    covered = [_spread(start, size) for size, start in starts.items() if start.any()]
    if not covered or (constant := np.logical_or.reduce(covered)).all():
        return labels
    for value in _commonest(plane[constant]):
        same = plane == value
        common = 2 * np.count_nonzero(same & ~constant) > np.count_nonzero(~constant)
        if common or _has_strays(constant & same, same):
            continue
        levels = np.where(constant & ~same, np.float32(np.nan), plane)
        found = filled_parts(constant & same, value, levels, ~same, 1, extremes.is_bound(value))
        if found.region.any():
            np.maximum(labels, _labelled(_with_tips(found, same)), out=labels)
    return labels


def _has_strays(constant: Array, same: Array) -> bool:
    """Real darkness has a photon here and there, and a fill has none."""
    around = constant[:-2, 1:-1] & constant[2:, 1:-1] & constant[1:-1, :-2] & constant[1:-1, 2:]
    return int(np.count_nonzero(around & ~same[1:-1, 1:-1])) >= _STRAYS


def _with_tips(found: Filled, same: Array) -> Filled:
    """A wedge ends thinner than a square. Where its value is otherwise rare, all that touches it is part of it."""
    from scipy import ndimage

    if np.count_nonzero(same & ~found.region) > 0.02 * np.count_nonzero(~found.region):
        return found
    parts, count = ndimage.label(same)
    region = (np.bincount(parts[found.region], minlength=count + 1) > 0)[parts]
    return Filled(region, ndimage.binary_dilation(region, np.ones((3, 3))) if found.rim.any() else found.rim)


def _filled_lines(planes: Callable[[], Iterator[Array]], shape: Shape, extremes: _Extremes) -> list[Array]:
    """The labels of the whole lines along Z, Y and X."""
    constant = [
        (low == high) & (length >= _SHORTEST_LINE)
        for low, high, length in zip(extremes.lows, extremes.highs, shape, strict=True)
    ]
    labels = [np.zeros(lines.shape, np.uint8) for lines in constant]
    for value in _commonest(np.concatenate([low[at] for low, at in zip(extremes.lows, constant, strict=True)])):
        bound = extremes.is_bound(value)
        for axis, (levels, lit) in enumerate(_line_means(planes, shape, value)):
            same = constant[axis] & (extremes.lows[axis] == value)
            if not same.any():
                continue
            levels[constant[axis] & ~same] = np.nan
            lit[constant[axis]] = 0
            wedges = beyond_straight_edges(same, np.abs(levels - value), lit * shape[axis])
            labels[axis][wedges] = Label.FILLED
            groups = [(same, levels, lit, shape[axis])]
            for across in (0, 1):
                if (slabs := same.all(axis=across, keepdims=True)).any():
                    means = (np.expand_dims(mean_known(part, across), across) for part in (levels, lit))
                    groups.append((slabs, next(means), next(means), shape[axis] * same.shape[across]))
            for lines, levels, lit, length in groups:
                found = filled_parts(lines, value, levels, lit, length, bound)
                found = Filled(found.region | between_lit_lines(lines, lit, length), found.rim)
                np.maximum(labels[axis], _labelled(found), out=labels[axis])
    return labels


def _line_means(planes: Callable[[], Iterator[Array]], shape: Shape, value: float) -> Iterator[tuple[Array, Array]]:
    """For the lines along each axis: their means, and the share of their voxels that differ from the value."""
    sums = [np.zeros((2, *np.delete(shape, axis)), np.float32) for axis in range(3)]
    steps = 0
    for z, plane in enumerate(planes()):
        steps += int(np.count_nonzero(plane[:, 1:] != plane[:, :-1]))
        heights = np.nan_to_num(np.subtract(plane, value, dtype=np.float32), copy=False)
        for which, part in enumerate((heights, heights != 0)):
            sums[0][which] += part
            sums[1][which, z] = part.sum(axis=0, dtype=np.float32)
            sums[2][which, z] = part.sum(axis=1, dtype=np.float32)
    # A computed image is flat where it is lit too.
    for (heights, lit), length in zip(sums, shape, strict=True) if steps > sums[0][1].sum() / 2 else ():
        yield value + heights / length, lit / length


def _labelled(found: Filled) -> Array:
    return np.where(found.region, np.uint8(Label.FILLED), found.rim * np.uint8(Label.DOUBTFUL))


def _commonest(values: Array) -> list[float]:
    changes = np.flatnonzero(np.diff(values, prepend=np.nan))
    distinct, which = np.unique(values[changes], return_inverse=True)
    counts = np.bincount(which, np.diff(changes, append=values.size))
    return [float(value) for value in distinct[np.argsort(-counts)[:_MOST_VALUES]]]


def _all_of(mask: Array, length: int, axis: int) -> Array:
    """Where a run of this length starts. The axis gets shorter by `length` − 1."""
    mask, covered = np.swapaxes(mask, 0, axis), 1
    while covered < length:
        step = min(covered, length - covered)
        mask, covered = mask[step:] & mask[:-step], covered + step
    return np.swapaxes(mask, 0, axis)


def _spread(starts: Array, size: tuple[int, int]) -> Array:
    """All that the boxes of this size cover."""
    clear = np.pad(~starts, [(side - 1, side - 1) for side in size], constant_values=True)
    return ~_all_of(_all_of(clear, size[0], 0), size[1], 1)
