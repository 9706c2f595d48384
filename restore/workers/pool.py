"""The idle workers of this process. They are kept from one stack to the next, so a batch starts them once."""

import atexit
import os

from restore.workers.process import Worker

# Appending and popping are atomic, so solvers on several threads need no lock.
_idle: list[Worker] = []


def borrow() -> Worker:
    while True:
        try:
            worker = _idle.pop()
        except IndexError:
            return Worker()
        if worker.process.poll() is None:
            return worker
        worker.stop()


def give_back(worker: Worker) -> None:
    worker.send(None)
    _idle.append(worker)


@atexit.register
def shut_down() -> None:
    while _idle:
        _idle.pop().stop()


def _drop_after_fork() -> None:
    """A forked copy of the master must not talk to the original's workers, nor keep them alive."""
    while _idle:
        worker = _idle.pop()
        worker.process.poll()  # finds that it is no child of ours, and so does not warn that it still runs
        worker.close_pipes()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_after_fork)
