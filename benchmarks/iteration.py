"""The time of one iteration of the default objective, in units of B.

python benchmarks/iteration.py SCENE_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import tifffile
from unit import specimen, unit_seconds

from restore.pipeline import solve, tune
from restore.settings import Settings


def true_kernels(scene: Path) -> np.ndarray:
    per_depth = scene / "kernels.tif"
    return tifffile.imread(per_depth) if per_depth.exists() else tifffile.imread(scene / "psf.tif")[None]


def iteration_seconds(scene: Path, workers: int | None = None) -> float:
    """The mean over a run, renewal included."""
    stack, kernels = specimen(scene), true_kernels(scene)
    settings = Settings(backend="3mg", workers=workers, tol=0, max_iterations=30)
    history = solve(stack, kernels, settings, tune(stack, kernels, settings)).statistics.history
    return (history[-1].seconds - history[0].seconds) / (len(history) - 1)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    seconds, unit = iteration_seconds(folder), unit_seconds(folder)
    print(f"B = {unit:.3f} s; one iteration = {seconds:.3f} s = {seconds / unit:.2f} B")
