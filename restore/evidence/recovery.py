"""A recovery test adds points of known light to the recording, restores it again, and measures what they became.

Astronomers call it an artificial-star test. The points are imaged through the calibration's own PSF, so it tests what
the noise, the specimen and the penalty do to a spot, and not the PSF.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from restore.arrays import Array
from restore.evidence.crop import Crop

# The signal-to-noise ratios of the added spots: their light over the standard error of its best estimate.
_RATIOS = (2.5, 4, 6, 9, 14, 22, 40, 100)
_FEWEST_OF_EACH, _MOST_OF_EACH = 3, 12
# In FWHM: the radius within which a spot's light is summed. Spots lie a radius and a diameter apart.
_APERTURE = 0.8
# A spot is kept if it has this share of its light, and is so many times as high as any of the result's noise around it.
_KEPT_LIGHT, _KEPT_HEIGHT = 0.5, 2.0
# A brightness counts as kept if this share of its spots is.
KEPT_SHARE = 0.8


@dataclass(frozen=True)
class Brightness:
    """What became of the spots of one brightness. Light is in the stack's units."""

    light: float
    # How much one adds to its brightest voxel in the recording.
    peak: float
    # Each spot's restored light over its true light, and whether it was kept.
    recovered: Array
    kept: Array


@dataclass(frozen=True)
class Recovery:
    # From the dimmest up.
    brightnesses: tuple[Brightness, ...]
    # The recording's median level above the offset, where the spots were put.
    background: float

    @property
    def dimmest_kept(self) -> int | None:
        """Give the index of the dimmest that is kept along with all brighter ones."""
        kept = list(itertools.takewhile(lambda each: each.kept.mean() >= KEPT_SHARE, self.brightnesses[::-1]))
        return len(self.brightnesses) - len(kept) if kept else None


class AddedSpots:
    """Spots are put on the brighter half of the crop, since that is where they are counted, and lost."""

    def __init__(self, crop: Crop, rng: np.random.Generator) -> None:
        self._crop, shape = crop, np.array(crop.observed.shape)
        radii = np.minimum(np.ceil(_APERTURE * crop.focus.widths).astype(int), (shape - 1) // 2)
        lean = np.array([0, *crop.focus.lean])
        upright = np.indices(2 * radii + 1).reshape(3, -1).T - radii
        self._aperture = upright + upright[:, :1] * lean
        places = _grid(shape, np.abs(self._aperture).max(axis=0), radii, lean)
        levels = self._around(crop.observed, places).mean(axis=1) - crop.parameters.detector.offset
        order = np.argsort(-levels)[: np.count_nonzero(~np.isnan(levels))]
        self.each = min(max(len(order) // 2 // len(_RATIOS), _FEWEST_OF_EACH), _MOST_OF_EACH)
        count = self.each * len(_RATIOS)
        self.have_room = len(order) >= count
        chosen = rng.permutation(order[: max(len(order) // 2, count)])[:count]
        self._places = places[chosen]
        self._background = max(float(np.median(levels[chosen])), 0) if self.have_room else 0.0
        self._lights = np.array([self._light_for(ratio) for ratio in _RATIOS])

    def recording(self, rng: np.random.Generator) -> Array:
        """Give the crop with the spots' photons added."""
        crop, gain = self._crop, self._crop.parameters.detector.gain
        points = np.zeros(crop.observed.shape, np.float32)
        points[*self._places.T] = np.repeat(self._lights, self.each)
        light = np.maximum(crop.blur.forward(points), 0)
        return np.asarray(crop.observed + (gain * rng.poisson(light / gain) if gain else light), np.float32)

    def recovery(self, added: Array, noise: Array) -> Recovery:
        """Take what the spots `added` to the result, and a sample of that result's `noise`."""
        recovered = self._around(added, self._places).sum(axis=1) / np.repeat(self._lights, self.each)
        added, noise = (ndimage.gaussian_filter(each, self._crop.focus.widths / 4) for each in (added, noise))
        heights, noises = (self._around(each, self._places).max(axis=1) for each in (added, np.abs(noise)))
        kept = (recovered >= _KEPT_LIGHT) & (heights > _KEPT_HEIGHT * noises)
        peaks = self._lights * float(self._kernel.max())
        rows = self._lights.tolist(), peaks.tolist(), recovered.reshape(-1, self.each), kept.reshape(-1, self.each)
        return Recovery(tuple(map(Brightness, *rows)), self._background)

    @property
    def _kernel(self) -> Array:
        return np.asarray(self._crop.kernels[len(self._crop.kernels) // 2])

    def _light_for(self, ratio: float) -> float:
        """A spot's own shot noise grows with its light, so the light is found by iteration."""
        parameters, kernel, light = self._crop.parameters, self._kernel.clip(0).astype(float), 0.0
        for _ in range(12):
            variance = parameters.dark_variance + parameters.detector.gain * (self._background + light * kernel)
            light = ratio / math.sqrt(np.sum(kernel**2 / variance) / parameters.detector.coarseness)
        return float(f"{light:.2g}")

    def _around(self, volume: Array, places: Array) -> Array:
        return np.asarray(volume[*np.moveaxis(places[:, None] + self._aperture, -1, 0)])


def _grid(shape: Array, reach: Array, radii: Array, lean: Array) -> Array:
    """Give evenly spaced places whose apertures lie within the crop, with each layer between the spots of the last."""
    steps = 3 * radii + 1
    starts = (shape - 1 - 2 * reach) % steps // 2 + reach
    counts = np.maximum((shape - 1 - 2 * reach) // steps + 1, 0)
    indices = np.indices(counts).reshape(3, -1).T
    places = starts + indices * steps
    places[:, 1:] += (indices[:, :1] * (steps[0] * lean + steps // 2) % steps)[:, 1:]
    return np.asarray(places[(places + reach < shape).all(axis=1)])
