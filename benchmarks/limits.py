"""How close the blur and the penalty come to this machine's memory and arithmetic limits.

    python benchmarks/limits.py SCENE_FOLDER

The stack is the scene's, at three times its width and height; the PSF is fitted to its beads.tif if it has one. The
limits are measured in the same run: a pass that adds one large array to another, and a loop of multiply-adds.
"""

import math
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
import tifffile
from iteration import true_kernels
from scenes import BEAD_DIAMETER_UM, SceneFolder
from threadpoolctl import threadpool_limits

import psf
from restore.arrays import Array
from restore.compute import algebra, buffers, threads
from restore.loops.language import LANES, OPTIONS, splat, total
from restore.objective.default import fused_problem
from restore.objective.observation import Observation
from restore.objective.prior import Prior
from restore.operators.blur.fourier import FourierBlur
from restore.operators.blur.planes import BAND
from restore.operators.blur.separable import SeparableBlur
from restore.settings import Settings
from restore.solvers.backends.three_mg import ThreeMG

_TURNS, _CHAINS = 10_000_000, 8


def fastest(work: Callable[[], object]) -> float:
    def seconds() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return min(seconds() for _ in range(9))


@numba.njit(nogil=True, **OPTIONS)
def _multiply_and_add(factor: float) -> float:
    """Enough chains at once to hide the wait for each result."""
    a, b, c, d, e, f, g, h = splat(1), splat(2), splat(3), splat(4), splat(5), splat(6), splat(7), splat(8)
    k = splat(factor)
    for _ in range(_TURNS):
        a, b, c, d, e, f, g, h = a * k + k, b * k + k, c * k + k, d * k + k, e * k + k, f * k + k, g * k + k, h * k + k
    return total(a + b + c + d + e + f + g + h)


def machine_limits() -> tuple[float, float]:
    """Bytes and operations a second."""
    large, cores = np.ones((2, 50_000_000), np.float32), threads.count()
    bandwidth = 3 * large[0].nbytes / fastest(lambda: algebra.combine([1, 0], list(large), out=large[0]))
    seconds = fastest(lambda: threads.run(_multiply_and_add, [0.5] * cores))
    return bandwidth, 2 * LANES * _CHAINS * _TURNS * cores / seconds


def kernels_of(scene: SceneFolder) -> Array:
    if not (scene.path / "beads.tif").exists():
        return true_kernels(scene.path)
    voxel_um = tuple(scene.facts["voxel_um"])
    fit = psf.fit_beads([tifffile.imread(scene.path / "beads.tif")], voxel_um, bead_diameter_um=BEAD_DIAMETER_UM)
    return fit.psf.kernels(scene.truth.shape, voxel_um)


def blur_costs(blur: FourierBlur | SeparableBlur) -> tuple[float, float]:
    """The bytes that one blur moves besides its input and output, and its additions and multiplications."""
    planes = blur.input_shape[0], blur.output_shape[0]
    if isinstance(blur, SeparableBlur):
        return 0, 2 * math.prod(blur.output_shape) * np.diff(blur.factors.spans).sum() / len(blur.factors.terms)
    pixels, taps = math.prod(blur.size), blur.taps[0].values
    # Each plane's spectrum is written and read once. An FFT counts by the usual 2.5 n log₂ n.
    moved = 2 * 4 * BAND * blur.bands * sum(planes) + taps.nbytes
    return moved, 2.5 * pixels * math.log2(pixels) * sum(planes) + 4 * taps.size * planes[1]


def main(scene: SceneFolder) -> None:
    _, rows, columns = scene.truth.shape
    data = np.pad(scene.light, ((0, 0), (0, 2 * rows), (0, 2 * columns)), "symmetric")
    problem = fused_problem(Observation(data / data.std(), kernels_of(scene)), Settings(), Prior(0.16))
    blur, x, y = problem.data_term.operator, problem.x, data
    moved, operations = blur_costs(blur)
    # Each pass, the bytes that it must move, and its operations as counted in the source. Beside its three blurs an
    # iteration moves 12.5 arrays of x's size and 7.5 of the stack's, with 300 operations a voxel.
    passes = {
        "the blur": (lambda: blur.forward(x), x.nbytes + y.nbytes + moved, operations),
        "its adjoint": (lambda: blur.adjoint(y), x.nbytes + y.nbytes + moved, operations),
        "an iteration": (
            ThreeMG(problem).step,
            12.5 * x.nbytes + 7.5 * y.nbytes + 3 * moved,
            300 * x.size + 3 * operations,
        ),
    }
    bandwidth, peak = machine_limits()
    print(f"{type(blur).__name__}; memory {bandwidth / 1e9:.0f} GB/s, arithmetic {peak / 1e9:.0f} GFLOP/s\n")
    print("| pass | ms | of the memory limit | of the arithmetic limit |\n|---|---|---|---|")
    with buffers.recycling():
        for name, (work, traffic, count) in passes.items():
            seconds = fastest(work)
            print(
                f"| {name} | {1e3 * seconds:.1f} | {traffic / seconds / bandwidth:.0%} | {count / seconds / peak:.0%} |"
            )


if __name__ == "__main__":
    with threadpool_limits(1):  # or the matrix library's threads spin beside ours
        main(SceneFolder(Path(sys.argv[1])))
