"""Put a specimen, optics and a detector together."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from restore.arrays import Array, Shape, Triple
from restore.errors import InputError
from restore.simulation.diffraction import Diffraction, require_bead_diameter
from restore.simulation.optics import blur_inside
from restore.simulation.sensors import SENSORS, Sensor
from restore.simulation.specimens import SPECIMENS, shared_between_voxels
from restore.text import figure

BEADS = "beads"  # as a specimen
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
        _require_known([*SPECIMENS, BEADS], self.specimen, "--specimen")
        _require_known(SENSORS, self.detector, "--detector")
        if self.photons is not None and not 0 < self.photons <= _MOST_PHOTONS:
            raise InputError(
                f"--photons is {figure(self.photons, 6)}; give a number above 0 and up to {figure(_MOST_PHOTONS)}"
            )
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


@dataclass(frozen=True)
class Light:
    images: list[Array]  # in photons: the specimen in each colour, then the beads if there are any
    truths: list[Array]  # for each colour, as in `Scene`
    kernels: Array  # of the first colour
    noise: Generator


def simulate(options: SceneOptions, blur: Diffraction | Array, bead_diameter_um: float = 0.1) -> Scene:
    light = exposed(options, [blur], bead_diameter_um)
    return Scene([options.sensor.record(image, light.noise) for image in light.images], light.truths[0], light.kernels)


def exposed(options: SceneOptions, blurs: Sequence[Diffraction | Array], bead_diameter_um: float) -> Light:
    """Specimen and beads reach past the field of view, so light comes in from outside as it does in a microscope.

    Kernels say nothing of what lies between voxels, so under them a bead is a point on a voxel.
    """
    require_bead_diameter(bead_diameter_um)
    kernels = [blur.kernels() if isinstance(blur, Diffraction) else blur for blur in blurs]
    specimen_rng, bead_rng, noise_rng = np.random.default_rng(options.seed).spawn(3)
    radii = np.max([each.shape[1:] for each in kernels], axis=0) // 2
    z, y, x = (options.shape + 2 * radii).tolist()
    view, sensor = tuple(map(slice, radii, radii + options.shape)), options.sensor

    def blurred(volume: Array, kernels: Array) -> Array:
        spare = radii - np.array(kernels.shape[1:]) // 2
        return blur_inside(volume[tuple(map(slice, spare, volume.shape - spare))], kernels)

    images, truths, only_beads = [], [], options.specimen == BEADS
    if not only_beads:
        specimen = SPECIMENS[options.specimen]((z, y, x), options.voxel_um, specimen_rng)
        for image in (blurred(specimen, each) for each in kernels):
            # A tiny view may be empty; it then stays dark, where scaling up would show the FFT's rounding.
            exposure = (options.photons or sensor.photons) / max(float(image.max()), 1e-4)
            images.append(exposure * image)
            truths.append((sensor.gain * exposure * specimen[view]).astype(np.float32))
    if options.beads or only_beads:
        diameter = np.divide(bead_diameter_um if isinstance(blurs[0], Diffraction) else 0, options.voxel_um)
        places, brightnesses = _scatter_beads((z, y, x), kernels[-1 if only_beads else 0], bead_rng, diameter)
        points = np.zeros((z, y, x), np.float32)
        points[tuple(places.astype(int).T)] = brightnesses
        for blur, own in zip(blurs[: None if only_beads else 1], kernels, strict=False):
            if isinstance(blur, Diffraction):
                image = blur.beads(places - radii, brightnesses, bead_diameter_um)
                # The view may hold no bead, and a haze from outside is not to be exposed as one.
                peak = max(image.max(), blur.beads([(0, 0, 0)], 1, bead_diameter_um).max())
                truth = shared_between_voxels((z, y, x), places, brightnesses)
            else:
                image, peak, truth = blurred(points, own), own.max(), points
            exposure = options.photons / peak if only_beads and options.photons else bead_exposure(sensor, peak)
            images.append(exposure * image)
            truths += [np.float32(sensor.gain * exposure) * truth[view]] * only_beads
    return Light(images, truths, kernels[0], noise_rng)


def bead_exposure(sensor: Sensor, peak: float) -> float:
    """Give the factor that makes beads with this peak bright, and leaves them unsaturated."""
    return min(_BEAD_PHOTONS, 0.7 * _full_well(sensor)) / float(peak)


def _require_known(table: Collection[str], name: str, option: str) -> None:
    if name not in table:
        raise InputError(f"{option} {name} is unknown; choose from {', '.join(table)}")


def _full_well(sensor: Sensor) -> float:
    largest = np.iinfo(sensor.dtype).max if np.issubdtype(sensor.dtype, np.integer) else math.inf
    return (min(largest, sensor.ceiling) - sensor.offset) / sensor.gain


def _scatter_beads(shape: Shape, kernels: Array, rng: Generator, diameter: Array) -> tuple[Array, Array]:
    """Give places (bead, 3) in voxels and brightnesses, one to each cell of a grid, so that most of them have room."""
    bright = np.nonzero((kernels > 0.02 * kernels.max(axis=(1, 2, 3), keepdims=True)).any(axis=0))
    cell = np.array([1.8 * (np.ptp(along) + 1) for along in bright]) + diameter
    corners = np.indices(tuple(np.ceil(shape / cell).astype(int))).reshape(3, -1).T.astype(float)
    # Each column of cells starts at a depth of its own; else the beads would lie in a few layers.
    column_starts = rng.uniform(-1, 0, corners.max(axis=0).astype(int)[1:] + 1)
    corners[:, 0] += column_starts[corners[:, 1].astype(int), corners[:, 2].astype(int)]
    places = cell * (corners + rng.uniform(0.25, 0.75, corners.shape))
    places = places[((places >= 0) & (places < shape)).all(axis=1)]
    return places, rng.uniform(0.7, 1, len(places))
