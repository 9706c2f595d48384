"""What runs on a Dask worker or a worker process. Nothing here opens a file, so they need no shared file system."""

import logging
import os
import socket
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from restore.compute import threads
from restore.compute.allowance import usable_cores
from restore.compute.memory import memory_budget
from restore.errors import InputError
from restore.version import installed_version


@dataclass(frozen=True)
class Capacity:
    # Workers with the same place share their cores and memory.
    place: str
    # How many tasks the worker runs at once.
    slots: int
    # Dask's limit for this worker, if it has one, and what all workers of its place may use together.
    memory_limit: int | None
    memory_of_place: int


@dataclass(frozen=True)
class Answer:
    value: Any
    # The logger, level and text of what the function logged.
    lines: list[tuple[str, int, str]]

    def delivered(self) -> Any:
        """Give the value, once the lines are logged in this process, where the user sees them."""
        for name, level, text in self.lines:
            logging.getLogger(name).log(level, "%s", text)
        return self.value


def capacity(dask_worker: Any) -> Capacity:
    return Capacity(_place(), dask_worker.state.nthreads, dask_worker.memory_manager.memory_limit, memory_budget())


def call(function: Callable[[], Any], version: str, slots_by_place: Mapping[str, int]) -> Answer:
    """Call `function` on this task's share of the cores."""
    # For a worker that joined after the versions were compared.
    if installed_version() != version:
        raise other_version(f"a worker on {socket.gethostname()}", installed_version(), version)
    listener = _Listener()
    loggers = [logging.getLogger(name) for name in ("restore", "psf")]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.addHandler(listener)
    try:
        with threads.limited_to(max(usable_cores() // slots_by_place.get(_place(), usable_cores()), 1)):
            return Answer(function(), listener.lines)
    finally:
        for logger in loggers:
            logger.removeHandler(listener)


def other_version(who: str, theirs: str | None, ours: str) -> InputError:
    has = f"mmrestore {theirs}" if theirs else "no mmrestore"
    return InputError(f"{who} has {has}, but this is {ours}; install the same version there and restart it")


def is_lazy(value: Any) -> bool:
    return hasattr(value, "shape") and hasattr(value, "__getitem__") and not isinstance(value, np.ndarray | np.generic)


def loaded(value: Any) -> Any:
    """Give an argument with its lazy volumes read, for a process that cannot open their file."""
    if type(value) is list:
        return list(map(loaded, value))
    return value[:, :, :] if is_lazy(value) else value


class _Listener(logging.Handler):
    """It hears the thread that made it, and not the worker's other tasks."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[tuple[str, int, str]] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.lines.append((record.name, record.levelno, record.getMessage()))


def _place() -> str:
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    return f"{socket.gethostname()} {os.environ.get('SLURM_JOB_ID', '')} {hash(tuple(cores))}"
