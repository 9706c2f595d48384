"""How near an iteration on the processor comes to the machine's limits of memory and of arithmetic.

    python -m benchmarks.limits SCENE_FOLDER

The scene is one with a beads.tif, mirrored to three times its width and height. The limits are measured in the same
run, on all cores: by a sum of two large arrays, and by a product of matrices. Run nothing else meanwhile.
"""

import argparse
import math
import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.iteration import calibrated, settled_solver
from benchmarks.processes import processor
from benchmarks.scenes import SceneFolder
from benchmarks.tables import print_table
from restore.compute import algebra, buffers, threads
from restore.operators.blur.fourier import FourierBlur
from restore.operators.blur.planes import BAND

# Counted from `restore.loops`, for a guessed step: the bytes read and written, and the penalty's operations.
_BYTES_BY_UNKNOWN, _BYTES_BY_VOXEL, _FLOPS_BY_UNKNOWN = 59, 38, 240


def work_of(blur: FourierBlur) -> tuple[float, float]:
    """Count the least bytes and the operations of an iteration, which has two blurs."""
    unknowns, voxels = math.prod(blur.input_shape), math.prod(blur.output_shape)
    planes, pixels, taps = blur.input_shape[0] + blur.output_shape[0], math.prod(blur.size), blur.taps[0].values
    moved = _BYTES_BY_UNKNOWN * unknowns + _BYTES_BY_VOXEL * voxels + 16 * planes * blur.bands * BAND + 2 * taps.nbytes
    transforms, mixing = 2.5 * pixels * math.log2(pixels) * planes, 4 * taps.size * blur.output_shape[0]
    return moved, _FLOPS_BY_UNKNOWN * unknowns + 2 * (transforms + mixing)


def quickest(work: Callable[[], object]) -> float:
    def seconds() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return min(seconds() for _ in range(8))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scene", type=SceneFolder, metavar="SCENE_FOLDER")
    scene = parser.parse_args().scene
    planes, rows, columns = scene.truth.shape
    with buffers.recycling():
        solver = settled_solver(*calibrated(scene, (planes, 3 * rows, 3 * columns)))
        seconds = quickest(solver.step)
    moved, flops = work_of(solver.problem.fit.operator)
    arrays, matrix = [np.ones(1 << 26, np.float32) for _ in range(2)], np.ones((2048, 2048), np.float32)
    bandwidth = 3 * arrays[0].nbytes / quickest(lambda: algebra.combine([1, 1], arrays, out=arrays[0]))
    with threadpool_limits(threads.count()):
        arithmetic = 2 * len(matrix) ** 3 / quickest(lambda: matrix @ matrix)
    voxels = solver.problem.fit.data.size
    lines = [
        [
            name,
            f"{work / voxels:.0f}",
            f"{work / seconds / 1e9:.0f}",
            f"{limit / 1e9:.0f}",
            f"{work / seconds / limit:.0%}",
        ]
        for name, work, limit in (("bytes", moved, bandwidth), ("operations", flops, arithmetic))
    ]
    title = f"{scene.name} on {processor()}: {voxels / seconds / 1e6:.0f} million voxel-iterations a second"
    print_table(title, [["", "a voxel", "billions a second", "the machine's limit", "share"], *lines])


if __name__ == "__main__":
    main()
