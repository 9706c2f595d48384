"""Run the shipped parallel solvers with slowed workers: on real processes, or on more cores than there are.

The simulation keeps the solver, its schedule and its steps, and replaces only the processes: each step is computed at
once from x as it then is, and its result is held back for the processor time that it took. The master has a core of
its own and is charged its processor time too. Messages are free and the cores do not compete for memory.
"""

import heapq
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.papers.thesis_scene import Scene
from restore.compute import threads
from restore.solvers.driver import drive
from restore.solvers.solver import Solver
from restore.solvers.steps.master import Master
from restore.workers.crew import Crew
from restore.workers.layout import Layout
from restore.workers.memory import Segment
from restore.workers.serve import Task
from restore.workers.sharing import opened

_MOST_PASSES = 1000


@dataclass(frozen=True)
class Result:
    snr_db: float
    objective: float
    error: float
    passes: int
    seconds: float
    # The mean time of a worker's step, where it is known.
    step_seconds: float | None = None


def _random_delays(longest_seconds: Sequence[float]) -> Callable[[int], float]:
    """For each worker, uniform between 0 and its entry; workers past the last entry are not delayed."""
    random = np.random.default_rng(0)
    return lambda worker: random.uniform(0, longest_seconds[worker]) if worker < len(longest_seconds) else 0.0


class SlowedCrew(Crew):
    def __init__(self, count: int, threads: int, delays: Sequence[float]) -> None:
        super().__init__(count, threads)
        self._delay = _random_delays(delays)

    def send(self, number: int, task: Task) -> None:
        super().send(number, partial(_late, task, self._delay(number)))


def _late(task: Task, seconds: float, *shared: object) -> Any:
    result = task(*shared)
    time.sleep(seconds)
    return result


class SimulatedCrew:
    def __init__(self, count: int, threads: int, delays: Sequence[float]) -> None:
        self._delay = _random_delays(delays)
        self._pending: list[tuple[float, int, Any]] = []
        self.step_seconds: list[float] = []
        self.now = 0.0

    def begin(self, segments: Sequence[Segment], rehearsal: Task, expected_seconds: float) -> None:
        self._shared = [opened(segment.memory) for segment in segments]
        self._mark = time.thread_time()

    def send(self, number: int, task: Task) -> None:
        self.now += self._lap()
        result = task(*self._shared)
        self.step_seconds.append(self._lap())
        heapq.heappush(self._pending, (self.now + self.step_seconds[-1] + self._delay(number), number, result))

    def receive(self) -> tuple[int, Any]:
        done, number, result = heapq.heappop(self._pending)
        self.now = max(self.now + self._lap(), done)
        return number, result

    def close(self) -> None:
        self._shared = []

    def _lap(self) -> float:
        began, self._mark = self._mark, time.thread_time()
        return self._mark - began


def on_one_thread(scene: Scene, kind: type[Solver], tol: float) -> Result:
    with threads.limited_to(1):
        solver = kind(scene.problem())
        began = time.thread_time()
        return _finish(scene, solver, tol, lambda: time.thread_time() - began)


def on_processes(scene: Scene, kind: type[Master], layout: Layout, tol: float, delays: Sequence[float] = ()) -> Result:
    with threads.limited_to(layout.processes * layout.threads):
        solver = kind(scene.problem(), layout=layout, hire=partial(SlowedCrew, delays=delays))
        began = time.perf_counter()
        return _finish(scene, solver, tol, lambda: time.perf_counter() - began)


def simulated(scene: Scene, kind: type[Master], layout: Layout, tol: float, delays: Sequence[float] = ()) -> Result:
    with threads.limited_to(1):
        solver = kind(scene.problem(), layout=layout, hire=partial(SimulatedCrew, delays=delays))
        return _finish(scene, solver, tol, lambda: solver.crew.now, solver.crew.step_seconds)


def _finish(
    scene: Scene, solver: Solver, tol: float, clock: Callable[[], float], step_seconds: Sequence[float] = ()
) -> Result:
    times = []
    statistics = drive(solver, tol, _MOST_PASSES, lambda _: times.append(clock()))
    x, mean_step = solver.problem.x, float(np.mean(step_seconds)) if step_seconds else None
    return Result(scene.snr_db(x), statistics.objective, scene.error(x), statistics.iterations, times[-1], mean_step)
