"""A corpus of small stacks that are unusual but sound: nothing is wrong with their recording.

    for stack in sound_stacks(): restore.deconvolve(stack.recorded, stack.kernel, voxel_um=stack.voxel_um)

Each has a specimen, a microscope and a detector. Their numbers have no common factor, so the pairs come up evenly.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
from numpy.random import Generator
from scipy import signal

import psf
import restore
from benchmarks.sound_stacks_specimens import SPECIMENS, Grid, bright_and_dim
from restore.arrays import Array, Shape, Triple
from restore.simulation.sensors import SENSORS, Sensor

COUNT = 260
_SHAPE = (14, 48, 48)
_REACH = (13, 16, 16)  # of the kernels, in voxels; it keeps the widefield cones small
_CROP = (20, 64, 64)


@dataclass(frozen=True)
class SoundStack:
    name: str
    recorded: Array
    # On the stack's grid, as (KZ, KY, KX).
    kernel: Array
    voxel_um: Triple
    # In the stack's units, less the `offset`. A real file has neither.
    truth: Array | None = None
    offset: float | None = None


@dataclass(frozen=True)
class Microscope:
    model: psf.Psf
    voxel_um: Triple
    # How many times finer the grid is on which the light is made. Odd numbers keep a sample at each voxel's centre.
    finer: Shape = (1, 1, 1)
    planes: int = _SHAPE[0]


def _theory(modality: str, aperture: float, emission_um: float = 0.52) -> psf.Psf:
    return psf.theoretical_psf(psf.Optics(numerical_aperture=aperture, wavelength_um=emission_um, modality=modality))


@functools.cache
def microscopes() -> dict[str, Microscope]:
    gaussian = psf.gaussian_psf((1.0, 0.3, 0.3))
    return {
        "gaussian": Microscope(gaussian, (0.3, 0.1, 0.1)),
        "z_step_of_1_fwhm": Microscope(gaussian, (1.0, 0.1, 0.1), (5, 1, 1)),
        "z_step_of_2_fwhm": Microscope(gaussian, (2.0, 0.12, 0.12), (5, 1, 1)),
        "pixel_of_0.7_fwhm": Microscope(gaussian, (0.45, 0.21, 0.21), (1, 3, 3)),
        "coarse_all_round": Microscope(gaussian, (1.4, 0.4, 0.4), (3, 3, 3)),
        "one_plane": Microscope(gaussian, (0.3, 0.1, 0.1), planes=1),
        "confocal": Microscope(_theory("confocal", 1.4), (0.15, 0.06, 0.06)),
        "widefield": Microscope(_theory("widefield", 1.3), (0.3, 0.1, 0.1)),
        "coarse_widefield": Microscope(_theory("widefield", 0.75), (1.0, 0.325, 0.325), (1, 3, 3)),
    }


# Each is given light whose brightest voxel is 1, and returns the stack, its counts for that voxel, and its offset.
Detector = Callable[[Array, Generator], tuple[Array, float, float]]


def _detector(sensor: Sensor, photons: float | None = None, subtracted: float | None = None) -> Detector:
    def record(light: Array, rng: Generator) -> tuple[Array, float, float]:
        peak = (photons or sensor.photons) * rng.uniform(0.6, 1.2)
        stack = sensor.record(peak * light, rng)
        if subtracted is not None:
            stack = np.maximum(stack - float(subtracted), 0).astype(stack.dtype)
        return stack, peak * sensor.gain, sensor.offset - (subtracted or 0)

    return record


def _saturated(light: Array, rng: Generator) -> tuple[Array, float, float]:
    """Expose so that the brightest hundredth, or the noise on a flat top, passes the ceiling."""
    sensor = Sensor(dtype="uint16", offset=100, gain=2.2, read_noise=3.5, photons=1750, ceiling=4095)
    peak = sensor.photons / max(float(np.quantile(light, 0.99)), 0.3)
    return sensor.record(peak * light, rng), peak * sensor.gain, sensor.offset


_CAMERA, _COUNTER = SENSORS["camera"], SENSORS["counting"]
DETECTORS: dict[str, Detector] = {
    "camera": _detector(_CAMERA, 1000),
    "bright_camera": _detector(Sensor(dtype="uint16", offset=500, gain=0.5, read_noise=2, photons=40_000)),
    "dim_camera": _detector(_CAMERA, 15),
    "few_photons": _detector(_COUNTER, 4),
    "photon_counter": _detector(_COUNTER, 120),
    "8_bit": _detector(Sensor(dtype="uint8", offset=0, gain=0.3, read_noise=0.3, photons=650)),
    "saturated": _saturated,
    "subtracted": _detector(_CAMERA, 600, subtracted=105),
    "photomultiplier": _detector(SENSORS["pmt"]),
    "float": _detector(SENSORS["float"]),
    "signed": _detector(SENSORS["signed"]),
}


def sound_stack(number: int, seed: int = 0) -> SoundStack:
    rng, specimen = np.random.default_rng([seed, number]), SPECIMENS[number % len(SPECIMENS)]
    # Another seed pairs them differently too.
    optics, sensor = (
        list(table)[(number + seed * step) % len(table)] for step, table in enumerate((microscopes(), DETECTORS), 1)
    )
    microscope = microscopes()[optics]
    shape, finer, (kernel, fine_kernel) = (microscope.planes, *_SHAPE[1:]), microscope.finer, _kernels(optics)
    radii = [length // 2 for length in fine_kernel.shape]
    places = [(np.arange(-r, n * f + r) - f // 2) / f for n, f, r in zip(shape, finer, radii, strict=True)]
    inside = tuple(slice(r, r + n * f) for n, f, r in zip(shape, finer, radii, strict=True))
    grid = Grid(*np.meshgrid(*places, indexing="ij", sparse=True), shape, rng)
    dye = np.zeros(grid.shape, np.float32)
    while not dye[inside].any():
        dye[...] = specimen(grid)
    # A pixel gathers the light that falls on it, but a plane is taken at one depth.
    light = _binned(signal.fftconvolve(dye, fine_kernel, "valid")[finer[0] // 2 :: finer[0]], (1, *finer[1:])).clip(0)
    if specimen is bright_and_dim and sensor in ("camera", "dim_camera"):
        sensor = "bright_camera"
    recorded, counts, offset = DETECTORS[sensor](light / light.max(), rng)
    name, truth = f"{number}:{specimen.__name__}/{optics}/{sensor}", _binned(dye[inside], finer) * counts / light.max()
    return SoundStack(name, recorded, kernel, microscope.voxel_um, truth, offset)


def sound_stacks(count: int = COUNT, seed: int = 0) -> Iterator[SoundStack]:
    return (sound_stack(number, seed) for number in range(count))


@functools.cache
def _kernels(optics: str) -> tuple[Array, Array]:
    """Sample the PSF on the stack's grid, and on the finer one."""
    microscope = microscopes()[optics]
    shape, voxel_um, finer = (microscope.planes, *_SHAPE[1:]), microscope.voxel_um, microscope.finer
    fine = cast(Shape, tuple(np.multiply(shape, finer).tolist())), cast(Triple, tuple(np.divide(voxel_um, finer)))
    kernels = microscope.model.kernels(shape, voxel_um)[0], microscope.model.kernels(*fine)[0]
    return _cut(kernels[0], _REACH), _cut(kernels[1], np.multiply(_REACH, finer) + np.floor_divide(finer, 2))


def _cut(kernel: Array, radii: Shape | Array) -> Array:
    middle = np.floor_divide(kernel.shape, 2)
    kept = kernel[tuple(map(slice, np.maximum(middle - radii, 0), middle + radii + 1))]
    return np.asarray(kept / kept.sum())


def _binned(values: Array, factors: tuple[int, ...]) -> Array:
    split = [part for length, factor in zip(values.shape, factors, strict=True) for part in (length // factor, factor)]
    return np.asarray(values.reshape(split).mean(axis=(1, 3, 5)))


# By a file's name: its channel, modality, aperture, emission in µm, and voxel size. Where the optics are not known,
# they are plausible ones.
_REAL: dict[str, tuple[int, str, float, float, Triple]] = {
    "widefield_nucleus.tif": (0, "widefield", 1.45, 0.461, (0.3, 0.13, 0.13)),
    "embryo_spindle.tif": (0, "widefield", 1.4, 0.542, (0.2, 0.0645, 0.0645)),
    "yeast_series.tif": (0, "spinning-disk", 1.4, 0.52, (0.25, 0.0655, 0.0655)),
    "confocal_lines.tif": (0, "confocal", 1.4, 0.52, (0.125, 0.022, 0.022)),
    "cell_in_bead_gel.tif": (1, "confocal", 1.2, 0.52, (0.8, 0.293, 0.293)),
    "nucleus_confocal_and_widefield.tif": (0, "confocal", 0.8, 0.46, (0.499, 0.512, 0.512)),
    "flybrain.tif": (0, "confocal", 0.8, 0.52, (1.0, 0.6, 0.6)),
}


def real_crops(folder: Path, seed: int = 0, each: int = 3) -> Iterator[SoundStack]:
    """Cut crops from those of the known public files that lie anywhere in a folder."""
    rng = np.random.default_rng(seed)
    for name, (channel, *optics, voxel_um) in _REAL.items():
        for path in sorted(folder.rglob(name))[:1]:
            volume = restore.StackReader(path).read(channel=channel)
            shape = cast(Shape, tuple(np.minimum(volume.shape, _CROP).tolist()))
            kernel = _theory(*cast(tuple[str, float, float], optics)).kernels(shape, voxel_um)[0]
            for corner in rng.integers(0, np.subtract(volume.shape, shape) + 1, (each, 3)):
                crop = volume[tuple(map(slice, corner, corner + shape))]
                yield SoundStack(f"{path.stem}@{','.join(map(str, corner))}", crop, kernel, voxel_um)
