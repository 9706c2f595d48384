"""How much light a dim spot keeps beside a real widefield nucleus, whose haze no computed PSF matches exactly.

    python -m benchmarks.real_spots FOLDER

FOLDER holds dapi_001.tif, of Deconwolf's demo. Spots are added to it, blurred by the theoretical PSF.
A spot's light is the restored stack less that restored without spots, summed over 3×3×3 voxels. Deconwolf runs
without its floor, which would hide the spots.
"""

import argparse
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage, signal
from skimage.filters import threshold_otsu

import psf
import restore
from benchmarks.peers import deconwolf
from benchmarks.references import read
from benchmarks.tables import print_table
from restore.arrays import Array

VOXEL_UM = (0.3, 0.13, 0.13)
OPTICS = psf.Optics(modality="widefield", numerical_aperture=1.45, wavelength_um=0.461)
PEAK_COUNTS, SPOTS = 1000, 10
NEAR_UM, FAR_UM = (0.6, 1.0), (3.0, 9.0)
_APART_PIXELS, _BORDER = 12, 8
_ITERATIONS = (20, 40)


def places_around(stack: Array, rng: np.random.Generator) -> Array:
    """Pick the near spots and then the far ones, in the plane where the nucleus is brightest."""
    plane = int(stack.mean(axis=(1, 2)).argmax())
    smooth = ndimage.gaussian_filter(stack[plane], 1)
    away_um = ndimage.distance_transform_edt(smooth < threshold_otsu(smooth), VOXEL_UM[1:])
    inner = np.pad(np.ones(np.subtract(smooth.shape, 2 * _BORDER), bool), _BORDER)
    places: list[Array] = []
    for least, most in (NEAR_UM, FAR_UM):
        wanted = len(places) + SPOTS
        for place in rng.permutation(np.argwhere(inner & (away_um >= least) & (away_um <= most))):
            if len(places) < wanted and all(np.hypot(*(place - other)) >= _APART_PIXELS for other in places):
                places.append(place)
    return np.array([(plane, *place) for place in places])


def rows(plain: Array) -> Iterator[list[str]]:
    theory, places = psf.theoretical_psf(OPTICS), places_around(plain, np.random.default_rng(0))
    kernel, points = theory.kernels(plain.shape, VOXEL_UM)[0], np.zeros_like(plain)
    points[*places.T] = PEAK_COUNTS / kernel.max()
    spiked = plain + signal.fftconvolve(points, kernel, "same")

    def row(name: str, difference: Array) -> list[str]:
        near, far = np.split(ndimage.uniform_filter(difference, 3)[*places.T], [SPOTS])
        shares = near / np.median(far)
        return [name, f"{np.sum(shares > 0.5)} of {SPOTS}", f"{shares.min():.2f} to {shares.max():.2f}"]

    yield ["tool", "near spots that keep half", "their light"]
    calibration = restore.calibrate(plain, theory, voxel_um=VOXEL_UM)
    yield row("mmrestore", restore.apply(spiked, calibration).image - restore.apply(plain, calibration).image)
    offset, ladder = calibration.channels[0].parameters.detector.offset, _ITERATIONS if shutil.which("dw") else ()
    runs = (deconwolf(stack - offset, kernel, ladder, floored=False) for stack in (spiked, plain))
    for (iterations, with_spots), (_, without) in zip(*runs, strict=True):
        yield row(f"Deconwolf, {iterations} iterations", with_spots - without)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    stack = read(parser.parse_args().folder, "dapi_001.tif")
    logging.disable(logging.WARNING)
    print_table("The light of spots near the nucleus, over the median of those far from it", rows(stack))


if __name__ == "__main__":
    main()
