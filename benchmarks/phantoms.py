"""Phantoms of what biologists count and measure, each with the measurement that is taken from its restoration.

A spot's brightness is given in deviations: its light over the standard error of the best estimate that knows its place
and its ground. About 4 is the least that can be told from noise in a stack of this size.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from restore.arrays import Array, Triple
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import Microscope
from restore.simulation.sensors import SENSORS

SHAPE, CAMERA = (32, 160, 160), SENSORS["camera"]
SPOT_DEVIATIONS, LIGHT_DEVIATIONS = (4, 6, 9, 14, 20, 30), (10, 30, 100, 300, 1000)
# A slab of even dye fills these planes, from this column on.
_SLAB, _EDGE = slice(5, 27), 80
_GROUND_PHOTONS = 100
# In voxels: the widths of the filters with which spots are sought, of which each tool gets its best.
_DETECTOR_SIGMAS = (0.7, 1.2, 2.0)


@dataclass(frozen=True)
class Instrument:
    modality: str
    voxel_um: Triple

    @cached_property
    def psf(self) -> Array:
        lens = Microscope(modality=self.modality, numerical_aperture=1.3, immersion_index=1.515, sample_index=1.515)
        return Diffraction(lens, SHAPE, self.voxel_um).psf(0)

    def blurred(self, photons: Array) -> Array:
        return np.asarray(np.maximum(signal.fftconvolve(photons, self.psf, "same"), 0))


INSTRUMENTS = Instrument("confocal", (0.2, 0.07, 0.07)), Instrument("widefield", (0.25, 0.09, 0.09))


class _SpotsBySlab:
    """Spots lie between voxels, near these `places`. The dark ground is hazy in widefield."""

    def __init__(self, instrument: Instrument, places: Array, deviations: Array, rng: Generator) -> None:
        truth = np.zeros(SHAPE)
        truth[_SLAB, :, _EDGE:] = _GROUND_PHOTONS
        self.places, self.deviations, self.photons = places, deviations, np.zeros(len(places))
        centres, squares = places + rng.uniform(-0.5, 0.5, places.shape), np.flip(instrument.psf**2)
        # The spots add noise to themselves and to each other, so their light is found by turns.
        for _ in range(12):
            _add_points(lit := truth.copy(), centres, self.photons)
            image = instrument.blurred(lit)
            precision = signal.fftconvolve(1 / (image + (CAMERA.read_noise / CAMERA.gain) ** 2), squares, "same")
            self.photons = deviations / np.sqrt(precision[*places.T])
        _add_points(spots := np.zeros(SHAPE), centres, self.photons)
        self.without_spots = CAMERA.record(instrument.blurred(truth), rng)
        added = np.rint(CAMERA.gain * rng.poisson(instrument.blurred(spots)))
        self.stack = (self.without_spots + added).astype(self.without_spots.dtype)


class Spots(_SpotsBySlab):
    def __init__(self, instrument: Instrument, rng: Generator) -> None:
        columns = *range(10, 70, 14), *range(94, 154, 14)
        grid = np.array(list(itertools.product((11, 20), range(10, 154, 13), columns)))
        places = grid + rng.integers(-1, 2, grid.shape)
        super().__init__(instrument, places, rng.permutation(np.resize(SPOT_DEVIATIONS, len(grid))), rng)

    def found(self, image: Array, false_spots: int) -> dict[str, int]:
        """Count the spots on each ground that outshine all but so many false ones."""
        counts = {"dark": 0, "bright": 0}
        for sigma in _DETECTOR_SIGMAS:
            response = ndimage.gaussian_filter(image, sigma)
            response -= ndimage.gaussian_filter(response, (0, 2 * sigma, 2 * sigma))
            peaks = (response == ndimage.maximum_filter(response, 5)) & (response > 0)
            for ground, columns in (("dark", slice(4, _EDGE - 8)), ("bright", slice(_EDGE + 8, -4))):
                within = np.zeros(SHAPE, bool)
                within[8:24, 4:-4, columns] = True
                places = np.argwhere(peaks & within)
                heights, near = response[tuple(places.T)], np.abs(places[:, None] - self.places).max(axis=2) <= 2
                false = np.sort(np.append(heights[~near.any(axis=1)], np.zeros(false_spots + 1)))
                counts[ground] = max(counts[ground], int(near[heights > false[-1 - false_spots]].any(axis=0).sum()))
        return counts


class Lights(_SpotsBySlab):
    def __init__(self, instrument: Instrument, rng: Generator) -> None:
        columns = {"dark": (12, 31, 50), "beside": (_EDGE - 10,), "bright": (100, 122, 144)}
        grid = list(itertools.product((10, 21), range(10, 152, 15), itertools.chain(*columns.values())))
        places = np.array(grid)
        self.grounds = np.array([next(name for name in columns if x in columns[name]) for x in places[:, 2]])
        deviations = np.zeros(len(places))
        for name in columns:
            among = self.grounds == name
            deviations[among] = rng.permutation(np.resize(LIGHT_DEVIATIONS, among.sum()))
        super().__init__(instrument, places, deviations, rng)

    def shares(self, image: Array) -> dict[str, Array]:
        """Give the mean share of its light that a spot shows over its surroundings, by ground and brightness.

        Give the restored stack less that restored `without_spots`, or the ground's noise hides a dim spot's bias.
        """

        def light(z: int, y: int, x: int) -> float:
            box = image[z - 3 : z + 4, y - 6 : y + 7, x - 6 : x + 7]
            rim = np.ones(box.shape, bool)
            rim[:, 2:-2, 2:-2] = False
            return float(np.sum(box[~rim] - np.median(box[rim])))

        shares = np.array([light(*place) for place in self.places]) / self.photons / CAMERA.gain
        return {
            name: np.array([shares[(self.grounds == name) & (self.deviations == n)].mean() for n in LIGHT_DEVIATIONS])
            for name in ("dark", "beside", "bright")
        }


class Filaments:
    """Straight and even filaments at four slants, whose brightest voxels hold about 50 photons."""

    def __init__(self, instrument: Instrument, rng: Generator) -> None:
        truth, self._lines = np.zeros(SHAPE), []
        for (y, x), degrees in zip(itertools.product((40, 120), repeat=2), (3, 24, 47, 68), strict=True):
            angle = np.radians(degrees)
            middle, along = (
                np.array([16, y, x]) + rng.uniform(-0.5, 0.5, 3),
                np.array([0, np.sin(angle), np.cos(angle)]),
            )
            _add_points(truth, middle + np.arange(-36, 36, 0.1)[:, None] * along, 1.0)
            self._lines.append((middle, along))
        image = instrument.blurred(truth := ndimage.gaussian_filter(truth, 0.5))
        self.stack = CAMERA.record(50 * image / image.max(), rng)

    def evenness(self, image: Array) -> tuple[float, float]:
        """Give the filaments' width in pixels, and the standard deviation of their light along them, over its mean."""
        steps, offsets, widths, variations = np.arange(-28, 28.1), np.arange(-5, 5.1, 0.5), [], []
        projection = image[13:20].sum(axis=0)
        for middle, (_, down, across) in self._lines:
            grid = middle[1:] + steps[:, None, None] * (down, across) + offsets[:, None] * (across, -down)
            strip = ndimage.map_coordinates(projection, grid.transpose(2, 0, 1), order=3)
            widths.append(0.5 * strip.mean(axis=0).sum() / strip.mean(axis=0).max())
            variations.append(strip.sum(axis=1).std() / strip.sum(axis=1).mean())
        return float(np.mean(widths)), float(np.mean(variations))


def _add_points(volume: Array, places: Array, photons: Array | float) -> None:
    corners, fractions = np.divmod(places, 1)
    for corner in itertools.product((0, 1), repeat=3):
        shares = np.where(corner, fractions, 1 - fractions).prod(axis=1)
        np.add.at(volume, tuple((corners.astype(int) + corner).T), photons * shares)
