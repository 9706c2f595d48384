"""Restore three public stacks, and draw the pictures of the README and of docs/gallery.md.

    python -m benchmarks.gallery FOLDER

FOLDER holds the files that docs/gallery.md lists, under their own names. Nothing is written to it.
"""

import argparse
import json
import shlex
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from matplotlib.figure import Figure

from benchmarks.processes import installed
from restore.arrays import Array, Triple

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
WHITE_PERCENTILE = 99.9  # of a stack's two views, so that a few bright spots do not darken the rest


@dataclass(frozen=True)
class Example:
    arguments: str  # of `restore`
    bar_um: float
    projects: bool = False  # maximum projections, in place of slices through the middle
    crop: tuple[slice, ...] = np.s_[:, :, :]


EXAMPLES = {
    "confocal": Example("DeconvolutionSampleVerticalGrid1AU-crop.tif --psf Bead_Image1_crop.tif", bar_um=0.5),
    "widefield": Example(
        "xyzc_16bit__dna_conf_wf.tif --channel 2 --modality widefield --na 1.2 --wavelength 455nm",
        bar_um=10,
        crop=np.s_[:, 29:101, 27:99],
    ),
    "light-sheet": Example("im_deskewed.tif --voxel-size 0.1567,0.102,0.102 --psf lattice.json", 5, projects=True),
}
LATTICE_FIT = "psf.tif --voxel-size 0.1,0.102,0.102"


def draw(volumes: dict[str, Array], voxel_um: Triple, example: Example, path: Path) -> None:
    """A column for each (Z, Y, X) volume. Grey is linear from zero, and the title gives the value of white."""
    depth_um, height_um, width_um = np.multiply(volumes["restored"][example.crop].shape, voxel_um)
    inches = 9 / len(volumes) * (height_um + depth_um) / width_um + 0.35
    figure = Figure(figsize=(9, inches), layout="constrained")
    panels = figure.subplots(2, len(volumes), height_ratios=(height_um, depth_um))
    for column, (name, whole) in zip(panels.T, volumes.items(), strict=True):
        volume = whole[example.crop]
        slices = volume[len(volume) // 2], volume[:, volume.shape[1] // 2]
        views = (volume.max(axis=0), volume.max(axis=1)) if example.projects else slices
        white = float(f"{np.percentile(np.concatenate(views), WHITE_PERCENTILE):.2g}")
        column[0].set_title(f"{name} (0 to {white:,g})")
        for panel, view, tall_um, label in zip(column, views, (height_um, depth_um), ("XY", "XZ"), strict=True):
            panel.imshow(view, "gray", vmin=0, vmax=white, extent=(0, width_um, tall_um, 0), interpolation="nearest")
            panel.annotate(label, (1, 1), (-20, -4), "axes fraction", "offset points", color="gold", va="top")
            panel.set_axis_off()
    left_um, low_um = 0.03 * width_um, height_um - 0.03 * width_um
    panels[0, 0].hlines(low_um, left_um, left_um + example.bar_um, color="gold", linewidth=3)
    panels[0, 0].annotate(f"{example.bar_um:g} µm", (left_um, low_um), (0, 5), "data", "offset points", color="gold")
    figure.savefig(path, dpi=100, metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as scratch:
        psf, output, summary = (Path(scratch, name) for name in ("lattice.json", "restored.tif", "summary.json"))
        subprocess.run([installed("psf-fit"), *shlex.split(LATTICE_FIT), "-o", psf], cwd=folder, check=True)
        for name, example in EXAMPLES.items():
            words = [psf if word == psf.name else word for word in shlex.split(example.arguments)]
            command = [installed("restore"), *words, "-o", output, "--summary", summary, "--overwrite"]
            subprocess.run(command, cwd=folder, check=True)
            stack, recorded = json.loads(summary.read_text())["stacks"][0], tifffile.imread(folder / words[0])
            # The widefield file has a confocal image of the same nucleus in its first channel.
            reference = {"confocal": recorded[:, 0]} if recorded.ndim == 4 else {}
            light = (recorded[:, 1] if reference else recorded) - stack["channels"][0]["tuning"]["detector"]["offset"]
            volumes = {"recorded": light, "restored": tifffile.imread(output), **reference}
            draw(volumes, stack["voxel_um"], example, IMAGES / f"{name}.png")


if __name__ == "__main__":
    main()
