"""What start-up costs, and what a batch saves: python -m benchmarks.startup [--cold]

With --cold, twenty jobs also start at once on an empty cache of compiled code.
"""

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter

from benchmarks.processes import installed, measure

STACKS, SHAPE, COLD_JOBS = 50, (16, 64, 64), 20
SIGMA_VOXELS = 1.2
OPTIONS = ("--fwhm", "0.85,0.28,0.28", "--voxel-size", "0.3,0.1,0.1", "--overwrite")


def write_stacks(folder: Path) -> list[Path]:
    paths = [folder / f"stack{number}.tif" for number in range(STACKS)]
    for seed, path in enumerate(paths):
        random = np.random.default_rng(seed)
        specimen = 500.0 * (gaussian_filter(random.standard_normal(SHAPE), 2) > 0.05)
        counts = random.poisson(gaussian_filter(specimen, SIGMA_VOXELS)) + random.normal(100, 2, SHAPE)
        tifffile.imwrite(path, np.rint(counts).astype(np.uint16), imagej=True, metadata={"axes": "ZYX"})
    return paths


def cold_start(paths: list[Path], cache: Path) -> None:
    def job(path: Path) -> str:
        return measure([installed("restore"), path, *OPTIONS], environment={"NUMBA_CACHE_DIR": str(cache)}).messages

    began = time.perf_counter()
    with ThreadPoolExecutor(len(paths)) as pool:
        compiled = sum("compiling" in messages for messages in pool.map(job, paths))
    print(f"{len(paths)} jobs on a cold cache: all done in {time.perf_counter() - began:.0f} s; {compiled} compiled")


def main() -> None:
    restore = installed("restore")
    print(f"restore --help: {measure([restore, '--help'], repeats=3).seconds:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        paths = write_stacks(Path(folder))
        one = measure([restore, paths[0], *OPTIONS], repeats=3).seconds
        many = measure([restore, *paths, *OPTIONS]).seconds
        print(f"one stack: {one:.1f} s\n{STACKS} stacks in one command: {many:.1f} s")
        if "--cold" in sys.argv[1:]:
            cold_start(paths[:COLD_JOBS], Path(folder, "cache"))


if __name__ == "__main__":
    main()
