"""Tasks that go wrong inside a real worker."""

import os
import signal
from functools import partial

import numpy as np

from restore.research.steps.group import Timeouts, WorkerGroup


class FaultyGroup(WorkerGroup):
    """Its tenth task meets `fault`, in as many attempts as `times`."""

    timeouts = Timeouts(least_seconds=0.5, times_the_longest=0)

    def __init__(self, count, threads, fault, folder, times=1):
        super().__init__(count, threads)
        self.sent = 0
        self.with_fault = partial(_with_fault, fault, [folder / f"attempt{index}" for index in range(times)])

    def send(self, number, task):
        self.sent += 1
        super().send(number, partial(self.with_fault, task) if self.sent == 10 else task)


def _with_fault(fault, marks, task, problem, slots):
    if mark := next((mark for mark in marks if not mark.exists()), None):
        mark.write_text(str(os.getpid()))
        fault(task, problem, slots)
    return task(problem, slots)


def die_while_writing(task, problem, slots):
    """Killed when the step has been stored but not yet its responses."""
    from restore.research.steps import block_step

    def half_a_write(step, source):
        step.values[...] = np.random.default_rng(0).normal(size=step.values.shape)
        os.kill(os.getpid(), signal.SIGKILL)

    block_step.write = half_a_write
    task(problem, slots)


def freeze(*_):
    os.kill(os.getpid(), signal.SIGSTOP)


def run_out_of_memory(*_):
    raise MemoryError("no room")
