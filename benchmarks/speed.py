"""The time and peak memory of `restore` with a PSF file from beads, beside Deconwolf in the same run.

    python -m benchmarks.speed SCENE_FOLDER [--rows ROW ...] [--peer-iterations N] [--repeats N]

The scene is one with a beads.tif. Its stack is mirrored to three times its width and height. Commands take turns as
whole processes, and each one's fastest run counts. Run nothing else meanwhile.
"""

import argparse
import bisect
import itertools
import math
import tempfile
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import tifffile

from benchmarks import peers
from benchmarks.processes import Run, fastest, installed, measure, processor, restore_command, summary_of
from benchmarks.scenes import SceneFolder, write_stack
from benchmarks.tables import print_table
from restore.arrays import Shape
from restore.simulation.scores import score

Rows = Iterator[list[str]]
_BATCH, _BATCH_SHAPE = 50, (16, 64, 64)


class Race:
    """Each public method yields rows of the table, and its docstring is its help."""

    def __init__(self, scene: SceneFolder, scratch: Path, repeats: int, peer_iterations: int | None) -> None:
        self.scene, self.scratch, self.repeats, self._asked_iterations = scene, scratch, repeats, peer_iterations
        self.psf, self.output = scene.fit_beads(scratch), scratch / "result.tif"
        planes, rows, columns = self.small = scene.truth.shape
        self.wide = planes, 3 * rows, 3 * columns

    def whole(self) -> Rows:
        """the default run, against Deconwolf at its best"""
        yield from self._against_deconwolf(self.wide)

    def overtake(self) -> Rows:
        """stopped as soon as it passes Deconwolf's best SNR"""

        def passes(iterations: int) -> bool:
            measure(self._ours(self.small, "--max-iterations", iterations))
            return self.scene.score(self.output).snr_db > self._peers_best[0]

        if not passes(peers.MOST_ITERATIONS):
            raise SystemExit(f"mmrestore does not pass Deconwolf's {self._peers_best[0]:.2f} dB")
        needed = bisect.bisect(range(summary_of(self.output)["iterations"]), False, lo=1, key=passes)
        yield from self._against_deconwolf(self.wide, "--max-iterations", needed)

    def small_stack(self) -> Rows:
        """the scene as it is, where start-up counts"""
        yield from self._against_deconwolf(self.small)

    def size(self) -> Rows:
        """the time a voxel at ten times the size"""
        larger = self.wide[0], *(round(side * math.sqrt(10)) for side in self.wide[1:])
        usual, run = *self._fastest([self._ours(self.wide)]), measure(self._ours(larger))
        yield _row(larger, "ten times the size", run, f"{run.seconds / usual.seconds / 10:.2f} times the time a voxel")

    def large(self) -> Rows:
        """100×2048×2048 within 4 GB, which takes minutes"""
        run = measure(self._ours(shape := (100, 2048, 2048), "--memory", "4GB"))
        yield _row(shape, f"{summary_of(self.output)['iterations']} iterations", run, "in tiles")

    def cores(self) -> Rows:
        """two cores against one"""
        one, two = self._fastest([self._ours(self.wide, "--workers", count) for count in (1, 2)])
        yield _row(self.wide, "two cores", two, f"{one.seconds / two.seconds:.2f} times as fast as one")

    def batch(self) -> Rows:
        """fifty small crops in one command, against the middling one of five alone"""
        random, paths = np.random.default_rng(0), [self.scratch / f"crop{number}.tif" for number in range(_BATCH)]
        top, voxel_um = (self.small[0] - _BATCH_SHAPE[0]) // 2, self.scene.facts["voxel_um"]
        for path in paths:
            corner = top, *random.integers(np.subtract(self.small, _BATCH_SHAPE)[1:] + 1)
            region = tuple(slice(start, start + size) for start, size in zip(corner, _BATCH_SHAPE, strict=True))
            write_stack(path, [self.scene.observed[region]], voxel_um)
        options = "--psf", self.psf, "--depth-offset", top * voxel_um[0], "--overwrite"
        *alone, many = self._fastest([[installed("restore"), *each, *options] for each in (*zip(paths[:5]), paths)])
        ratio = many.seconds / float(np.median([run.seconds for run in alone]))
        yield _row(_BATCH_SHAPE, f"{_BATCH} stacks", many, f"{ratio:.1f} times one")

    def preview(self) -> Rows:
        """a sixteenth of the stack with its calibration, against the whole with the same"""
        whole, kept, part = self._ours(self.wide), self.scratch / "calibration.json", self.scratch / "part.tif"
        measure([*whole, "--save-calibration", kept])
        top, rows = self.wide[1] // 3, self.wide[1] // 4
        region = "--region", f"1-,{top + 1}-{top + rows},{top + 1}-{top + rows}"
        commands = [restore_command(whole[1], output, "--calibration", kept) for output in (self.output, part)]
        usual, run = self._fastest([commands[0], [*commands[1], *region]])
        expected = tifffile.imread(self.output)[:, top : top + rows, top : top + rows]
        agreement = f"agrees to {score([(expected, tifffile.imread(part))]).snr_db:.0f} dB"
        yield _row(expected.shape, "a region", run, f"{run.seconds / usual.seconds:.2f} of the whole; {agreement}")

    def first_run(self) -> Rows:
        """the very first run, which compiles"""
        [warm] = self._fastest([self._ours(self.small)])
        cold = measure(self._ours(self.small), environment={"NUMBA_CACHE_DIR": str(self.scratch / "empty_cache")})
        yield _row(self.small, "first run", cold, f"{cold.seconds - warm.seconds:.0f} s more than later ones")

    @cached_property
    def _peers_best(self) -> tuple[float, int]:
        estimates = peers.deconwolf(self.scene.light, self.scene.psf)
        return peers.stopped_by_the_truth(estimates, lambda estimate: self.scene.score(estimate).snr_db)

    def _against_deconwolf(self, shape: Shape, *options: object) -> Rows:
        iterations = self._asked_iterations or self._peers_best[1]
        inputs = peers.write_inputs(self._mirrored(self.scene.light, shape), self.scene.psf, self.scratch)
        command = peers.deconwolf_command(*inputs, self.scratch / "peer.tif", iterations)
        theirs, ours = self._fastest([command, self._ours(shape, *options)])
        yield _row(shape, f"Deconwolf, {iterations} iterations", theirs, "")
        ratio = f"{ours.seconds / theirs.seconds:.2f} of Deconwolf's time"
        yield _row(shape, f"mmrestore, {summary_of(self.output)['iterations']} iterations", ours, ratio)

    def _fastest(self, commands: Sequence[Sequence[object]]) -> list[Run]:
        return fastest(commands, self.repeats)

    def _ours(self, shape: Shape, *options: object) -> list[object]:
        path = self.scratch / f"{math.prod(shape)}_voxels.tif"
        write_stack(path, [self._mirrored(self.scene.observed, shape)], self.scene.facts["voxel_um"])
        return restore_command(path, self.output, "--psf", self.psf, *options)

    def _mirrored(self, volume: np.ndarray, shape: Shape) -> np.ndarray:
        return np.pad(volume, [(0, extra) for extra in np.subtract(shape, self.small)], "symmetric")


def _row(shape: Shape, what: str, run: Run, comparison: str) -> list[str]:
    memory = f"{run.peak_bytes / 1e6:.0f}", f"{run.peak_bytes / math.prod(shape):.0f}"
    return ["×".join(map(str, shape)), what, f"{run.seconds:.2f}", *memory, comparison]


def main() -> None:
    rows = {name: method for name, method in vars(Race).items() if not name.startswith("_")}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scene", type=SceneFolder, metavar="SCENE_FOLDER")
    meanings = "; ".join(f"{name}: {method.__doc__}" for name, method in rows.items())
    parser.add_argument("--rows", nargs="+", choices=rows, default=list(rows), metavar="ROW", help=meanings)
    parser.add_argument("--peer-iterations", type=int, help="by default, those that give Deconwolf's best image")
    parser.add_argument("--repeats", type=int, default=3, help="timed runs of each command")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        race = Race(arguments.scene, Path(scratch), arguments.repeats, arguments.peer_iterations)
        heading = ["stack", "run", "seconds", "peak MB", "bytes a voxel", "comparison"]
        lines = itertools.chain([heading], *(rows[name](race) for name in arguments.rows))
        print_table(f"{race.scene.name} on {processor()}", lines)


if __name__ == "__main__":
    main()
