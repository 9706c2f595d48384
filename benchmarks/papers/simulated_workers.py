"""Run the solvers of `restore` on more workers than there are cores, by a simulated clock.

The solver, its schedule and its steps are real, and only the processes are replaced. A step is computed at once, from
x as it then is, and its result is held back for one unit of time and the worker's delay. So a run is the same on any
machine. The master and its messages take no time, and the workers do not compete for memory.
"""

import heapq
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from restore.workers.memory import Segment
from restore.workers.serve import Task
from restore.workers.sharing import opened


class SimulatedGroup:
    """Worker i freezes after each step for a time that is uniform in [0, delays[i]]."""

    def __init__(self, count: int, threads: int, delays: Sequence[float] = ()) -> None:
        self._delays = [*delays, *[0.0] * count]
        self._random = np.random.default_rng(0)
        self._pending: list[tuple[float, int, Any]] = []
        self.now = 0.0
        # The processor time that each step really took.
        self.step_seconds: list[float] = []

    def begin(self, segments: Sequence[Segment], warm_up: Task, expected_seconds: float) -> None:
        self.shared = [opened(segment.memory) for segment in segments]

    def send(self, number: int, task: Task) -> None:
        began, done = time.thread_time(), self.now + 1 + self._random.uniform(0, self._delays[number])
        heapq.heappush(self._pending, (done, number, task(*self.shared)))
        self.step_seconds.append(time.thread_time() - began)

    def receive(self) -> tuple[int, Any]:
        self.now, number, result = heapq.heappop(self._pending)
        return number, result

    def close(self) -> None:
        self.shared = []
