"""The memory that a restoration takes, and what restoring it in tiles changes.

    python -m benchmarks.large [--scene NAME] [--memory SIZE ...] [--shape Z,Y,X]

Each scene is simulated and restored with its true kernels, first whole and then within each budget.
"Worst slice" compares the tiled result with the whole one, in the plane, row or column where they differ most. It is
their root-mean-square difference there, as a share of the whole result's own error, so a visible seam would show in it.
"""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.processes import measure, restore_command, summary_of
from benchmarks.scenes import DIFFRACTION_DESIGNS, SceneFolder, write_diffraction_scene, write_stack
from restore.arrays import Array, Shape

# Shapes and budgets. Each budget lies between the least that `restore` accepts and what the whole stack needs.
CASES = {"confocal_oil": ((48, 320, 320), ("330MB", "250MB")), "widefield_oil": ((48, 224, 224), ("320MB",))}


def worst_slice(difference: Array, error: Array) -> float:
    """Both are (Z, Y, X)."""
    shares = (np.square(difference).sum(axes) / np.square(error).sum(axes) for axes in ((1, 2), (0, 2), (0, 1)))
    return float(np.sqrt(max(share.max() for share in shares)))


def compare_tiles(name: str, shape: Shape, budgets: Sequence[str], scratch: Path) -> None:
    design = DIFFRACTION_DESIGNS[name]
    design = replace(design, recipe=replace(design.recipe, shape=shape))
    scene = SceneFolder(write_diffraction_scene(scratch / name, design))
    output, corner = scratch / "restored.tif", scratch / "corner.tif"

    def restore(stack: Path, *options: str) -> tuple[Array, float, int]:
        peak = measure(restore_command(stack, output, *scene.options, *options)).peak_bytes
        return tifffile.imread(output), peak, summary_of(output)["stacks"][0]["channels"][0]["volumes"][0]["tiles"]

    # Against a quarter of the stack, what the process takes at any size drops out. The first run may also compile.
    quarter = scene.observed[:, : shape[1] // 2, : shape[2] // 2]
    write_stack(corner, [quarter], design.recipe.voxel_um)
    quarter_peak = min(restore(corner)[1] for _ in range(2))
    whole, peak, tiles = restore(scene.path / "observed.tif")
    per_voxel, snr_db = (peak - quarter_peak) / (whole.size - quarter.size), scene.score(whole).snr_db
    print(f"| `{name}` | none | {tiles} | {peak / 1e6:.0f} MB; {per_voxel:.0f} bytes for each further voxel | | |")
    for budget in budgets:
        tiled, peak, tiles = restore(scene.path / "observed.tif", "--memory", budget)
        change_db, worst = scene.score(tiled).snr_db - snr_db, worst_slice(tiled - whole, whole - scene.truth)
        print(f"| | {budget} | {tiles} | {peak / 1e6:.0f} MB | {change_db:+.2f} dB | {worst:.0%} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scene", choices=CASES, help="by default all")
    parser.add_argument("--memory", nargs="+", metavar="SIZE", help="other budgets to try")
    parser.add_argument("--shape", type=lambda text: tuple(map(int, text.split(","))), help="another size")
    arguments = parser.parse_args()
    print("| scene | `--memory` | tiles | peak memory | change of SNR | worst slice |\n|---|---|---|---|---|---|")
    for name in [arguments.scene] if arguments.scene else CASES:
        shape, budgets = CASES[name]
        with tempfile.TemporaryDirectory() as scratch:
            compare_tiles(name, arguments.shape or shape, arguments.memory or budgets, Path(scratch))


if __name__ == "__main__":
    main()
