"""What the worker processes give and cost, on the thesis's task. Run nothing else on the machine meanwhile.

    python -m benchmarks.workers [SCENE_FOLDER] [--tiny]

Prints BD3MG's gain from a second worker, the time of the whole command, and the array memory of eight workers.
"""

import tempfile
import tracemalloc
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import tifffile

from benchmarks.papers import thesis_runs, thesis_scene
from benchmarks.papers.thesis_scene import Scene
from benchmarks.processes import measure, restore_command
from benchmarks.unit import unit_seconds
from restore.solvers.backends.bd3mg import BD3MG
from restore.solvers.driver import drive
from restore.workers.crew import Crew
from restore.workers.layout import Layout, plan
from restore.workers.memory import Segment
from restore.workers.serve import Task

_TOL = 1e-3
_REPEATS = 3


class WeighedCrew(Crew):
    """Knows the size of the shared memory, and the most that each worker has allocated."""

    def begin(self, segments: Sequence[Segment], rehearsal: Task, expected_seconds: float) -> None:
        super().begin(segments, partial(_traced, rehearsal), expected_seconds)
        self.shared_bytes = sum(segment.size for segment in segments)
        self.peaks: dict[int, int] = {}

    def send(self, number: int, task: Task) -> None:
        super().send(number, partial(_weighed, task))

    def receive(self) -> tuple[int, Any]:
        number, (result, self.peaks[number]) = super().receive()
        return number, result

    def close(self) -> None:
        # Tracing would slow them in their next job.
        while self.workers:
            self.workers.pop().stop()


def _traced(rehearsal: Task, *shared: object) -> None:
    tracemalloc.start()
    rehearsal(*shared)


def _weighed(task: Task, *shared: object) -> tuple[Any, int]:
    return task(*shared), tracemalloc.get_traced_memory()[1]


def array_bytes(scene: Scene, layout: Layout) -> int:
    """While solving: the stack as it was read, what the master holds, the shared memory, and every worker's peak."""
    held = []
    tracemalloc.start()
    try:
        solver = BD3MG(scene.problem(), layout=layout, hire=WeighedCrew)
        drive(solver, 0, 2, lambda _: held.append(tracemalloc.get_traced_memory()[0]))
    finally:
        tracemalloc.stop()
    return scene.observed.nbytes + max(held) + solver.crew.shared_bytes + sum(solver.crew.peaks.values())


def layout_for(scene: Scene, cores: int, block_planes: int | None = None) -> Layout:
    return plan(len(scene.observed), scene.kernels.shape[1] - 1, cores, block_planes)


def speed(scene: Scene, repeats: int = _REPEATS) -> float:
    runs = [
        [thesis_runs.on_processes(scene, BD3MG, layout_for(scene, cores), _TOL).seconds for cores in (1, 2)]
        for _ in range(repeats)
    ]
    one, two = map(min, zip(*runs, strict=True))
    print(f"solve to {_TOL}: {one:.2f} s with one worker, {two:.2f} s with two, {one / two:.2f} times as fast")
    return one / two


def command(scene: Scene) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = {"observed": scene.observed, "kernels": scene.kernels, "psf": scene.kernels[len(scene.kernels) // 2]}
        for stem, array in files.items():
            tifffile.imwrite(folder / f"{stem}.tif", array, photometric="minisblack")
        options = "--psf", folder / "kernels.tif", "--objective", "published", "--bounds", "0,1", "--tol", _TOL
        words = restore_command(folder / "observed.tif", folder / "result.tif", *options, "--backend", "bd3mg")
        seconds, unit = measure([*words, "--workers", 2], _REPEATS).seconds, unit_seconds(folder)
    print(f"whole command with two workers: {seconds:.2f} s = {seconds / unit:.1f} B, with B = {unit:.3f} s")
    return seconds / unit


def memory(scene: Scene, cases: Sequence[tuple[int, int | None]]) -> list[float]:
    """Each case is a number of planes and a value of --block-planes. The layouts are those for 1 and for 8 cores."""
    ratios = []
    for planes, block_planes in cases:
        stack = scene if planes == len(scene.observed) else scene.deepened(planes)
        layouts = [layout_for(stack, cores, block_planes) for cores in (1, 8)]
        one, eight = (array_bytes(stack, layout) for layout in layouts)
        ratios.append(eight / one)
        print(
            f"arrays for {planes} planes in {len(layouts[1].blocks)} blocks: {one / 1e6:.0f} MB with one worker, "
            f"{eight / 1e6:.0f} MB with {layouts[1].processes} × {layouts[1].threads} threads, {eight / one:.2f} times"
        )
    return ratios


def run(tiny: bool, folder: Path | None = None) -> list[float]:
    scene = thesis_scene.load(folder, tiny)
    planes = len(scene.observed)
    if tiny:
        return [speed(scene, repeats=1), *memory(scene, [(planes, None)])]
    return [speed(scene), command(scene), *memory(scene, [(planes, None), (planes, 1), (planes, 3), (290, None)])]


if __name__ == "__main__":
    # Under its own name: workers never import the main script, so they could not find its tasks there.
    import_module("benchmarks.workers").run(**thesis_scene.arguments(__doc__))
