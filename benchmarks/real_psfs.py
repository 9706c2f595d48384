"""Time and peak memory with a PSF file from beads, beside Deconwolf in the same run.

    python benchmarks/real_psfs.py SCENE_FOLDER [--rows ROW ...] [--peer-iterations N] [--repeats N]

The scene is one with a beads.tif. Its stack is mirrored to three times its width and height, and scored on the part
that was not mirrored. Commands take turns, and each one's fastest run counts. Run nothing else meanwhile.
"""

import math
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import peers
import tifffile
from processes import Run, fewest, installed, measure, race_parser, restore_command, summary_of
from quality import print_table
from resident import follow
from scenes import BEAD_DIAMETER_UM, SceneFolder, write_stack

from restore.arrays import Array, Shape
from restore.simulation.alignment import aligned
from restore.simulation.scores import score
from restore.stacks import StackInfo, create_stack

Rows = Iterator[list[str]]
_BATCH, _BATCH_SHAPE = 50, (16, 64, 64)
_LARGE_SHAPE, _LARGE_MEMORY = (100, 2048, 2048), "4GB"


class Race:
    """Each row is a method that yields lines of the table; its docstring is its help."""

    def __init__(self, scene: SceneFolder, scratch: Path, repeats: int, peer_iterations: int | None) -> None:
        self.scene, self.scratch, self.repeats, self._asked_iterations = scene, scratch, repeats, peer_iterations
        self.psf, self.output = scratch / "psf.json", scratch / "result.tif"
        measure([installed("psf-fit"), scene.path / "beads.tif", "--bead-diameter", BEAD_DIAMETER_UM, "-o", self.psf])
        planes, rows, columns = self.small = scene.truth.shape
        self.wide = planes, 3 * rows, 3 * columns

    def whole(self) -> Rows:
        """the default run, against Deconwolf at its best"""
        yield from self._against_deconwolf(self.wide, "defaults")

    def overtake(self) -> Rows:
        """stopped as soon as it passes Deconwolf's best SNR"""
        goal = self._peers_best[0]

        def passes(iterations: int) -> bool:
            measure(self._ours(self.small, "--max-iterations", iterations))
            return self._snr_db(tifffile.imread(self.output)) > goal

        if not (needed := fewest(passes)):
            sys.exit(f"mmrestore does not pass Deconwolf's {goal:.2f} dB")
        yield from self._against_deconwolf(self.wide, f"past {goal:.2f} dB", "--max-iterations", needed)

    def unmirrored(self) -> Rows:
        """the scene as it is, where start-up counts"""
        yield from self._against_deconwolf(self.small, "defaults")

    def size(self) -> Rows:
        """time per voxel at ten times the size"""
        larger = self.wide[0], *(round(side * math.sqrt(10)) for side in self.wide[1:])
        base = self._fastest([self._ours(self.wide)])[0].seconds, summary_of(self.output)["seconds"]
        run = measure(self._ours(larger))
        whole, solve = np.divide((run.seconds, summary_of(self.output)["seconds"]), base) / 10
        yield self._line(
            larger, "ten times the size", run, f"{whole:.2f} times the time a voxel; the solve {solve:.2f}"
        )

    def cores(self) -> Rows:
        """two cores against one"""
        runs, solves = {1: [], 2: []}, {1: [], 2: []}
        for _ in range(self.repeats):
            for count in runs:
                runs[count].append(measure(self._ours(self.wide, "--workers", count)))
                solves[count].append(summary_of(self.output)["seconds"])
        one, two = (min(each, key=lambda run: run.seconds) for each in runs.values())
        gains = f"{one.seconds / two.seconds:.2f} times as fast as one; the solve {min(solves[1]) / min(solves[2]):.2f}"
        yield self._line(self.wide, "two cores", two, gains)

    def batch(self) -> Rows:
        """fifty small crops in one command, against the middling one of five alone"""
        random, paths = np.random.default_rng(0), [self.scratch / f"crop{number}.tif" for number in range(_BATCH)]
        top, voxel_um = (self.small[0] - _BATCH_SHAPE[0]) // 2, self.scene.facts["voxel_um"]
        for path in paths:
            corner = top, *random.integers(np.subtract(self.small, _BATCH_SHAPE)[1:] + 1)
            region = tuple(slice(start, start + size) for start, size in zip(corner, _BATCH_SHAPE, strict=True))
            write_stack(path, [self.scene.observed[region]], voxel_um)
        options = "--psf", self.psf, "--depth-offset", top * voxel_um[0], "--overwrite"
        commands = [[installed("restore"), *each, *options] for each in (*zip(paths[:5]), paths)]
        *alone, many = self._fastest(commands)
        ratio = many.seconds / float(np.median([run.seconds for run in alone]))
        yield self._line(_BATCH_SHAPE, f"{_BATCH} stacks", many, f"{ratio:.1f} times one", scored=False)

    def blocks(self) -> Rows:
        """`bd3mg` on two worker processes, against the default"""
        usual = self._fastest([self._ours(self.wide)])[0]
        run = Run(*follow(self._ours(self.wide, "--backend", "bd3mg", "--workers", 2, "--quiet")), "")
        yield self._line(self.wide, "`bd3mg`", run, f"{run.seconds / usual.seconds:.1f} times the default")

    def large(self) -> Rows:
        """100×2048×2048 with --memory 4GB; it takes minutes, and 5 GB of disk"""
        run = Run(*follow(self._ours(_LARGE_SHAPE, "--memory", _LARGE_MEMORY)), "")
        tiles = summary_of(self.output)["stacks"][0]["channels"][0]["volumes"][0]["tiles"]
        yield self._line(_LARGE_SHAPE, f"`--memory {_LARGE_MEMORY}`", run, f"{tiles} tiles", scored=False)

    @cached_property
    def _peers_best(self) -> tuple[float, int]:
        if not shutil.which("dw"):
            sys.exit("this row needs Deconwolf's `dw` on the PATH")
        return peers.stopped_by_the_truth(peers.deconwolf(self.scene.light, self.scene.psf), self._snr_db)

    def _against_deconwolf(self, shape: Shape, what: str, *options: object) -> Rows:
        iterations = self._asked_iterations or self._peers_best[1]
        light = np.pad(self.scene.light, [(0, extra) for extra in np.subtract(shape, self.small)], "symmetric")
        inputs = peers.write_inputs(light, self.scene.psf, self.scratch)
        command = peers.deconwolf_command(*inputs, self.scratch / "peer.tif", iterations)
        theirs, ours = self._fastest([command, self._ours(shape, *options)])
        yield self._line(shape, f"Deconwolf, {iterations} iterations", theirs, "", scored=False)
        yield self._line(shape, what, ours, f"{ours.seconds / theirs.seconds:.2f} of Deconwolf")

    def _fastest(self, commands: Sequence[Sequence[object]]) -> list[Run]:
        """The first turn fills the caches: our machine code, Deconwolf's FFT plans."""
        turns = [list(map(measure, commands)) for _ in range(self.repeats + 1)][1:]
        return [min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True)]

    def _ours(self, shape: Shape, *options: object) -> list[object]:
        path = self.scratch / f"{_by(shape)}.tif"
        if not path.exists():
            # Along Z without the face itself, since a plane that comes twice is taken for damage.
            ways = zip(self.small, shape, ("reflect", "symmetric", "symmetric"), strict=True)
            z, y, x = (np.pad(np.arange(length), (0, size - length), way) for length, size, way in ways)
            info = StackInfo(shape=shape, voxel_um=tuple(self.scene.facts["voxel_um"]))
            with create_stack(path, info, dtype="uint16") as writer:
                for index, plane in enumerate(self.scene.observed[z]):
                    writer.write(plane[None, y][:, :, x], 0, corner=(index, 0, 0))
        return restore_command(path, self.output, "--psf", self.psf, *options)

    def _snr_db(self, estimate: Array) -> float:
        return score([(self.scene.truth, aligned(self.scene.truth, estimate[tuple(map(slice, self.small))]))]).snr_db

    def _line(self, shape: Shape, what: str, run: Run, ratio: str, scored: bool = True) -> list[str]:
        memory = f"{run.peak_bytes / 1e6:.0f}", f"{run.peak_bytes / math.prod(shape):.0f}"
        if scored:
            what += f", {summary_of(self.output)['iterations']} iterations"
        snr = f"{self._snr_db(tifffile.imread(self.output)):.2f}" if scored else ""
        return [_by(shape), what, f"{run.seconds:.2f}", *memory, snr, ratio]


ROWS: dict[str, Callable[[Race], Rows]] = {
    row.__name__: row
    for row in (Race.whole, Race.overtake, Race.unmirrored, Race.size, Race.cores, Race.batch, Race.blocks, Race.large)
}


def _by(shape: Shape) -> str:
    return "×".join(map(str, shape))


def _table(race: Race, rows: Sequence[str]) -> Rows:
    yield ["stack", "run", "seconds", "peak MB", "bytes a voxel", "SNR in dB", "ratio"]
    for row in rows:
        yield from ROWS[row](race)


def main() -> None:
    parser = race_parser(__doc__, ROWS, only_if_asked="large")
    parser.add_argument("folder", type=Path, metavar="SCENE_FOLDER")
    parser.add_argument("--peer-iterations", type=int, help="by default, those that give Deconwolf's best image")
    arguments = parser.parse_args()
    if not (arguments.folder / "beads.tif").exists():
        parser.error(f"{arguments.folder} has no beads.tif; give one of the diffraction scenes that scenes.py writes")
    with tempfile.TemporaryDirectory() as scratch:
        race = Race(SceneFolder(arguments.folder), Path(scratch), max(arguments.repeats, 1), arguments.peer_iterations)
        print_table(race.scene.name, _table(race, arguments.rows))


if __name__ == "__main__":
    main()
