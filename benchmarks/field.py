"""What following the PSF over the field gains, on simulated light sheets and on lenses with poor corners.

    python -m benchmarks.field [NAME ...] [--seeds N] [--first-seed N]

Each scene's beads are fitted with defaults, and its specimen is restored with that PSF and with its mean. The SNR is
taken after the best shift of up to two voxels. Times are processor seconds. The table is Markdown.
"""

import argparse
import itertools
import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

import psf
from benchmarks.alignment import aligned
from benchmarks.scenes import BEAD_DIAMETER_UM, parse_with_names
from benchmarks.tables import print_table
from restore import deconvolve
from restore.arrays import Array, Shape, Triple
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import EVERYDAY, Microscope
from restore.simulation.optics import blur_inside
from restore.simulation.scene import bead_exposure
from restore.simulation.scores import score
from restore.simulation.sensors import SENSORS
from restore.simulation.specimens import SPECIMENS

CAMERA = SENSORS["camera"]
# The true PSF is computed at this many places along each axis that it varies on, and blended between them.
SHEET_NODES, CORNER_NODES = 13, 5


@dataclass(frozen=True)
class Design:
    microscope: Microscope
    voxel_um: Triple
    radii: Shape
    shape: Shape = (40, 192, 192)
    specimen: str = "cell"
    photons: float = 600
    beads: int = 70
    bead_light: float = 1.0
    # Beads on a coverslip that falls by this many planes along X; else they lie in a gel.
    coverslip_fall: float | None = None
    # A sheet that runs along Y: its FWHM at the waist and at the far edge, and the waist's place as a share of Y.
    sheet: tuple[float, float, float] | None = None
    # Coma grows with the distance from the middle and astigmatism with its square, to these errors in the corners.
    corners_um: tuple[float, float] | None = None


DIPPING = Microscope(modality="widefield", numerical_aperture=0.8, immersion_index=1.333, sample_index=1.333)
DRY = Microscope(modality="widefield", numerical_aperture=0.75, immersion_index=1, sample_index=1, spherical_um=0.02)
SHEET = Design(replace(DIPPING, spherical_um=0.02), (0.35, 0.15, 0.15), (12, 16, 16), sheet=(1.0, 3.0, 0.3))
CONFOCAL = Design(replace(EVERYDAY, astigmatism_um=0, coma_um=0), (0.25, 0.1, 0.1), (12, 14, 14))
DESIGNS = {
    "sheet": SHEET,
    "sheet_few_dim_beads": replace(SHEET, beads=25, bead_light=0.2, specimen="mitochondria"),
    "sheet_tilted_coverslip": replace(SHEET, beads=45, coverslip_fall=20),
    "confocal_corners": replace(CONFOCAL, corners_um=(0.07, 0.06)),
    "widefield_corners": Design(
        DRY,
        (0.5, 0.16, 0.16),
        (16, 44, 44),
        (32, 320, 320),
        "puncta",
        2000,
        40,
        coverslip_fall=2,
        corners_um=(0.07, 0.06),
    ),
    "confocal_even": replace(CONFOCAL, microscope=EVERYDAY),
}


@cache
def nodes_of(design: Design) -> list[tuple[Diffraction, Array, Array]]:
    """For each place: its lens, the light of each plane of a point's image, and its share of each padded pixel."""
    counts = (SHEET_NODES, 1) if design.sheet else (CORNER_NODES,) * 2 if design.corners_um else (1, 1)
    lens_of = cache(lambda microscope: Diffraction(microscope, design.shape, design.voxel_um, 2.0, design.radii))
    heights_um = design.voxel_um[0] * np.arange(-design.radii[0], design.radii[0] + 1)
    nodes = []
    for index in np.ndindex(counts):
        y, x = np.divide(index, np.maximum(np.subtract(counts, 1), 1))
        microscope, fwhm_um = design.microscope, math.inf
        if design.corners_um:
            radius, degrees = math.hypot(y - 0.5, x - 0.5) * math.sqrt(2), math.degrees(math.atan2(y - 0.5, x - 0.5))
            coma_um, astigmatism_um = np.multiply(design.corners_um, (radius, radius**2))
            microscope = replace(
                microscope,
                coma_um=coma_um,
                astigmatism_um=astigmatism_um,
                coma_degrees=degrees,
                astigmatism_degrees=degrees,
            )
        if design.sheet:
            waist_um, edge_um, at = design.sheet
            fwhm_um = math.sqrt(waist_um**2 + (edge_um**2 - waist_um**2) * ((y - at) / max(at, 1 - at)) ** 2)
        lens, lit = lens_of(microscope), np.exp(-4 * math.log(2) * (heights_um / fwhm_um) ** 2)
        down, across = (
            np.interp(np.arange(-radius, length + radius), np.linspace(0, length - 1, count), np.eye(count)[own])
            for radius, length, count, own in zip(design.radii[1:], design.shape[1:], counts, index, strict=True)
        )
        nodes.append((lens, lit / (lit @ lens.psf(2.0).sum(axis=(1, 2))), np.outer(down, across)))
    return nodes


def specimen_of(design: Design, rng: np.random.Generator) -> tuple[Array, Array]:
    """As recorded, and the truth."""
    padded = SPECIMENS[design.specimen](tuple(np.add(design.shape, np.multiply(2, design.radii))), design.voxel_um, rng)
    image = sum(
        blur_inside((padded * share).astype(np.float32), (lens.kernels() * lit[:, None, None]).astype(np.float32))
        for lens, lit, share in nodes_of(design)
    )
    exposure = design.photons / image.max()
    truth = CAMERA.gain * exposure * padded[tuple(slice(radius, -radius) for radius in design.radii)]
    return CAMERA.record(exposure * image, rng), truth.astype(np.float32)


def beads_of(design: Design, rng: np.random.Generator) -> Array:
    places = rng.uniform(0, 1, (design.beads, 3)) * np.subtract(design.shape, 1)
    if design.coverslip_fall is not None:
        places[:, 0] = design.shape[0] / 2 + design.coverslip_fall * (places[:, 2] / design.shape[2] - 0.5)
    image, peak = np.zeros(design.shape), 0.0
    offsets = np.arange(-design.radii[0], design.radii[0] + 1)
    for place in places:
        pixel, bead = tuple(np.rint(place + design.radii).astype(int)[1:]), 0
        for lens, lit, share in nodes_of(design):
            if share[pixel]:
                planes = np.exp(np.interp(np.arange(design.shape[0]) - place[0], offsets, np.log(lit)))
                bead = bead + planes[:, None, None] * lens.beads([place], share[pixel], BEAD_DIAMETER_UM)
        image += rng.uniform(0.7, 1) * bead
        peak = max(peak, bead.max())
    return CAMERA.record(design.bead_light * bead_exposure(CAMERA, peak) * image, rng)


def rows(name: str, seeds: range) -> Iterator[list[str]]:
    design = DESIGNS[name]
    for seed in seeds:
        rng = np.random.default_rng(seed)
        fit = psf.fit_beads(beads_of(design, rng), design.voxel_um, bead_diameter_um=BEAD_DIAMETER_UM)
        observed, truth = specimen_of(design, rng)
        field, results = fit.psf.over_field, []
        for model in (replace(fit.psf, over_field=None), fit.psf)[: 2 if field else 1]:
            began = time.process_time()
            restored = deconvolve(observed, model, voxel_um=design.voxel_um)
            seconds = time.process_time() - began
            results.append(f"{score([(truth, aligned(truth, restored))]).snr_db:.1f} ({seconds:.0f} s)")
        found = len(fit.kept), fit.psf.summary()["model"], len(field.departures) if field else 0
        yield [f"`{name}`", *map(str, (seed, *found)), results[0], results[-1]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=1)
    arguments = parse_with_names(parser, DESIGNS)
    logging.disable(logging.WARNING)
    heading = ["scene", "seed", "beads kept", "model", "field terms", "mean PSF", "PSF of each place"]
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    print_table("SNR in dB", itertools.chain([heading], *(rows(name, seeds) for name in arguments.names)))


if __name__ == "__main__":
    main()
