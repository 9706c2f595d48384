"""Scenes on which the choice of a PSF is tried: a specimen through a lens, and what a user says of that lens."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import tifffile
from numpy.random import Generator
from scipy import ndimage

import psf
from benchmarks import imperfections
from benchmarks.alignment import aligned
from benchmarks.quality import stretched
from benchmarks.scenes import DiffractionDesign
from restore.arrays import Array
from restore.simulation.optics import blur_inside
from restore.simulation.scores import score
from restore.simulation.specimens import SPECIMENS

# Each names a recording, and says what is told of it.
CASES = {
    "aberrated": ("aberrated", "the scene as it is; the sample's index and the depth are given"),
    "bare": ("aberrated", "the same, and neither is given"),
    "exact": ("aberrated", "the same, with its true kernels"),
    "wide": ("aberrated", "the same, with the PSF of mid-depth made 15% too wide"),
    "mirrored": ("aberrated", "the same, with its true kernels mirrored in Z"),
    "right": ("right", "a lens with no aberration, so that the theory is right"),
    "smooth": ("smooth", "that lens, and a specimen blurred by a Gaussian of three lateral widths of the focus"),
    "uneven": ("uneven", "as `aberrated`, with shading, scattered light and a camera's uneven gain"),
    "real": ("real", "a real specimen with those three, and told as little as `bare`"),
    "measured": ("real", "the same, with its true kernels"),
    "matched": ("matched", "a real specimen again, with no aberration and no mismatch, so that the theory is right"),
}


@dataclass(frozen=True)
class Recorded:
    design: DiffractionDesign
    stack: Array
    truth: Array
    kernels: Array

    @cached_property
    def middle(self) -> Array:
        return np.asarray(self.kernels[len(self.kernels) // 2])

    def told(self, case: str) -> tuple[psf.Psf | Array, float]:
        """Give the PSF that a user would, and the depth of the first plane."""
        if case in ("exact", "measured", "mirrored"):
            return np.ascontiguousarray(self.kernels[:, :: -1 if case == "mirrored" else 1]), 0.0
        if case == "wide":
            return stretched(self.middle, 1.15), 0.0
        lens, is_bare = self.design.microscope, case in ("bare", "real")
        optics = psf.Optics(
            modality="light-sheet" if self.design.sheet_fwhm_um else lens.modality,
            numerical_aperture=lens.numerical_aperture,
            wavelength_um=lens.emission_um,
            excitation_um=lens.excitation_um,
            immersion_index=lens.immersion_index,
            sample_index=None if is_bare else lens.sample_index,
            pinhole_au=lens.pinhole_au if lens.modality == "confocal" else None,
            sheet_thickness_um=None if is_bare else self.design.sheet_fwhm_um,
        )
        return psf.theoretical_psf(optics), 0.0 if is_bare else self.design.first_depth_um

    def snr_db(self, image: Array) -> float:
        """A widefield result is scaled to the truth first, since its scale follows where a cone is cut off."""
        image = aligned(self.truth, image)
        if self.design.microscope.modality == "widefield" and not self.design.sheet_fwhm_um:
            image = image * (np.vdot(image, self.truth) / np.vdot(image, image))
        return score([(self.truth, image)]).snr_db


def record(design: DiffractionDesign, kind: str, rng: Generator, real: Path | None = None) -> Recorded:
    recipe, lens = design.recipe, design.microscope
    if kind == "matched":
        lens = replace(lens, sample_index=lens.immersion_index)
    if kind in ("right", "smooth", "matched"):
        design = replace(design, microscope=replace(lens, astigmatism_um=0, coma_um=0, spherical_um=0))
    optics = design.optics()
    shape = tuple(np.add(recipe.shape, np.multiply(2, optics.radii)))
    specimen = (
        _filled(tifffile.imread(real), shape) if real else SPECIMENS[recipe.specimen](shape, recipe.voxel_um, rng)
    )
    if is_uneven := real or kind == "uneven":
        specimen = specimen * imperfections.shading(*shape[1:], rng)
    if kind == "smooth":
        sigma_um = 3 * 0.51 * lens.wavelengths_um[-1] / lens.numerical_aperture
        specimen = ndimage.gaussian_filter(specimen, sigma_um / np.array(recipe.voxel_um))
    image = blur_inside(specimen, kernels := optics.kernels())
    if is_uneven:
        image = imperfections.unevenly_gained(imperfections.scattered(image, recipe.voxel_um), rng)
    exposure = (recipe.photons or recipe.sensor.photons) / image.max()
    truth = recipe.sensor.gain * exposure * specimen[tuple(slice(radius, -radius) for radius in optics.radii)]
    return Recorded(design, recipe.sensor.record(exposure * image, rng), truth.astype(np.float32), kernels)


def _filled(volume: Array, shape: tuple[int, ...]) -> Array:
    """Smooth a real stack's noise away, take its floor off, and cut or mirror it to this shape."""
    volume = ndimage.gaussian_filter(volume.astype(np.float32), 0.6)
    lacking = np.maximum(np.subtract(shape, volume.shape), 0)
    volume = np.pad(volume - np.percentile(volume, 2), [(each // 2, each - each // 2) for each in lacking], "reflect")
    starts = np.subtract(volume.shape, shape) // 2
    return np.asarray(np.maximum(volume[*map(slice, starts, starts + shape)], 0))
