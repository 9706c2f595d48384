"""Tables 5.1 and 5.2 and Figure 5.5 of Fest (2023), on SIMULATED workers (see simulated_workers.py).

    python -m benchmarks.papers.thesis_parallel {algorithms,delays,scaling} [--truth TIFF] [--tiny]

Every run starts from zero with a plane a block, and stops on the change of a whole pass. Its time is counted in steps.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.papers import thesis_scene
from benchmarks.papers.simulated_workers import SimulatedGroup
from benchmarks.papers.thesis_scene import Scene
from restore.compute import threads
from restore.research.backends.abgd import ABGD
from restore.research.backends.bd3mg import BD3MG
from restore.research.backends.bp3mg import BP3MG
from restore.research.steps.block_step import Report, gradient_step
from restore.research.steps.layout import Layout, slabs
from restore.research.steps.master import Master
from restore.solvers.driver import drive
from restore.solvers.three_mg import ThreeMG
from restore.workers.serve import Task

# Enough for all but the damped `bd3mg` and the unstable `abgd`, which no affordable number would settle.
MOST_PASSES = 80
# Planes are cut to these sides so that a table takes minutes. The simulated clock needs no large ones.
TIMED_SIDE, SIDE = 128, 64
# The thesis's step. A round of its BP3MG waits 1/2 s on average in scenario I and 11/12 s in III, and the runs take
# 623 s and 753 s. This value fits both, and predicts 704 s for its 708 s in scenario II.
STEP_SECONDS = 1.5
# The longest delay of each slowed worker, in seconds.
SCENARIOS = {"none": [], "I": [1.0], "II": [1.0] * 3 + [0.5] * 3 + [0.25] * 3, "III": [1.0] * 11, "I, 5 s": [5.0]}


class ThesisStepABGD(ABGD):
    def task(self, block: int) -> Task:
        """μ = 0.99 / (1 + κ + 2λ/δ + 2κ)."""
        weights = thesis_scene.SETTINGS
        return partial(gradient_step, block, (1 + 3 * weights.kappa + 2 * weights.lambda_ / weights.delta) / 0.99)


class MemorylessBP3MG(BP3MG):
    """The synchronous master in the authors' program marks every plane as new after each step."""

    def apply(self, block: int, report: Report, length: float = 1.0) -> None:
        super().apply(block, report, length)
        self.slots[block].whole[0] = False


SOLVERS: dict[str, Callable[..., Master]] = {
    "abgd, thesis's step": partial(ThesisStepABGD, variant="published"),
    "abgd published": partial(ABGD, variant="published"),
    "bd3mg published": partial(BD3MG, variant="published"),
    "bp3mg published": partial(BP3MG, variant="published"),
    "bp3mg, no memory": partial(MemorylessBP3MG, variant="published"),
    "bd3mg undamped": partial(BD3MG, variant="published-undamped"),
    "bd3mg undamped, no τ": partial(BD3MG, variant="published-undamped", max_delay=10**6),
    "bp3mg fast": BP3MG,
    "bd3mg fast": BD3MG,
}


@dataclass(frozen=True)
class Run:
    snr_db: float
    objective: float
    passes: int
    # By the simulated clock, in steps.
    time: float
    # Processor time for each step: the worker's, and the master's.
    step_seconds: float
    master_seconds: float


def simulate(scene: Scene, name: str, tol: float, workers: int = 11, delays: Sequence[float] = ()) -> Run:
    layout, start_group = Layout(slabs(len(scene.truth), 0, 1), workers), partial(SimulatedGroup, delays=delays)
    with threads.limited_to(1):
        solver = SOLVERS[name](scene.problem(), layout=layout, start_group=start_group)
        began, steps = time.thread_time(), solver.group.step_seconds
        statistics = drive(solver, tol, MOST_PASSES)
    seconds = float(np.mean(steps)), (time.thread_time() - began - sum(steps)) / len(steps)
    return Run(scene.snr_db(solver.problem.x), statistics.objective, statistics.iterations, solver.group.now, *seconds)


def algorithms(scene: Scene, tol: float = 1e-3) -> None:
    """Table 5.1. Seconds are the simulated time times the processor time of a step; the gain is over 3MG."""
    scene = scene.resized(len(scene.truth), TIMED_SIDE)
    with threads.limited_to(1):
        drive(ThreeMG(scene.problem()), 0, 1)  # loads the compiled loops
        solver, began = ThreeMG(scene.problem(), variant="published"), time.thread_time()
        statistics = drive(solver, tol, MOST_PASSES)
    alone, snr_db = time.thread_time() - began, scene.snr_db(solver.problem.x)
    print(f"observed: {scene.snr_db(scene.observed):.2f} dB\n{'':20}    dB objective passes seconds gain  master/step")
    print(f"{'3mg published':20} {snr_db:5.2f} {statistics.objective:9.1f} {statistics.iterations:6} {alone:7.2f}")
    for name in [name for name in SOLVERS if ", no " not in name]:
        run = simulate(scene, name, tol)
        seconds = run.time * run.step_seconds
        print(
            f"{name:20} {run.snr_db:5.2f} {run.objective:9.1f} {run.passes:6} {seconds:7.2f} {alone / seconds:4.2f} "
            f"{run.master_seconds / run.step_seconds:12.2f}"
        )


def delays(scene: Scene, tol: float = 5e-4) -> None:
    """Table 5.2."""
    scene = scene.resized(len(scene.truth), SIDE)
    print(f"{'time (passes)':20}", *(f"{scenario:>9}" for scenario in SCENARIOS), " highest objective")
    for name in [name for name in SOLVERS if not name.startswith(("abgd", "bd3mg published"))]:
        runs = [simulate(scene, name, tol, delays=np.divide(each, STEP_SECONDS)) for each in SCENARIOS.values()]
        cells = (f"{run.time:4.0f} ({run.passes:2})" for run in runs)
        print(f"{name:20}", *cells, f"{max(run.objective for run in runs):9.3f}")


def scaling(scene: Scene, tol: float = 1e-3, counts: Sequence[int] = (1, 4, 8, 16, 30)) -> None:
    """Figure 5.5, whose stack has 154 planes for the 57 of the tables."""
    scene = scene.resized(len(scene.truth) * 154 // 57, SIDE)
    print(f"{'speed-up (passes)':20}", *(f"{count:9}" for count in counts))
    for name in ("bd3mg undamped", "bd3mg undamped, no τ", "bd3mg fast"):
        runs = [simulate(scene, name, tol, min(count, len(scene.truth))) for count in counts]
        print(f"{name:20}", *(f"{runs[0].time / run.time:4.1f} ({run.passes:2})" for run in runs))


if __name__ == "__main__":
    parser, tables = thesis_scene.parser(__doc__), {table.__name__: table for table in (algorithms, delays, scaling)}
    parser.add_argument("table", choices=tables)
    given = parser.parse_args()
    tables[given.table](thesis_scene.load(given.truth, given.tiny))
