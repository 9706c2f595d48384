"""Widefield stacks as they come: whole, thin or cropped tightly, and solved for three times as long.

    python -m benchmarks.widefield SCENE_FOLDER

`restore` gets the true kernels and the true offset.
"""

import argparse
from collections.abc import Iterator

import numpy as np
import tifffile

from benchmarks.scenes import SceneFolder
from benchmarks.tables import print_table
from restore import apply, calibrate
from restore.simulation.scores import score

PLANES = (17, 9, 5)
TIGHT_PIXELS = 60


def middle(length: int, kept: int) -> slice:
    return slice((length - kept) // 2, (length + kept) // 2)


def rows(scene: SceneFolder) -> Iterator[list[str]]:
    planes, height, width = scene.truth.shape
    kernels = np.array(tifffile.imread(scene.kernels_path), np.float32, ndmin=4)
    crops = {"whole": np.s_[:, :, :]} | {f"{count} planes": np.s_[middle(planes, count), :, :] for count in PLANES}
    crops[f"{TIGHT_PIXELS}×{TIGHT_PIXELS} pixels"] = np.s_[:, middle(height, TIGHT_PIXELS), middle(width, TIGHT_PIXELS)]
    yield ["stack", "observed", "restored", "three times as long", "intensity"]
    for name, crop in crops.items():
        light, truth, own = scene.light[crop], scene.truth[crop], kernels[crop[0]] if len(kernels) > 1 else kernels
        calibration = calibrate(light, own, voxel_um=tuple(scene.facts["voxel_um"]), offset=0)
        usual = apply(light, calibration)
        longer = apply(light, calibration, tol=0, max_iterations=3 * usual.statistics[0]["iterations"])
        scores = [score([(truth, image)]) for image in (light, usual.image, longer.image)]
        yield [name, *(f"{each.snr_db:.2f}" for each in scores), f"{scores[1].intensity_ratio:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scene", type=SceneFolder, metavar="SCENE_FOLDER")
    print_table("SNR in dB", rows(parser.parse_args().scene))


if __name__ == "__main__":
    main()
