"""The restoration task of Fest, "Stochastic Majoration-Minimization Algorithms" (2023), section 5.5.2."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile

from restore.arrays import Array
from restore.objective.observation import Observation
from restore.objective.problem import Problem
from restore.objective.published import published_problem
from restore.settings import Settings
from restore.simulation.optics import blur_inside
from restore.simulation.scores import score
from restore.simulation.specimens import tissue

SETTINGS = Settings(objective="published", bounds=(0.0, 1.0))
SHAPE = (57, 256, 256)
TINY_SHAPE = (6, 12, 12)
# Of the thesis's 11×5×5 kernels.
_RADII = (5, 2, 2)


@dataclass(frozen=True)
class Scene:
    observed: Array
    kernels: Array
    truth: Array

    def problem(self) -> Problem:
        return published_problem(Observation(self.observed, self.kernels), SETTINGS)

    def snr_db(self, estimate: Array) -> float:
        return score([(self.truth, estimate)]).snr_db

    def resized(self, planes: int, side: int) -> "Scene":
        """The middle of each plane, mirrored along Z to so many planes, and observed anew."""
        middle = (slice(max(length - side, 0) // 2, (length + side) // 2) for length in self.truth.shape[1:])
        return observe(np.pad(self.truth[:, *middle], [(0, planes), (0, 0), (0, 0)], "symmetric")[:planes])


def load(truth: Path | None, tiny: bool) -> Scene:
    if truth:
        volume = tifffile.imread(truth).astype(np.float32)
        return observe(volume / volume.max())
    return observe(tissue(TINY_SHAPE if tiny else SHAPE, (0.3, 0.2, 0.2), np.random.default_rng(0)))


def observe(truth: Array) -> Scene:
    """An unrelated random Gaussian for each plane, darkness outside, and white noise of σ = 0.04."""
    random = np.random.default_rng(1)
    kernels = np.array([_random_gaussian(random) for _ in truth], np.float32)
    clean = blur_inside(np.pad(truth, [(radius, radius) for radius in _RADII]), kernels)
    return Scene((clean + random.normal(0, 0.04, clean.shape)).astype(np.float32), kernels, truth)


def parser(description: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    made.add_argument("--truth", type=Path, help="a TIFF of one sharp volume to blur; else simulated tissue")
    made.add_argument("--tiny", action="store_true", help="a toy size, to see that the script runs")
    return made


def _random_gaussian(random: np.random.Generator) -> Array:
    z, y, x = np.ogrid[tuple(slice(-radius, radius + 1) for radius in _RADII)]
    # Turning by an angle in a plane is multiplying by a complex number.
    turned = (y + 1j * x) * np.exp(2j * np.pi * random.random())
    tilted = (z + 1j * turned.imag) * np.exp(2j * np.pi * random.random())
    sigmas = random.uniform(0.05, (4, 3, 3))
    kernel = np.exp(
        -0.5 * ((tilted.real / sigmas[0]) ** 2 + (turned.real / sigmas[1]) ** 2 + (tilted.imag / sigmas[2]) ** 2)
    )
    return kernel / kernel.sum()
