"""What damage to a stack costs, and whether it gets a warning.

    python -m benchmarks.damage SCENE_FOLDER ...

The scenes are the Gaussian ones of benchmarks.scenes. `restore` gets the true kernels.
"""

import argparse
import logging
from collections.abc import Callable, Iterator
from logging.handlers import BufferingHandler

import numpy as np
import tifffile
from scipy import ndimage

import restore
from benchmarks.scenes import SceneFolder
from benchmarks.tables import print_table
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


def restored(scene: SceneFolder, stack: Array) -> tuple[Array, bool]:
    """The image, and whether a warning came with it."""
    logging.root.addHandler(log := BufferingHandler(capacity=1000))
    image = restore.deconvolve(stack, tifffile.imread(scene.kernels_path), voxel_um=scene.facts["voxel_um"])
    logging.root.removeHandler(log)
    return image, any(record.levelno >= logging.WARNING for record in log.buffer)


def rows(scenes: list[SceneFolder]) -> Iterator[list[str]]:
    yield ["scene", "no damage", *DAMAGES]
    for scene in scenes:
        recorded = np.asarray(scene.observed[:, 0] if scene.observed.ndim == 4 else scene.observed, np.float32)
        reference, warned = restored(scene, recorded)
        cells = [f"`{scene.name}`", "warned" if warned else "no warning"]
        for damage in DAMAGES.values():
            stack, truth, valid = damage(recorded, scene.truth)
            image, warned = restored(scene, stack)
            before = score([(scene.truth * valid, np.where(valid, reference, 0))])
            after = score([(truth * valid, np.where(valid, image, 0))])
            light = after.intensity_ratio / before.intensity_ratio
            cells.append(f"{before.snr_db - after.snr_db:.1f}, ×{light:.2f}" + " (warned)" * warned)
        yield cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenes", nargs="+", type=SceneFolder, metavar="SCENE_FOLDER")
    print_table("dB lost, and the light against the undamaged result's", rows(parser.parse_args().scenes))


if __name__ == "__main__":
    main()
