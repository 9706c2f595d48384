"""The workers of one solve. One that dies or hangs is replaced, and its task is done again."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any

from restore.errors import WorkError
from restore.workers import pool
from restore.workers.memory import Segment
from restore.workers.process import Worker
from restore.workers.serve import Failure, Task

logger = logging.getLogger(__name__)

# A worker may be killed by chance, but hardly three at one task.
_ATTEMPTS = 3
# How often the waiting master looks for hung workers: short beside the least time-out.
_TICK_SECONDS = 0.5


@dataclass(frozen=True)
class Timeouts:
    """When a silent worker counts as hung. Each further attempt at a task gets twice as long."""

    # For a worker's first task, which may wait for a slow disk or for the compiler.
    first_seconds: float = 60.0
    # Generous, since killing a worker that was only slow wastes its step and waiting costs only time.
    least_seconds: float = 10.0
    times_the_longest: float = 20.0


@dataclass
class _Assignment:
    task: Task
    attempt: int = 0
    seconds: float = 0.0


class WorkerGroup:
    """Workers are known by their numbers, which outlive the processes. A task must be safe to begin again."""

    timeouts = Timeouts()

    def __init__(self, count: int, threads: int) -> None:
        self._threads = threads
        self.segments: Sequence[Segment] = ()
        self._assignments: dict[int, _Assignment] = {}
        self._set_up: set[int] = set()
        self._answered: set[int] = set()
        self._longest_seconds = 0.0
        self.workers: list[Worker] = []
        try:
            self.workers.extend(pool.borrow() for _ in range(count))
        except BaseException:
            self.close()
            raise

    def begin(self, segments: Sequence[Segment], warm_up: Task, expected_seconds: float) -> None:
        """Tasks will be called with the objects in these segments, and should take about so long at worst."""
        self.segments, self._warm_up, self._longest_seconds = segments, warm_up, expected_seconds

    def send(self, number: int, task: Task) -> None:
        self._dispatch(number, _Assignment(task))

    def receive(self) -> tuple[int, Any]:
        """Sleep until a task is done, and return its worker's number and its result."""
        while True:
            began = time.monotonic()
            ready = wait([self.workers[number].connection for number in self._assignments], _TICK_SECONDS)
            # Capped, so that the time for which the whole job was suspended is not held against a worker.
            waited = min(time.monotonic() - began, _TICK_SECONDS)
            for assignment in self._assignments.values():
                assignment.seconds += waited
            for number, assignment in list(self._assignments.items()):
                if self.workers[number].connection in ready:
                    try:
                        return number, self._result(number)
                    except (EOFError, OSError):
                        self._replace(number, "died")
                elif assignment.seconds > self._allowed_seconds(number) * 2**assignment.attempt:
                    self._replace(number, f"gave no answer for {assignment.seconds:.0f} s")

    def close(self) -> None:
        while self.workers:
            number, worker = len(self.workers) - 1, self.workers.pop()
            if number in self._assignments or number not in self._set_up:
                worker.stop()
            else:
                pool.give_back(worker)
        self.segments = ()

    def _dispatch(self, number: int, assignment: _Assignment) -> None:
        self._assignments[number] = assignment
        if number not in self._set_up:
            self.workers[number].begin(self.segments, self._threads, self._warm_up)
            self._set_up.add(number)
        self.workers[number].send(assignment.task)

    def _result(self, number: int) -> Any:
        result = self.workers[number].connection.recv()
        seconds = self._assignments.pop(number).seconds
        if number in self._answered:
            self._longest_seconds = max(self._longest_seconds, seconds)
        self._answered.add(number)
        if isinstance(result, Failure):
            raise WorkError(f"a worker failed ({result.description}); try --backend 3mg")
        return result

    def _allowed_seconds(self, number: int) -> float:
        least = self.timeouts.least_seconds if number in self._answered else self.timeouts.first_seconds
        return max(least, self.timeouts.times_the_longest * self._longest_seconds)

    def _replace(self, number: int, reason: str) -> None:
        assignment = self._assignments[number]
        self.workers[number].stop()
        if assignment.attempt + 1 == _ATTEMPTS:
            raise WorkError(
                f"{_ATTEMPTS} workers in a row failed at one task (the last {reason}), perhaps for lack of memory; "
                "lower --workers, or use --backend 3mg"
            )
        logger.warning("worker %d %s; a new one takes over its block", number + 1, reason)
        self.workers[number] = Worker()
        self._set_up.discard(number)
        self._answered.discard(number)
        self._dispatch(number, _Assignment(assignment.task, assignment.attempt + 1))
