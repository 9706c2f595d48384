"""Time, peak memory and SNR of whole processes, run in turn on the same stack and cores.

    python benchmarks/race.py [SCENE_FOLDER ...] [--rows ROW ...] [--repeats N]

Each row runs on each scene; with no folder, on the first scene of scenes.py. B is the time of one iteration of
scikit-image's Richardson-Lucy on the scene, measured in this run. Run nothing else on the machine meanwhile.
"""

import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import peers
import tifffile
from iteration import iteration_seconds
from processes import MOST_ITERATIONS, Run, fewest, installed, measure, race_parser, restore_command, summary_of
from quality import print_table
from scenes import DESIGNS, SceneFolder, write_scene, write_stack
from unit import unit_seconds

Rows = Iterator[list[str]]
_PEER_ITERATIONS = 10  # RedLionfish's default, and about what Deconwolf stops at


class Race:
    """One scene's rows. Each is a method that yields lines of the table; its docstring is its help."""

    def __init__(self, scene: SceneFolder, scratch: Path, repeats: int) -> None:
        self.scene, self.scratch, self.repeats = scene, scratch, repeats
        self.stack, self.output = scene.path / "observed.tif", scratch / "result.tif"

    def peers(self) -> Rows:
        """scikit-image and RedLionfish at 10 iterations, and Deconwolf's default run"""
        for name in peers.installed_processes():
            command = [sys.executable, peers.__file__, name, *self._peer_inputs, self.output, _PEER_ITERATIONS]
            yield self._line(f"{name}, {_PEER_ITERATIONS} iterations", measure(command, self.repeats))
        if shutil.which("dw"):
            yield self._line("Deconwolf, defaults", self._deconwolf())

    def iteration(self) -> Rows:
        """one iteration of the default objective"""
        seconds = iteration_seconds(self.scene.path)
        yield [self.scene.name, "one iteration", f"{seconds:.3f}", f"{seconds / self._unit:.2f}", "", "", ""]

    def default(self) -> Rows:
        """the whole default command, with its bead fit if the scene has beads"""
        yield self._line("mmrestore, defaults", self._restore(*self.scene.options))

    def overtake(self) -> Rows:
        """stopped as soon as it passes Deconwolf's best SNR, against Deconwolf's default and best runs"""
        if not shutil.which("dw"):
            print("the row `overtake` is left out: `dw` is not on the PATH", file=sys.stderr)
            return
        estimates = peers.deconwolf(self.scene.light, self.scene.psf)
        goal, count = peers.stopped_by_the_truth(estimates, lambda estimate: self.scene.score(estimate).snr_db)
        yield self._line("Deconwolf, defaults", usual := self._deconwolf())
        yield self._line(f"Deconwolf at its best, {count} iterations", best := self._deconwolf(count))
        options = self._options_with_a_psf_file()
        needed = fewest(lambda iterations: self._snr_after(iterations, options) > goal)
        run = self._restore(*options, "--max-iterations", needed or MOST_ITERATIONS)
        what = f"mmrestore past {goal:.2f} dB, {needed} iterations" if needed else f"mmrestore, NOT past {goal:.2f} dB"
        ratios = (
            f"{run.seconds / usual.seconds:.2f} of Deconwolf's default, {run.seconds / best.seconds:.2f} of its best"
        )
        yield self._line(what, run, ratios)

    def published(self) -> Rows:
        """the published objective to --tol 1e-3, for a scene with values from 0 to 1"""
        options = "--psf", self.scene.kernels_path, "--channel", 1, "--objective", "published", "--bounds", "0,1"
        yield self._line("published objective to 1e-3", self._restore(*options, "--tol", 1e-3))

    def cores(self) -> Rows:
        """solve time on two cores against one"""
        one, two = (self._solve_seconds(self.stack, *self.scene.options, "--workers", count) for count in (1, 2))
        yield [
            self.scene.name,
            "solve on two cores",
            *self._times(two),
            "",
            "",
            f"{one / two:.2f} times as fast as one",
        ]

    def size(self) -> Rows:
        """time per voxel with the stack mirrored to ten times its size"""
        small = self._restore(*self.scene.options)
        observed, large = self.scene.observed, self.scratch / "large.tif"
        channels = list(observed.swapaxes(0, 1)) if observed.ndim == 4 else [observed]
        margins = (0, 0), (0, observed.shape[-2]), (0, 4 * observed.shape[-1])
        write_stack(large, [np.pad(volume, margins, "symmetric") for volume in channels], self.scene.facts["voxel_um"])
        solve_small = summary_of(self.output)["seconds"]
        run = measure(restore_command(large, self.output, *self.scene.options))
        whole, solve = run.seconds / small.seconds / 10, summary_of(self.output)["seconds"] / solve_small / 10
        ratios = f"{whole:.2f} times the time per voxel; the solve alone {solve:.2f}"
        yield self._line("ten times the size", run, ratios, scored=False)

    def cold(self) -> Rows:
        """the very first run, which compiles"""
        warm = self._restore(*self.scene.options)
        with tempfile.TemporaryDirectory() as cache:
            command = restore_command(self.stack, self.output, *self.scene.options)
            run = measure(command, environment={"NUMBA_CACHE_DIR": cache})
        said = "says why" if "compiling" in run.messages else "does NOT say why"
        yield self._line("first run", run, f"{run.seconds - warm.seconds:.1f} s more, and {said}")

    @cached_property
    def _unit(self) -> float:
        return unit_seconds(self.scene.path)

    @cached_property
    def _peer_inputs(self) -> tuple[Path, Path]:
        return peers.write_inputs(self.scene.light, self.scene.psf, self.scratch)

    def _warm(self, command: list[object]) -> Run:
        """An untimed run first fills the caches: our machine code, Deconwolf's FFT plans."""
        measure(command)
        return measure(command, self.repeats)

    def _deconwolf(self, iterations: int | None = None) -> Run:
        return self._warm([*peers.deconwolf_command(*self._peer_inputs, self.output, iterations)])

    def _restore(self, *options: object) -> Run:
        return self._warm(restore_command(self.stack, self.output, *options))

    def _solve_seconds(self, stack: Path, *options: object) -> float:
        times = []
        for _ in range(self.repeats + 1):
            measure(restore_command(stack, self.output, *options))
            times.append(float(summary_of(self.output)["seconds"]))
        return min(times)

    def _options_with_a_psf_file(self) -> list[object]:
        if self.scene.observed.ndim == 3:
            return [*self.scene.options]
        psf = self.scratch / "psf.json"
        measure([installed("psf-fit"), self.stack, "--channel", 2, "-o", psf, "--overwrite"])
        return ["--psf", psf, "--channel", 1]

    def _snr_after(self, iterations: int, options: list[object]) -> float:
        measure(restore_command(self.stack, self.output, *options, "--max-iterations", iterations))
        return self.scene.score(self.output).snr_db

    def _times(self, seconds: float) -> list[str]:
        return [f"{seconds:.2f}", f"{seconds / self._unit:.1f}"]

    def _line(self, what: str, run: Run, ratio: str = "", scored: bool = True) -> list[str]:
        snr = f"{self.scene.score(tifffile.imread(self.output)).snr_db:.2f}" if scored else ""
        return [self.scene.name, what, *self._times(run.seconds), f"{run.peak_bytes / 1e6:.0f}", snr, ratio]


ROWS: dict[str, Callable[[Race], Rows]] = {
    row.__name__: row
    for row in (
        Race.peers,
        Race.iteration,
        Race.default,
        Race.overtake,
        Race.published,
        Race.cores,
        Race.size,
        Race.cold,
    )
}


def _table(folders: list[Path], rows: list[str], scratch: Path, repeats: int) -> Rows:
    yield ["scene", "run", "seconds", "B", "peak MB", "SNR in dB", "ratio"]
    for folder in folders:
        race = Race(SceneFolder(folder), scratch, repeats)
        for row in rows:
            yield from ROWS[row](race)


def main() -> None:
    parser = race_parser(__doc__, ROWS, only_if_asked="published")
    parser.add_argument("folders", nargs="*", type=Path, metavar="SCENE_FOLDER")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch, first = Path(name), next(iter(DESIGNS))
        folders = arguments.folders or [write_scene(scratch / first, DESIGNS[first])]
        print_table("Whole processes", _table(folders, arguments.rows, scratch, max(arguments.repeats, 1)))


if __name__ == "__main__":
    main()
