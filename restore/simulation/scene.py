"""Put a specimen, optics and a detector together."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from restore.arrays import Array, Shape, Triple
from restore.errors import InputError
from restore.simulation.diffraction import Diffraction, require_bead_diameter
from restore.simulation.optics import blur_inside
from restore.simulation.sensors import SENSORS, Sensor
from restore.simulation.specimens import SPECIMENS

_BEAD_PHOTONS = 600  # at a bead's peak: a well-exposed slide, with 4% of shot noise there
_MOST_PHOTONS = 1e9  # a round figure, far past any detector and within what NumPy's Poisson generator takes


@dataclass(frozen=True, kw_only=True)
class SceneOptions:
    """Each field is the option of `mmrestore simulate` with the same name."""

    shape: Shape
    voxel_um: Triple
    specimen: str = "cell"
    detector: str = "camera"
    photons: float | None = None  # in the brightest voxel; by default what suits the detector
    beads: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        _require_known(SPECIMENS, self.specimen, "--specimen")
        _require_known(SENSORS, self.detector, "--detector")
        if self.photons is not None and not 0 < self.photons <= _MOST_PHOTONS:
            raise InputError(f"--photons is {self.photons:g}; give a number above 0 and up to {_MOST_PHOTONS:g}")
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}; give a whole number of 0 or more")

    @property
    def sensor(self) -> Sensor:
        return SENSORS[self.detector]


@dataclass(frozen=True)
class Scene:
    channels: list[Array]  # each (Z, Y, X): the specimen as recorded, then the beads if there are any
    truth: Array  # (Z, Y, X), in the units of the recording, less the detector's offset
    kernels: Array  # the true blur, as (Z or 1, KZ, KY, KX)


def simulate(options: SceneOptions, blur: Diffraction | Array, bead_diameter_um: float = 0.1) -> Scene:
    """Specimen and beads reach past the field of view, so light comes in from outside as it does in a microscope.

    Kernels say nothing of what lies between voxels, so under them a bead is a point on a voxel.
    """
    require_bead_diameter(bead_diameter_um)
    kernels = blur.kernels() if isinstance(blur, Diffraction) else blur
    specimen_rng, bead_rng, noise_rng = np.random.default_rng(options.seed).spawn(3)
    z, y, x = (side + size - 1 for side, size in zip(options.shape, kernels.shape[1:], strict=True))
    radii = np.array(kernels.shape[1:]) // 2
    view = tuple(map(slice, radii, radii + options.shape))
    sensor = options.sensor

    specimen = SPECIMENS[options.specimen]((z, y, x), options.voxel_um, specimen_rng)
    image = blur_inside(specimen, kernels)
    # A tiny view may be empty; it then stays dark, where scaling up would show the FFT's rounding.
    exposure = (options.photons or sensor.photons) / max(float(image.max()), 1e-4)
    channels = [sensor.record(exposure * image, noise_rng)]
    if options.beads:
        diameter = np.divide(bead_diameter_um if isinstance(blur, Diffraction) else 0, options.voxel_um)
        places, brightnesses = _scatter_beads((z, y, x), kernels, bead_rng, diameter)
        if isinstance(blur, Diffraction):
            image = blur.beads(places - blur.radii, brightnesses, bead_diameter_um)
            # The view may hold no bead, and a haze from outside is not to be exposed as one.
            peak = max(image.max(), blur.beads([(0, 0, 0)], 1, bead_diameter_um).max())
        else:
            points = np.zeros((z, y, x), np.float32)
            points[tuple(places.astype(int).T)] = brightnesses
            image, peak = blur_inside(points, kernels), kernels.max()
        channels.append(sensor.record(bead_exposure(sensor, peak) * image, noise_rng))
    return Scene(channels, (sensor.gain * exposure * specimen[view]).astype(np.float32), kernels)


def bead_exposure(sensor: Sensor, peak: float) -> float:
    """The factor that makes beads with this peak bright, and leaves them unsaturated."""
    return min(_BEAD_PHOTONS, 0.7 * _full_well(sensor)) / float(peak)


def _require_known(table: Collection[str], name: str, option: str) -> None:
    if name not in table:
        raise InputError(f"{option} {name} is unknown; choose from {', '.join(table)}")


def _full_well(sensor: Sensor) -> float:
    largest = np.iinfo(sensor.dtype).max if np.issubdtype(sensor.dtype, np.integer) else math.inf
    return (min(largest, sensor.ceiling) - sensor.offset) / sensor.gain


def _scatter_beads(shape: Shape, kernels: Array, rng: Generator, diameter: Array) -> tuple[Array, Array]:
    """Places (bead, 3) in voxels and brightnesses, one to each cell of a grid, so that most of them have room."""
    bright = np.nonzero((kernels > 0.02 * kernels.max(axis=(1, 2, 3), keepdims=True)).any(axis=0))
    cell = np.array([1.8 * (np.ptp(along) + 1) for along in bright]) + diameter
    corners = np.indices(tuple(np.ceil(shape / cell).astype(int))).reshape(3, -1).T.astype(float)
    # Each column of cells starts at a depth of its own; else the beads would lie in a few layers.
    column_starts = rng.uniform(-1, 0, corners.max(axis=0).astype(int)[1:] + 1)
    corners[:, 0] += column_starts[corners[:, 1].astype(int), corners[:, 2].astype(int)]
    places = cell * (corners + rng.uniform(0.25, 0.75, corners.shape))
    places = places[((places >= 0) & (places < shape)).all(axis=1)]
    return places, rng.uniform(0.7, 1, len(places))
