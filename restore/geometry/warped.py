"""A recording with a colour's magnification and rotation taken out, plane by plane and on demand."""

from typing import cast

import numpy as np

from restore.arrays import Array, Region, Shape
from restore.damage import Screening
from restore.estimation.detector.estimate import Detector
from restore.estimation.exclusions import find_exclusions
from restore.geometry.frames import translation
from restore.geometry.remapping import remapped_whole
from restore.objective.observation import Observation
from restore.operators.haze import focus_widths

# In pixels. A narrower focus is not sampled finely enough to be interpolated.
_LEAST_WIDTH = 1.7
_REACH = 6  # pixels; a little more than the interpolation's
_PLANES_AT_ONCE = 8  # bounds the memory


def can_be_warped(kernels: Array, detector: Detector) -> bool:
    """Values that were clipped at zero are known by that value, which interpolation would lose."""
    return not detector.censored and bool(focus_widths(kernels)[1:].min() >= _LEAST_WIDTH)


class Warped:
    """What is no measurement moves to the nearest pixel as it is, so that it neither spreads nor goes unnoticed."""

    def __init__(self, frame: Screening, matrix: Array, detector: Detector, kernel: Array) -> None:
        self._frame, self._matrix, self._detector, self._kernel = frame, matrix, detector, kernel
        self.shape, self.dtype = frame.volume.shape, np.dtype(np.float32)

    def __getitem__(self, region: Region, /) -> Array:
        z, rows, columns = (range(length)[run] for length, run in zip(self.shape, region, strict=True))
        area, nearest, outside = self._seen(rows, columns)
        out = np.empty((len(z), len(rows), len(columns)), np.float32)
        corners = (0, _REACH - area[0].start, _REACH - area[1].start), (0, rows.start, columns.start)
        matrix, offset = (
            translation(corners[0]) @ self._matrix @ translation(corners[1]),
            np.float32(self._detector.offset),
        )
        for first in range(0, len(z), _PLANES_AT_ONCE):
            planes, part = z[first : first + _PLANES_AT_ONCE], out[first : first + _PLANES_AT_ONCE]
            values = np.asarray(self._frame.volume[planes.start : planes.stop, *area], np.float32)
            light, found = values - offset, find_exclusions(values, self._detector, self._kernel[None])
            if found.mask is not None:
                # A saturated voxel is nearer to the truth than the mean around it is.
                unknown = found.mask.copy()
                unknown.flat[found.saturated] = False
                light = Observation(np.nan_to_num(light), self._kernel[None]).without(unknown).data
            padded = np.pad(light, ((0, 0), (_REACH, _REACH), (_REACH, _REACH)), "edge")
            part[...] = remapped_whole(padded, matrix, cast(Shape, part.shape), is_signed=True) + offset
            if found.saturated.size:
                np.minimum(part, values.flat[found.saturated[0]], out=part)
            if found.mask is not None:
                np.copyto(part, values[:, *nearest], where=found.mask[:, *nearest])
        out[:, outside] = np.nan
        return out

    def finish(self, restored: Array, region: Region) -> Array:
        """Mark the gaps as `Mended.finish` does, and leave zero where nothing was recorded."""
        area, nearest, outside = self._seen(*(range(run.start, run.stop) for run in region[1:]))
        if self._frame.mended.labels:
            ones = np.ones((len(restored), *(run.stop - run.start for run in area)), np.float32)
            restored = restored * self._frame.mended.finish(ones, (region[0], *area))[:, *nearest]
        return np.where(outside, np.float32(0), restored)

    def _seen(self, rows: range, columns: range) -> tuple[tuple[slice, slice], Array, Array]:
        """Give the area that these pixels need, the nearest pixel in it for each, and which were not recorded."""
        y, x = np.ix_(rows, columns)
        places = np.rint([row[1] * y + row[2] * x + row[3] for row in self._matrix[1:3]]).astype(np.int32)
        nearest = np.clip(places, 0, np.array(self.shape[1:], np.int32)[:, None, None] - 1)
        low = np.maximum(nearest.min(axis=(1, 2)) - _REACH, 0)
        down, across = map(
            slice, low.tolist(), np.minimum(nearest.max(axis=(1, 2)) + _REACH + 1, self.shape[1:]).tolist()
        )
        return (down, across), nearest - low[:, None, None], (places != nearest).any(axis=0)
