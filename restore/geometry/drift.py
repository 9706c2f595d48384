"""Follow the drift of a time series, by registering each frame to the running mean of the others.

Cross-correlation finds the whole voxels, and a robust Lucas-Kanade fit the fraction. Contrast is compressed and places
that have changed lose their weight, so that what most of the specimen does decides, and not what is brightest.

References: Lucas and Kanade, "An iterative image registration technique with an application to stereo vision" (1981);
for the path's smoothing, Stein, "Estimation of the mean of a multivariate normal distribution" (1981).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from restore.arrays import Array, Region, Volume
from restore.estimation.crop import highest_contrast_crop
from restore.geometry.lean import vertex
from restore.operators.binning import pixel_sums
from restore.operators.filters import resample, smooth, voxels_averaged

# Of the part that is followed, which bounds the time and the memory.
_MOST_VOXELS, _COARSE_VOXELS, _MOST_PLANES = 2**20, 2**18, 48
_GROUND = 2.0  # times the sigma of the detail
# In standard deviations of the noise. Stronger detail is scaled by its own contrast, so that each object has one vote.
_FAINT = 3.0
# What is trusted lies so many sigmas from the faces, and has this share of its surroundings recorded.
_MARGIN, _COVERED = 1.5, 0.9
# In standard deviations of the correlations at all shifts, of which noise alone gives about 4.5.
_CERTAIN = 6.5
# In frames. A longer memory has less noise, and a shorter one follows a specimen that changes.
_MEMORY = 50
_MOST_STEPS, _SETTLED = 8, 0.01
_NEAR = 1.5  # in voxels: how far the fit may lead from the correlation's peak
# Of the usual squared difference. A place with so much has half its weight.
_CHANGED = 2.0
_SQUARE = 8  # in sigmas: so wide that neighbouring squares share little of their noise
_FEWEST_SMOOTHED = 10  # frames; fewer do not show their noise


@dataclass(frozen=True)
class Drift:
    # (frame, axis): how far the specimen has moved since the first frame that shows it, in voxels.
    shifts: Array
    # For each frame, whether it was matched. The others lie on the line between their neighbours.
    found: Array


def follow(frames: Sequence[Volume], typical: int, sigmas: Array) -> Drift:
    """The frame at `typical` shows the specimen, and `sigmas` are those of the PSF in voxels. NaN marks gaps."""
    view, shifts = _View.of(frames[typical], sigmas, _MOST_VOXELS), np.full((len(frames), 3), np.nan)
    template = _Template(*view.detail(frames[typical], np.zeros(3, int)), view.sigmas)
    # The first frames meet a template as noisy as they are, so the series is gone through again on the way back.
    order, last = [*range(typical + 1, len(frames)), *range(len(frames))[::-1]], np.zeros(3)
    errors = np.zeros(shifts.shape)
    for number in order:
        start = np.rint(last / view.bins).astype(int)
        if match := template.matched(*view.detail(frames[number], start)):
            shifts[number] = last = (start + match[0]) * view.bins
            errors[number] = match[1] * view.bins
    found = ~np.isnan(shifts[:, 0])
    if not found.any():
        return Drift(np.zeros(shifts.shape), found)
    filled = (np.interp(range(len(frames)), np.flatnonzero(found), each[found]) for each in shifts.T)
    steady = np.column_stack(list(map(_denoised, filled, np.mean(errors[found] ** 2, axis=0))))
    return Drift(steady - steady[0], found)


def _denoised(track: Array, variance: float) -> Array:
    """Smooth as far as Stein's unbiased estimate of the risk advises. A jolt or a jitter above the noise stays."""
    from scipy import fft

    frames = np.arange(len(track))
    if len(track) < _FEWEST_SMOOTHED:
        return track
    trend = np.polyval(np.polyfit(frames, track, 1), frames)
    parts, roughness = fft.dct(track - trend, norm="ortho"), 2 - 2 * np.cos(np.pi * frames / len(track))
    gains = 1 / (1 + np.outer(np.append(0, np.geomspace(0.1, 30, 12)), roughness))
    risks = (1 - gains) ** 2 @ parts**2 + 2 * variance * gains.sum(axis=1)
    return np.asarray(trend + fft.idct(gains[risks.argmin()] * parts, norm="ortho"))


def coarse_shifts(frames: Sequence[Volume], sigmas: Array) -> Array:
    """Give the rough shifts of a few frames, as (frame, axis), each from the one before. What is unsure counts as 0."""
    view = _View.of(frames[0], sigmas, _COARSE_VOXELS)
    details = [np.multiply(*view.detail(each, np.zeros(3, int))) for each in frames]
    steps = [shift * (certainty >= _CERTAIN) for shift, certainty in map(_correlated, details, details[1:])]
    return np.asarray(np.cumsum([np.zeros(3), *steps], axis=0) * view.bins)


def steadiness(one: Volume, other: Volume, sigmas: Array) -> float:
    """Tell how surely two frames can be matched, in standard deviations."""
    view = _View.of(one, sigmas, _COARSE_VOXELS)
    return _correlated(*(view.detail(each, np.zeros(3, int))[0] for each in (one, other)))[1]


@dataclass(frozen=True)
class _View:
    """The part of a frame that is followed. It moves along with the specimen."""

    corner: Array
    # These two are in bins.
    shape: Array
    sigmas: Array
    bins: Array

    @classmethod
    def of(cls, volume: Volume, sigmas: Array, most_voxels: int) -> "_View":
        planes = min(volume.shape[0], _MOST_PLANES)
        fits = math.sqrt(planes * volume.shape[1] * volume.shape[2] / most_voxels)
        # A wider view is safer from one organelle, and bins as wide as the PSF lose little.
        bins = np.array([1, *[max(min(math.ceil(fits), round(2 * min(sigmas[1:])), *volume.shape[1:]), 1)] * 2])
        lengths = np.array(volume.shape) // bins
        rows = min(max(math.isqrt(most_voxels // planes), most_voxels // planes // lengths[2]), lengths[1])
        shape = np.array([planes, rows, min(most_voxels // planes // rows, lengths[2])])
        middle = np.array([(run.start + run.stop) // 2 for run in highest_contrast_crop(volume)])
        corner = np.clip(middle - shape * bins // 2, 0, volume.shape - shape * bins)
        return cls(corner, shape, np.clip(sigmas / bins, (0.6, 1, 1), 3), bins)

    def detail(self, volume: Volume, shift: Array) -> tuple[Array, Array]:
        """Give the band-passed and compressed image so many bins along, and where it can be trusted."""
        low = self.corner + shift * self.bins
        high = low + self.shape * self.bins
        start, stop = np.clip(low, 0, volume.shape), np.clip(high, 0, volume.shape)
        values = np.full(high - low, np.nan, np.float32)
        if (start < stop).all():
            values[tuple(map(slice, start - low, stop - low))] = volume[cast(Region, tuple(map(slice, start, stop)))]
        values = pixel_sums(values, *self.bins[1:].tolist())
        known = np.isfinite(values)
        if not known.any():
            return np.zeros(values.shape, np.float32), known
        values, share = np.where(known, values - np.median(values[known]), np.float32(0)), known.astype(np.float32)
        scales = self.sigmas, self.sigmas * (1, _GROUND, _GROUND)
        covers = [smooth(share, each).clip(1e-3) for each in scales]
        detail = (smooth(values, scales[0]) / covers[0] - smooth(values, scales[1]) / covers[1]) * known
        # The mean size of white noise's second differences is twice its standard deviation.
        bends = np.abs(np.diff(values, 2, axis=1))[known[:, 1:-1]]
        noise = (
            float(bends.mean() if bends.any() else 1) / 2 / math.sqrt(voxels_averaged(self.sigmas * (self.shape > 1)))
        )
        contrast = np.sqrt(smooth(detail**2, scales[1]) / covers[1] + np.float32(_FAINT * noise) ** 2)
        # Smoothing is one-sided at the faces of the recording, and they do not move with the specimen.
        trusted = known & (np.minimum(*covers) > _COVERED)
        for axis, margin in enumerate(np.ceil(_MARGIN * self.sigmas).astype(int)):
            along = np.moveaxis(trusted, axis, 0)
            margin = min(margin, (len(along) - 1) // 4)
            along[:margin] = along[len(along) - margin :] = False
        return detail / contrast, trusted


class _Template:
    def __init__(self, detail: Array, trusted: Array, sigmas: Array) -> None:
        self._mean, self._counts, self._sigmas = detail * trusted, trusted.astype(np.float32), sigmas

    def matched(self, detail: Array, trusted: Array) -> tuple[Array, Array] | None:
        """Take the frame in, if it shows the specimen. Give how far that has moved, and a sample of the error."""
        shift, certainty = _correlated(self._mean, detail * trusted)
        if certainty < _CERTAIN:
            return None
        slopes, peak = _slopes(self._mean), shift
        for _ in range(_MOST_STEPS):
            places = [np.arange(length) + each for length, each in zip(detail.shape, shift, strict=True)]
            moved, seen = resample(detail, places), resample(trusted.astype(np.float32), places) > 0.5
            step, error = self._step(moved, seen, slopes)
            shift = np.clip(shift + step, peak - _NEAR, peak + _NEAR)
            if np.abs(step).max() < _SETTLED:
                break
        self._counts = np.minimum(self._counts + seen, _MEMORY)
        self._mean += seen * (moved - self._mean) / self._counts.clip(1)
        return shift, error

    def _step(self, moved: Array, seen: Array, slopes: Array) -> tuple[Array, Array]:
        """Give the step, and by how much the black and the white squares of a chessboard disagree on it."""
        # A slope is known only between two voxels that are.
        both = seen & (np.abs(_slopes((self._counts > 0).astype(np.float32))).sum(axis=0) == 0) & (self._counts > 0)
        gain = np.vdot(moved * both, self._mean) / (np.vdot(self._mean * both, self._mean) or 1)
        difference = (moved - np.float32(gain) * self._mean) * both
        changes = smooth(difference**2, 2 * self._sigmas)
        # What is usual is asked of the specimen, and not of the ground around it.
        lit = (np.square(self._mean) * both).ravel()[::7]
        if not lit.any():
            return np.zeros(3), np.zeros(3)
        usual = float(np.quantile(changes.ravel()[::7], 0.5, weights=lit, method="inverted_cdf")) or 1e-12
        weighted = (slopes * (both / (1 + (changes / np.float32(_CHANGED * usual)) ** 4))).reshape(3, -1)
        # The two images' noises are independent, so they add nothing to the product of their slopes.
        curvature = (weighted @ _slopes(moved).reshape(3, -1).T).astype(float)
        sizes, ways = np.linalg.eigh((curvature + curvature.T) / 2)
        told = sizes > 1e-3 * abs(sizes[-1])
        inverse = ways[:, told] / sizes[told] @ ways[:, told].T
        rows, columns = (
            np.arange(n) // (_SQUARE * sigma) % 2 for n, sigma in zip(moved.shape[1:], self._sigmas[1:], strict=True)
        )
        signed = np.where(rows[:, None] == columns, difference, -difference)
        return (-inverse @ (weighted @ difference.ravel())).clip(-1, 1), inverse @ (weighted @ signed.ravel())


def _slopes(image: Array) -> Array:
    return np.array([np.gradient(image, axis=axis) if n > 1 else 0 * image for axis, n in enumerate(image.shape)])


def _correlated(template: Array, image: Array) -> tuple[Array, float]:
    """Give the shift that matches best, and by how many standard deviations it stands out."""
    alike = np.fft.irfftn(np.fft.rfftn(image) * np.fft.rfftn(template).conj(), image.shape, (0, 1, 2))
    peak = np.array(np.unravel_index(alike.argmax(), alike.shape))
    around = (peak + np.outer((-1, 0, 1), way) for way in np.eye(3, dtype=int))
    fractions = [vertex(alike[tuple((places % alike.shape).T)]) for places in around]
    half, noise = np.array(alike.shape) // 2, 1.48 * float(np.median(np.abs(alike.ravel()[::3])))
    return (peak + half) % alike.shape - half + fractions, float(alike.max() / (noise or math.inf))
