"""What damage to a stack costs, which warnings whole stacks get, and how long the looking takes.

    python benchmarks/damage.py [SCENE_FOLDER ...]

With no folder it writes and uses the tidy scenes of scenes.py. `restore` gets the true kernels. The table is Markdown.
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import tifffile
from quality import print_table
from scenes import DESIGNS, SceneFolder, write_scene
from scipy import ndimage

import restore
from restore import api, pipeline
from restore.arrays import Array
from restore.simulation.scores import score

# From a stack and its truth to the damaged stack, the truth that goes with it, and where it has data.
Damage = Callable[[Array, Array], tuple[Array, Array, Array]]


def filled(where: Callable[[Array, Array, Array], Array], value: Callable[[Array], float]) -> Damage:
    def damage(stack: Array, truth: Array) -> tuple[Array, Array, Array]:
        gap = where(*np.indices(stack.shape))
        return np.where(gap, value(stack), stack), truth, ~gap

    return damage


def changed(change: Callable[[Array], Array]) -> Damage:
    return lambda stack, truth: (change(stack), truth, np.ones(stack.shape, bool))


def registered(stack: Array, truth: Array) -> tuple[Array, Array, Array]:
    stack, truth, covered = (ndimage.shift(each, (0, 3.5, -5.5), order=1) for each in (stack, truth, 1 + 0 * truth))
    return stack, truth, covered > 0.99


def column_offsets(stack: Array) -> Array:
    noise = np.median(np.abs(np.diff(stack, axis=1)))
    return np.asarray(stack + np.random.default_rng(0).normal(0, noise, stack.shape[2]))


def odd_rows(stack: Array) -> Array:
    return np.where(
        np.arange(stack.shape[1])[:, None] % 2, ndimage.shift(stack, (0, 0, 2), order=0, mode="nearest"), stack
    )


DAMAGES: dict[str, Damage] = {
    "a plane of zeros": filled(lambda z, y, x: z == 17, lambda _: 0),
    "a dead column": filled(lambda z, y, x: x == 70, lambda _: 0),
    "a tile of NaN": filled(lambda z, y, x: (abs(y - 60) < 15) & (abs(x - 90) < 15), lambda _: np.nan),
    "wedges of the median": filled(lambda z, y, x: (x < z) | (x > 118 + z), lambda stack: float(np.median(stack))),
    "column offsets as large as the noise": changed(column_offsets),
    "odd rows shifted by 2": changed(odd_rows),
    "registered by half a pixel": registered,
}


class Run(logging.Handler):
    """One restoration, with the warnings that it gave and the time of some of its parts."""

    def __init__(self, scene: SceneFolder, stack: Array) -> None:
        super().__init__(logging.WARNING)
        self.warnings, self.seconds = 0, dict.fromkeys(("screen", "measure"), 0.0)
        logging.root.addHandler(self)
        with (
            mock.patch.object(api, "screen", self._timed(api.screen)),
            mock.patch.object(pipeline, "measure", self._timed(pipeline.measure)),
        ):
            began = time.perf_counter()
            self.image = restore.deconvolve(
                stack, tifffile.imread(scene.kernels_path), voxel_um=scene.facts["voxel_um"]
            )
            self.seconds["all"] = time.perf_counter() - began
        logging.root.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self.warnings += 1

    def _timed(self, function: Callable[..., object]) -> Callable[..., object]:
        def timed(*arguments: object, **options: object) -> object:
            began = time.perf_counter()
            result = function(*arguments, **options)
            self.seconds[function.__name__] += time.perf_counter() - began
            return result

        return timed


def recorded(scene: SceneFolder) -> Array:
    return np.asarray(scene.observed[:, 0] if scene.observed.ndim == 4 else scene.observed, np.float32)


def rows(scenes: list[SceneFolder]) -> Iterator[list[str]]:
    yield ["", *(f"`{scene.name}`" for scene in scenes)]
    whole = [Run(scene, recorded(scene)) for scene in scenes]
    for name, damage in DAMAGES.items():
        cells = []
        for scene, reference in zip(scenes, whole, strict=True):
            stack, truth, valid = damage(recorded(scene), scene.truth)
            run = Run(scene, stack)
            before, after = (
                score([(each * valid, np.where(valid, image, 0))])
                for each, image in ((scene.truth, reference.image), (truth, run.image))
            )
            light = after.intensity_ratio / before.intensity_ratio
            cells.append(f"{before.snr_db - after.snr_db:.1f}, ×{light:.2f}" + " (warned)" * bool(run.warnings))
        yield [name, *cells]
    yield ["warnings with no damage", *(str(run.warnings) for run in whole)]
    for name, part in (("looking for damage", "screen"), ("the last check", "measure")):
        yield [f"time of {name}", *(f"{run.seconds[part] / run.seconds['all']:.1%}" for run in whole)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path, metavar="SCENE_FOLDER")
    folders = parser.parse_args().folders
    with tempfile.TemporaryDirectory() as scratch:
        folders = folders or [write_scene(Path(scratch, name), design) for name, design in DESIGNS.items()]
        print_table("dB lost, and the light against the undamaged result's", rows(list(map(SceneFolder, folders))))


if __name__ == "__main__":
    main()
