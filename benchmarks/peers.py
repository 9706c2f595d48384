"""The free tools that mmrestore is measured against: Richardson-Lucy, and Deconwolf 0.4.7 (`dw`)."""

import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import tifffile

from restore.arrays import Array

MOST_ITERATIONS = 300  # as for `restore`
# Deconwolf cannot be resumed, so it is run anew for each of these numbers of iterations.
_LADDER = (2, 3, 5, 7, 10, 14, 20, 28, 40, 55, 80, 110, 160, 220, MOST_ITERATIONS)
# Deconwolf adds 5 to its input and leaves it in the result, which would swamp a faint stack or one scaled to 0..1.
_DECONWOLF_PEAK = 1e4
Estimates = Iterator[tuple[int, Array]]
# From a stack, a PSF and a score, to the best score and its iteration.
Peer = Callable[[Array, Array, Callable[[Array], float]], tuple[float, int]]


def padded_richardson_lucy(light: Array, psf: Array) -> Estimates:
    """Richardson-Lucy on the stack mirrored by the PSF's radius, so that no light wraps round into it."""
    from scipy import fft

    radii = [side // 2 for side in psf.shape]
    size = [fft.next_fast_len(side + 2 * radius, real=True) for side, radius in zip(light.shape, radii, strict=True)]
    margins = [(radius, total - side - radius) for side, radius, total in zip(light.shape, radii, size, strict=True)]
    view = tuple(slice(radius, radius + side) for side, radius in zip(light.shape, radii, strict=True))
    data = np.pad(np.maximum(light, 0), margins, "reflect")
    kernel = np.pad(psf / psf.sum(), [(0, total - side) for total, side in zip(size, psf.shape, strict=True)])
    transfer = fft.rfftn(np.roll(kernel, np.negative(radii), (0, 1, 2)))

    def convolve(volume: Array, spectrum: Array) -> Array:
        return np.asarray(fft.irfftn(fft.rfftn(volume, workers=-1) * spectrum, size, workers=-1))

    estimate, smallest = np.full_like(data, data.mean()), 1e-6 * data.mean()
    for iteration in range(1, MOST_ITERATIONS + 1):
        ratio = data / np.maximum(convolve(estimate, transfer), smallest)
        estimate = estimate * np.maximum(convolve(ratio, transfer.conj()), 0)
        # Scoring costs more than an iteration, and late iterations differ little.
        if iteration % (1 if iteration < 12 else 2 if iteration < 30 else 10) == 0:
            yield iteration, estimate[view]


def write_inputs(light: Array, psf: Array, folder: Path) -> tuple[Path, Path]:
    """Plain float TIFFs without negative values, which Deconwolf reads."""
    paths = folder / "light.tif", folder / "light_psf.tif"
    for path, volume in zip(paths, (light, psf), strict=True):
        tifffile.imwrite(path, np.maximum(volume, 0, dtype=np.float32), photometric="minisblack", metadata=None)
    return paths


def deconwolf_command(stack: Path, psf: Path, output: Path, iterations: int, *extra: object) -> list[str]:
    """Its FFT plans are kept beside `output`."""
    threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    (output.parent / ".config").mkdir(exist_ok=True)
    options = ["--float", "--overwrite", "--threads", threads, "--iter", iterations, "--out", output, *extra]
    return list(map(str, ["env", f"HOME={output.parent}", "dw", *options, stack, psf]))


def deconwolf(light: Array, psf: Array, ladder: tuple[int, ...] = _LADDER, *, floored: bool = True) -> Estimates:
    """Left `floored`, as by default, Deconwolf gives no voxel less than the stack's least, and so keeps haze."""
    scale = _DECONWOLF_PEAK / float(light.max())
    with tempfile.TemporaryDirectory() as name:
        inputs, output = write_inputs(scale * light, psf, Path(name)), Path(name) / "result.tif"
        for iterations in ladder:
            command = deconwolf_command(*inputs, output, iterations, *(() if floored else ("--bg", 0.01)))
            subprocess.run(command, check=True, capture_output=True)
            yield iterations, tifffile.imread(output).reshape(light.shape) / scale


def stopped_by_the_truth(estimates: Estimates, snr_db: Callable[[Array], float]) -> tuple[float, int]:
    """The best SNR and its iteration. The search ends once a quarter as many iterations again have not bettered it."""
    best = -np.inf, 0
    for iteration, estimate in estimates:
        best = max(best, (snr_db(estimate), iteration))
        if iteration >= 1.25 * best[1] + 3:
            break
    return best


def deconwolf_at_its_best(light: Array, psf: Array, snr_db: Callable[[Array], float]) -> tuple[float, int]:
    """Take the better of its floor and none, which differ only if the stack is nowhere dark."""
    floors = (False, True) if light.min() > 0 else (True,)
    return max(stopped_by_the_truth(deconwolf(light, psf, floored=floored), snr_db) for floored in floors)


def richardson_lucy_at_its_best(light: Array, psf: Array, snr_db: Callable[[Array], float]) -> tuple[float, int]:
    return stopped_by_the_truth(padded_richardson_lucy(light, psf), snr_db)
