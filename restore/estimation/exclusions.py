"""The voxels that get no say in the fit: saturated ones, hot pixels, and those with no measurement."""

from typing import NamedTuple

import numpy as np

from restore.arrays import Array
from restore.estimation.clipping import gaps, piled_up_maximum
from restore.estimation.detector.estimate import Detector

_FULL_SCALES = {2**bits - 1 for bits in (8, 10, 12, 14, 15, 16)}
# How many standard deviations of the noise make a voxel impossible, though the level it is held against is noisy too.
_IMPOSSIBLE = 8
# Whatever the PSF is said to be, a spot whose neighbours have this share of its height may be real.
_SHARPEST_SPOT = 0.2
_BESIDE = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)]).T
_FURTHER = np.array([(y, x) for y in (-2, 0, 2) for x in (-2, 0, 2) if y or x]).T


class Exclusions(NamedTuple):
    # True at the voxels to ignore; None if there are none. NaN is among them, and was counted where it was found.
    mask: Array | None
    counts: dict[str, int]
    # The flat indices of the saturated ones, which are at least as bright as they read.
    saturated: Array = np.zeros(0, int)


def find_exclusions(observed: Array, detector: Detector, kernels: Array) -> Exclusions:
    """Search a stack as the detector gave it, with its offset."""
    counts = {"saturated": 0, "hot": 0}
    mask = gaps(observed)
    if detector.noiseless:
        # Flat tops, spikes and exact zeros are the content of a computed image.
        return Exclusions(mask, counts)
    ceiling = detector.saturation if detector.saturation is not None else _rare_ceiling(observed, detector)
    shoulder = min(_SHARPEST_SPOT, _shoulder_of(kernels) / 2)
    places = [np.zeros(0, int)]
    for z in range(len(observed)):
        # As in the detector's sample, so that a ceiling found there is met exactly.
        plane = observed[z].astype(np.float32, copy=False)
        hot = _hot_pixels(plane, detector, shoulder, None if mask is None else mask[z])
        saturated = plane >= ceiling if ceiling is not None else None
        if hot[0].size or (saturated is not None and saturated.any()):
            mask = np.zeros(observed.shape, bool) if mask is None else mask
            mask[z][hot] = True
            counts["hot"] += hot[0].size
            if saturated is not None:
                saturated[hot] = False
                mask[z] |= saturated
                places.append(z * plane.size + np.flatnonzero(saturated))
                counts["saturated"] += len(places[-1])
    return Exclusions(mask, counts, np.concatenate(places))


def _rare_ceiling(observed: Array, detector: Detector) -> float | None:
    """Give the ceiling of a stack in which so few voxels reach it that the detector's sample missed them."""
    tops = np.fmax.reduce(observed, axis=2)
    top = float(np.fmax.reduce(tops, axis=None))
    if top in _FULL_SCALES:
        return top
    rows = observed[tops > detector.offset + 0.9 * (top - detector.offset)]
    return piled_up_maximum(rows[~np.isnan(rows)]) if rows.size else None


def _shoulder_of(kernels: Array) -> float:
    """Give the least share of a point's height over its surroundings that the pixels beside it have."""
    shares = []
    for kernel in kernels:
        z, y, x = np.unravel_index(kernel.argmax(), kernel.shape)
        plane = np.pad(kernel[z], 2)
        beside, further = (np.median(plane[y + 2 + ring[0], x + 2 + ring[1]]) for ring in (_BESIDE, _FURTHER))
        height = kernel[z, y, x] - further
        shares.append((beside - further) / height if height > 0 else 1.0)
    return max(0.0, float(min(shares)))


def _hot_pixels(plane: Array, detector: Detector, shoulder: float, ignored: Array | None) -> tuple[Array, Array]:
    """Mark where a pixel towers over its neighbours more steeply than the image of a point could."""

    def noise(level: Array) -> Array:
        return np.sqrt(detector.gain * np.maximum(level - detector.offset, 0) + detector.read_noise**2)

    def out_of_reach(level: Array) -> Array:
        # With few photons the noise's tail is longer than a Gaussian's.
        return np.asarray(level + _IMPOSSIBLE * (noise(level) + detector.gain))

    if min(plane.shape) < 3:
        return np.zeros(0, int), np.zeros(0, int)
    # A mirror would make a peak of the flank of something that lies outside.
    padded = np.pad(plane, 2, "edge")
    values = padded[2:-2, 2:-2]
    lower = np.maximum(
        np.minimum(padded[1:-3, 2:-2], padded[3:-1, 2:-2]), np.minimum(padded[2:-2, 1:-3], padded[2:-2, 3:-1])
    )
    suspects = values > out_of_reach(lower)
    if ignored is not None:
        suspects &= ~ignored
    y, x = np.divmod(np.flatnonzero(suspects), plane.shape[1])
    if y.size == 0:
        return y, x
    near, far = (
        np.sort(padded[y + 2 + rows[:, None], x + 2 + columns[:, None]], axis=0)
        for rows, columns in (_BESIDE, _FURTHER)
    )
    # The second brightest neighbour, since the brightest may be hot as well.
    beside, further = near[-2], far[3:5].mean(axis=0)
    least_beside = further + shoulder * (values[y, x] - further)
    # The coarser the sampling, the less of a point the neighbours get, and the more plainly that must be missing.
    is_missing = (least_beside - beside) * shoulder > noise(least_beside) * _SHARPEST_SPOT
    hot = (values[y, x] > out_of_reach(np.maximum(beside, further))) & is_missing
    return y[hot], x[hot]
