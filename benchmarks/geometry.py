"""How true a result is after deskewing, aligning its colours, and correcting its drift and bleaching.

    python -m benchmarks.geometry [skew] [colours] [series] [--seed N]

The stacks come from `mmrestore simulate`, which shares no geometry with the restoration.
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import ndimage, spatial

import psf
import restore
from benchmarks.tables import print_table
from cli import main as command
from restore.arrays import Array
from restore.geometry import remapping
from restore.geometry.frames import coverslip_grid, objective_grid
from restore.geometry.remapping import remapped, remapped_whole
from restore.geometry.shear import Shear
from restore.pipeline import finishing
from restore.simulation.scores import score
from restore.simulation.sensors import SENSORS

# The instrument, the specimen, and the options of `simulate`.
SKEWED = (
    ("lattice", "cell", "--skew-angle 31.5 --voxel-size 0.3,0.102,0.102 --shape 200,128,160"),
    ("lattice", "tissue", "--skew-angle 31.5 --voxel-size 0.3,0.102,0.102 --shape 200,128,160"),
    ("Zeiss's lattice", "nuclei", "--skew-angle 30 --skew-axis y --voxel-size 0.3,0.145,0.145 --shape 240,118,128"),
    (
        "oblique, reversed",
        "filaments",
        "--skew-angle -45 --skew-axis y --voxel-size 0.4,0.115,0.115 --shape 160,160,128",
    ),
)
# The lens is a good one, so that the beads lie close enough for a small field to hold many.
_LENS = "--wavelength 520nm --sample-index oil --astigmatism 0.01 --coma 0.02 --spherical 0.01"
COLOURED = (
    ("confocal", f"--shape 36,256,256 {_LENS}"),
    ("confocal, two cameras", f"--shape 36,256,256 {_LENS} --chromatic-shift -0.13,1.27,-0.85 --rotation 0.8"),
    ("confocal, deep in water", "--shape 36,256,256 --wavelength 520nm --depth-offset 5 --magnification 0.997"),
    ("lattice", "--shape 100,192,160 --skew-angle 31.5 --voxel-size 0.3,0.102,0.102 --wavelength 520nm"),
)
DRIFTING = (
    ("cell", 15, 0),
    ("cell", 15, 20),
    ("mitochondria", 10, 10),
    ("puncta", 30, 10),
    ("nuclei", 10, 10),
    ("tissue", 15, 0),
)
DRIFT_UM, EMPTY, LEFT = np.array([0.012, -0.011, 0.017]), [0, 40, 41], 0.6 ** (np.arange(100) / 99)


def simulated(folder: Path, name: str, options: str) -> tuple[restore.StackReader, restore.StackReader]:
    """Give the stack and its truth."""
    run(f"simulate -o {folder / name}.tif --overwrite {options}")
    return restore.StackReader(folder / f"{name}.tif"), restore.StackReader(folder / f"{name}_truth.tif")


def run(line: str) -> None:
    if command.run("mmrestore", [*line.split(), "--quiet"]):
        raise SystemExit(line)


def restored(stack: restore.StackReader | Array, blur: psf.Psf, **options: object) -> tuple[Array, float, float]:
    """Give the image, the seconds of the whole run, and those of its resampling."""
    spent = []

    def timed(*arguments: object, **keywords: object) -> Iterator[object]:
        began = time.perf_counter()
        strips = list(remapped(*arguments, **keywords))
        spent.append(time.perf_counter() - began)
        return iter(strips)

    began = time.perf_counter()
    with mock.patch.object(finishing, "remapped", timed), mock.patch.object(remapping, "remapped", timed):
        image = restore.apply(stack, restore.calibrate(stack, blur, **options)).image
    return np.squeeze(image), time.perf_counter() - began, sum(spent)


def spots(image: Array, near: Array, radii: Array) -> tuple[Array, Array]:
    """Give the centroids and the standard deviations of the light around these voxels."""
    offsets = np.indices(2 * radii + 1).reshape(3, -1).T - radii
    shares = np.array([image[*(place + offsets).T] for place in near], float)
    shares /= shares.sum(axis=1, keepdims=True)
    return near + shares @ offsets, np.sqrt(shares @ offsets**2 - (shares @ offsets) ** 2)


def bright_peaks(image: Array, where: Array) -> Array:
    smooth = ndimage.gaussian_filter(image, 1.5)
    return np.argwhere((smooth == ndimage.maximum_filter(smooth, 9)) & (smooth > 0.3 * smooth[where].max()) & where)


def recorded(stack: restore.StackReader, margin: int) -> Array:
    """Mark the result's voxels that lie so far inside what was recorded."""
    inside = np.ones(stack.shape, np.float32)
    if shear := Shear.of(stack._stack.info):
        grid = coverslip_grid(stack.shape, shear)
        inside = ndimage.affine_transform(inside, grid.to_recording, output_shape=grid.shape, order=0)
    return ndimage.minimum_filter(inside > 0, 2 * margin + 1, mode="constant")


def deskewed_first(stack: restore.StackReader, blur: psf.Psf) -> tuple[Array, float]:
    """Deskew linearly and fill the wedges with the offset, as most programs do. Only the restoration is timed."""
    shear, raw = Shear.of(stack._stack.info), stack.read().astype(np.float32)
    upright, rotated = objective_grid(raw.shape, shear), coverslip_grid(raw.shape, shear)
    first = ndimage.affine_transform(raw, upright.to_recording, output_shape=upright.shape, order=1, cval=100)
    image, seconds, _ = restored(first, blur, voxel_um=shear.voxel_um)
    matrix = np.linalg.inv(upright.to_recording) @ rotated.to_recording
    return remapped_whole(image, matrix, rotated.shape, Shear(shear.axis, 0.0, shear.voxel_um)), seconds


def skew(folder: Path, seed: int) -> Iterator[list[str]]:
    """Skewed stacks with a PSF from skewed beads, against deskewing first"""
    yield ["instrument", "specimen", "SNR (dB)", "deskewed first", "time over that", "resampling", "light", "distances"]
    for instrument, specimen, options in SKEWED:
        stack, truth = simulated(folder, "cells", f"{options} --specimen {specimen} --no-beads --seed {seed}")
        beads, points = simulated(folder, "beads", f"{options} --specimen beads --seed {seed + 1}")
        run(f"psf-fit {beads.path} -o {folder}/psf.json --overwrite --bead-diameter 0.1")
        blur, true = psf.load_psf(folder / "psf.json"), truth.read()
        (image, seconds, resampling), (other, its_seconds) = restored(stack, blur), deskewed_first(stack, blur)
        inside = recorded(stack, 2)
        snrs = [score([(true * inside, each * inside)]).snr_db for each in (image, other)]
        light = image.sum(dtype=float) / restored(stack, blur, deskew="none")[0].sum(dtype=float)
        found = restored(beads, blur)[0]
        near, radii = bright_peaks(found, recorded(beads, 5)), np.array([4, 4, 4])
        ours = spots(found, near, radii)[0] * points.voxel_um
        theirs = spots(ndimage.gaussian_filter(points.read(), 1), near, radii)[0] * points.voxel_um
        errors = np.abs(spatial.distance.pdist(ours) / spatial.distance.pdist(theirs) - 1)
        shares = f"{seconds / its_seconds:.2f}", f"{resampling / seconds:.0%}", f"{light:.4f}"
        yield [instrument, specimen, *(f"{each:.2f}" for each in snrs), *shares, f"{np.quantile(errors, 0.99):.2%}"]


def colours(folder: Path, seed: int) -> Iterator[list[str]]:
    """Beads of another field in two colours: the second's mean and RMS distance from the first, in nm"""
    yield ["microscope", "beads", "before", "mean Z, Y, X", "RMS Z, Y, X", "widths Z, Y, X", "resampling"]
    for instrument, options in COLOURED:
        options += " --specimen beads --colours 2"
        beads, _ = simulated(folder, "beads", f"{options} --seed {seed + 1}")
        stack, truth = simulated(folder, "other", f"{options} --seed {seed}")
        run(f"psf-fit {beads.path} -o {folder}/psf.json --overwrite")
        blur, radii, nm = psf.load_psf(folder / "psf.json"), np.array([3, 3, 3]), 1000 * np.array(truth.voxel_um)
        (aligned, seconds, resampling), apart = restored(stack, blur), restored(stack, blur, align_channels=False)[0]
        inside = recorded(stack, 4)
        inside[:, :20] = inside[:, -20:] = inside[..., :20] = inside[..., -20:] = False
        near = bright_peaks(aligned[0], inside)
        (first, _), (second, widths) = (spots(each, near, radii) for each in aligned)
        places, plain = spots(apart[1], bright_peaks(apart[1], recorded(stack, 4)), radii)
        distances, same = spatial.KDTree(places * nm).query(first * nm)
        errors, growth = (second - first) * nm, widths.mean(axis=0) / plain[same].mean(axis=0) - 1
        before = np.median(distances)
        listed = [
            ", ".join(f"{each:.0f}" for each in own)
            for own in (np.abs(errors.mean(axis=0)), np.sqrt((errors**2).mean(axis=0)))
        ]
        grown = ", ".join(f"{each:+.1%}" for each in growth)
        yield [instrument, str(len(near)), f"{before:.0f}", *listed, grown, f"{resampling / seconds:.0%}"]


def drifting(folder: Path, specimen: str, photons: int, organelle: int, seed: int) -> restore.StackReader:
    """Add a moving organelle so many times as bright as the specimen, and empty some frames."""
    options = f"--shape 20,96,96 --frames 100 --drift {','.join(map(str, DRIFT_UM))} --bleaching 0.4 --no-beads"
    stack, _ = simulated(folder, "series", f"{options} --specimen {specimen} --photons {photons} --seed {seed}")
    voxels, rng, camera = np.moveaxis(np.indices(stack.shape), 0, -1), np.random.default_rng(seed), SENSORS["camera"]
    with restore.StackWriter(folder / "moving.tif", like=stack, overwrite=True) as writer:
        for number, left in enumerate(LEFT):
            away = (voxels - (10, 30 + 0.3 * number, 70 - 0.4 * number)) / (2, 3, 3)
            light = rng.poisson(left * organelle * photons * np.exp(-0.5 * (away**2).sum(axis=-1)))
            dark = camera.record(np.zeros(stack.shape), rng)
            writer.write(
                dark if number in EMPTY else stack.read(time=number) + np.rint(camera.gain * light), time=number
            )
    return restore.StackReader(folder / "moving.tif")


def series(folder: Path, seed: int) -> Iterator[list[str]]:
    """100 frames of 20×96×96 that drift and lose 40% of their light; three are empty. The worst frame's errors"""
    yield ["specimen", "photons at most", "organelle", "drift Z, Y, X (voxels)", "bleaching"]
    for specimen, photons, organelle in DRIFTING:
        stack = drifting(folder, specimen, photons, organelle, seed)
        options = {"correct_drift": True, "correct_bleaching": True, "offset": SENSORS["camera"].offset}
        calibration = restore.calibrate(stack, psf.gaussian_psf((1.0, 0.28, 0.28)), **options)
        found = restore.apply(stack, calibration, times=slice(1, 2)).corrections
        errors = found["drift"][0]["shifts"] - np.outer(np.arange(100) - 1, DRIFT_UM / stack.voxel_um)
        worst = ", ".join(f"{each:.2f}" for each in np.abs(np.delete(errors, EMPTY, axis=0)).max(axis=0))
        bleaching = np.abs(found["bleaching"][0]["factors"] * LEFT - 1).max()
        yield [specimen, str(photons), f"{organelle}×" if organelle else "none", worst, f"{bleaching:.1%}"]


def main() -> None:
    tables = {each.__name__: each for each in (skew, colours, series)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(tables))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for table in map(tables.get, arguments.tables):
            print_table(table.__doc__, table(Path(folder), arguments.seed))


if __name__ == "__main__":
    main()
