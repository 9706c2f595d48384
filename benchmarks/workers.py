"""What the worker processes give and cost, on the thesis's task. Run nothing else on the machine meanwhile.

    python -m benchmarks.workers [--truth TIFF] [--tiny]

Prints BD3MG's gain from a second worker, and the array memory on eight cores against one.
"""

import tracemalloc
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.papers import thesis_scene
from benchmarks.papers.thesis_scene import Scene
from restore.compute import threads
from restore.solvers.backends.bd3mg import BD3MG
from restore.solvers.driver import drive
from restore.workers.group import WorkerGroup
from restore.workers.layout import Layout, plan
from restore.workers.memory import Segment
from restore.workers.serve import Task

# That of the thesis's Table 5.1.
_TOL = 1e-3
# The median of these leaves out the first run, which starts the workers.
_REPEATS = 5


class WeighedGroup(WorkerGroup):
    """Knows the size of the shared memory, and the most that each worker has allocated."""

    def begin(self, segments: Sequence[Segment], warm_up: Task, expected_seconds: float) -> None:
        super().begin(segments, partial(_traced, warm_up), expected_seconds)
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


def _traced(warm_up: Task, *shared: object) -> None:
    tracemalloc.start()
    warm_up(*shared)


def _weighed(task: Task, *shared: object) -> tuple[Any, int]:
    return task(*shared), tracemalloc.get_traced_memory()[1]


def array_bytes(scene: Scene, layout: Layout) -> int:
    """While solving: the stack as it was read, what the master holds, the shared memory, and every worker's peak."""
    held = []
    tracemalloc.start()
    try:
        solver = BD3MG(scene.problem(), layout=layout, start_group=WeighedGroup)
        drive(solver, 0, 2, lambda _: held.append(tracemalloc.get_traced_memory()[0]))
    finally:
        tracemalloc.stop()
    return scene.observed.nbytes + max(held) + solver.group.shared_bytes + sum(solver.group.peaks.values())


def layout_for(scene: Scene, cores: int, block_planes: int | None = None) -> Layout:
    return plan(len(scene.observed), scene.kernels.shape[1] - 1, cores, block_planes)


def solve_seconds(scene: Scene, cores: int) -> float:
    with threads.limited_to(cores):
        return drive(BD3MG(scene.problem(), layout=layout_for(scene, cores)), _TOL, 100).seconds


def run(truth: Path | None, tiny: bool) -> None:
    scene = thesis_scene.load(truth, tiny)
    one, two = np.median([[solve_seconds(scene, cores) for cores in (1, 2)] for _ in range(_REPEATS)], axis=0)
    print(f"solve to {_TOL}: {one:.2f} s with one worker, {two:.2f} s with two, {one / two:.2f} times as fast")
    deep = scene.resized(5 * len(scene.truth), max(scene.truth.shape))
    for stack, block_planes in ((scene, None), (deep, None), (scene, 1)):
        layouts = [layout_for(stack, cores, block_planes) for cores in (1, 8)]
        one, eight = (array_bytes(stack, layout) for layout in layouts)
        print(
            f"arrays for {len(stack.truth)} planes in {len(layouts[1].blocks)} blocks: {one / 1e6:.0f} MB on one core, "
            f"{eight / 1e6:.0f} MB with {layouts[1].processes} × {layouts[1].threads} threads, {eight / one:.2f} times"
        )


if __name__ == "__main__":
    # Under its own name: workers never import the main script, so they could not find its tasks there.
    import_module("benchmarks.workers").run(**vars(thesis_scene.parser(__doc__).parse_args()))
