"""How well and how fast beads are fitted, on simulated stacks whose PSF doubles in width and tilts with depth.

python -m benchmarks.bead_fit accuracy [--seeds N]    the worst width of any plane, for each kind of trouble
python -m benchmarks.bead_fit large                   time and memory of psf-fit on 100×2048×2048; takes 1 GB of disk
"""

import argparse
import logging
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import psf
from benchmarks.processes import installed, measure
from psf.models.gaussian import fwhm_of

SHAPE, VOXEL_UM = (64, 256, 256), (0.3, 0.1, 0.1)
MARGIN = np.array([10, 7, 7])


@dataclass(frozen=True)
class Case:
    beads: int = 120
    light: float = 60_000
    on_centres: bool = False
    fade: float = 1.0
    haze: float = 0.0
    specimen: float = 0.0
    hot_pixels: int = 0
    pairs: int = 0


CASES = {
    "bright, on voxel centres": Case(on_centres=True),
    "off centre, a tenth of the light, a third as many": Case(beads=40, light=6_000),
    "fading to a tenth with depth": Case(fade=0.1),
    "uneven background of up to 500": Case(haze=500),
    "specimen of up to 300 bleeding through": Case(specimen=300),
    "100 hot pixels and 25 close pairs": Case(hot_pixels=100, pairs=25),
    "crowded, 1,000 beads": Case(beads=1000),
}


def true_covariances(planes):
    """In voxels."""
    for share in np.linspace(0, 1, planes):
        sigma = np.array([1.5, 1.0, 1.1]) + share * np.array([1.7, 0.8, 0.9])
        cos, sin = np.cos(np.radians(12 * share)), np.sin(np.radians(12 * share))
        turn = np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])
        yield turn @ np.diag(sigma**2) @ turn.T


def bead_stack(case, seed, shape=SHAPE):
    """Each plane sees every bead through its own Gaussian; some beads lie just outside the stack."""
    rng = np.random.default_rng(seed)
    covariances = np.array(list(true_covariances(shape[0])))
    precisions, peaks = np.linalg.inv(covariances), np.linalg.det(2 * np.pi * covariances) ** -0.5
    centres = rng.uniform(-MARGIN, shape + MARGIN - 1, (case.beads, 3))
    centres = np.vstack([centres, centres[: case.pairs] + rng.normal(0, 1.5, (case.pairs, 3))])
    image = np.zeros(shape)
    for centre in centres.round() if case.on_centres else centres:
        low, high = np.clip([centre.round() - 2 * MARGIN, centre.round() + 2 * MARGIN + 1], 0, shape).astype(int)
        box = tuple(map(slice, low, high))
        offsets = np.moveaxis(np.mgrid[box], 0, -1) - centre
        exponent = np.einsum("zyxi,zij,zyxj->zyx", offsets, precisions[box[0]], offsets, optimize=True)
        image[box] += case.light * rng.uniform(0.6, 1.4) * peaks[box[0], None, None] * np.exp(-exponent / 2)
    z, y, x = np.ix_(*(np.linspace(0, 1, size) for size in shape))
    image *= case.fade**z
    image += case.haze * np.exp(-4 * ((y - 0.3) ** 2 + (x - 0.6) ** 2)) * (1 - z / 2)
    if case.specimen:
        texture = ndimage.gaussian_filter(rng.normal(size=shape), 1.5)
        blobs = ndimage.gaussian_filter(rng.normal(size=shape), (4, 8, 8))
        cells = ndimage.gaussian_filter(
            (blobs > 0.7 * blobs.std()) * np.exp(0.35 * texture / texture.std()), (2, 1.4, 1.5)
        )
        image += case.specimen * cells / cells.max()
    rows, columns = rng.integers(0, shape[1:], (case.hot_pixels, 2)).T
    image[:, rows, columns] += rng.uniform(200, 5000, case.hot_pixels)
    return np.round(2 * rng.poisson(image / 2) + rng.normal(100, 3, shape)).astype(np.uint16)


def accuracy(seeds, only):
    truth = fwhm_of(np.array(list(true_covariances(SHAPE[0])))) * VOXEL_UM
    print(f"| beads | kept | median seed | worst of {seeds} seeds |\n|---|---|---|---|")
    for name, case in CASES.items():
        if only in name:
            fits = (psf.fit_beads(bead_stack(case, seed), VOXEL_UM) for seed in range(seeds))
            kept, errors = np.transpose(
                [(len(fit.kept), np.abs(fit.gaussian.fwhm_at(fit.plane_depths_um) / truth - 1).max()) for fit in fits]
            )
            print(f"| {name} | {kept.min():.0f} to {kept.max():.0f} | {np.median(errors):.1%} | {errors.max():.1%} |")


def large(path):
    tile = bead_stack(Case(), 0, (100, 256, 256))
    tifffile.imwrite(
        path,
        (np.tile(plane, (8, 8)) for plane in tile),
        shape=(100, 2048, 2048),
        dtype="uint16",
        imagej=True,
        resolution=(10, 10),
        metadata={"axes": "ZYX", "spacing": 0.3, "unit": "um"},
    )
    run = measure([installed("psf-fit"), path, "-o", path.with_suffix(".json")])
    seconds = os.times().children_user + os.times().children_system
    print(f"{run.messages}{seconds:.0f} s of processor time, {run.peak_bytes / 1e6:.0f} MB at the peak")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=("accuracy", "large"))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    arguments = parser.parse_args()
    logging.disable()
    if arguments.what == "accuracy":
        accuracy(arguments.seeds, arguments.only)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            large(Path(scratch, "beads.tif"))


if __name__ == "__main__":
    main()
