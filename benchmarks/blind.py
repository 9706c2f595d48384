"""What fitting a theoretical PSF to the specimen gains, and what it loses where there is nothing to find.

    python -m benchmarks.blind [SCENE ...] [--case NAME] [--seed N]

The scenes are the development scenes of benchmarks.scenes. The SNR is taken after the best shift of up to two voxels,
and the calibration's time is stated over that of the solve after it. The table is Markdown.
"""

import argparse
import itertools
import logging
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

import psf
from benchmarks.alignment import aligned
from benchmarks.scenes import DIFFRACTION_DESIGNS, DiffractionDesign, parse_with_names
from benchmarks.tables import print_table
from restore import apply, calibrate, deconvolve
from restore.arrays import Array
from restore.simulation.diffraction import Diffraction
from restore.simulation.optics import blur_inside
from restore.simulation.scores import score
from restore.simulation.specimens import SPECIMENS

CASES = {
    "flawed": "the scene as it is; the sample's index and the depth are given",
    "bare": "the same, and neither is given",
    "right": "a lens with no flaw, so that the theory is right",
    "smooth": "that lens, and a specimen blurred by a Gaussian whose sigma is three lateral widths of the focus",
}


def recorded(design: DiffractionDesign, case: str, seed: int) -> tuple[Array, Array, Array]:
    """The stack, the truth and the true kernels."""
    recipe, lens, rng = design.recipe, design.microscope, np.random.default_rng(seed)
    if case in ("right", "smooth"):
        lens = replace(lens, astigmatism_um=0, coma_um=0, spherical_um=0)
    optics = Diffraction(lens, recipe.shape, recipe.voxel_um, design.first_depth_um)
    padded = SPECIMENS[recipe.specimen](tuple(np.add(recipe.shape, np.multiply(2, optics.radii))), recipe.voxel_um, rng)
    if case == "smooth":
        sigma_um = 3 * 0.51 * lens.wavelengths_um[-1] / lens.numerical_aperture
        padded = ndimage.gaussian_filter(padded, sigma_um / np.array(recipe.voxel_um))
    kernels = optics.kernels()
    image = blur_inside(padded, kernels)
    exposure = (recipe.photons or recipe.sensor.photons) / image.max()
    truth = recipe.sensor.gain * exposure * padded[tuple(slice(radius, -radius) for radius in optics.radii)]
    return recipe.sensor.record(exposure * image, rng), truth.astype(np.float32), kernels


def rows(name: str, cases: list[str], seed: int) -> Iterator[list[str]]:
    design = DIFFRACTION_DESIGNS[name]
    lens, voxel_um = design.microscope, design.recipe.voxel_um
    for case in cases:
        observed, truth, true_kernels = recorded(design, case, seed)
        depth_um = 0.0 if case == "bare" else design.first_depth_um
        optics = psf.Optics(
            modality=lens.modality,
            numerical_aperture=lens.numerical_aperture,
            wavelength_um=lens.emission_um,
            excitation_um=lens.excitation_um,
            immersion_index=lens.immersion_index,
            sample_index=None if case == "bare" else lens.sample_index,
            pinhole_au=lens.pinhole_au if lens.modality == "confocal" else None,
        )
        theory = psf.theoretical_psf(optics)
        kernels = theory.kernels(observed.shape, voxel_um, depth_um)
        began = time.perf_counter()
        calibration = calibrate(observed, theory, voxel_um=voxel_um, depth_offset_um=depth_um)
        seconds, result = time.perf_counter() - began, apply(observed, calibration)
        images = [deconvolve(observed, kernels, voxel_um=voxel_um, trust_psf=True), result.image]
        if case == "flawed":
            images.append(deconvolve(observed, true_kernels, voxel_um=voxel_um, trust_psf=True))
        snrs_db = [f"{score([(truth, aligned(truth, image))]).snr_db:.1f}" for image in images]
        cost = f"{seconds / result.statistics[0]['seconds']:.2f}"
        yield [f"`{name}`", case, *[*snrs_db, ""][:3], cost, calibration.channels[0].found or "nothing"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--case", action="append", choices=CASES, help="; ".join(map(": ".join, CASES.items())))
    parser.add_argument("--seed", type=int, default=31)
    arguments = parse_with_names(parser, DIFFRACTION_DESIGNS)
    logging.disable(logging.WARNING)
    heading = ["scene", "case", "theory", "fitted", "true kernels", "calibration's time over the solve's", "found"]
    tables = (rows(name, arguments.case or list(CASES), arguments.seed) for name in arguments.names)
    print_table("SNR in dB", itertools.chain([heading], *tables))


if __name__ == "__main__":
    main()
