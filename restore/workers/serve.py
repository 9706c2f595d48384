"""The program of a worker process. It never imports the user's script, so that needs no main guard."""

import contextlib
import functools
import os
import socket
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing import reduction
from multiprocessing.connection import Connection
from typing import Any

from restore.compute import buffers, threads
from restore.workers.memory import mapped
from restore.workers.sharing import opened

# Is called with the job's shared objects, and returns something small.
Task = Callable[..., Any]


@dataclass(frozen=True)
class Setup:
    """It opens a series of tasks, which None ends. The handles of its segments follow it."""

    sizes: Sequence[int]
    threads: int
    # Is run before the first task, and gives no answer.
    warm_up: Task


@dataclass(frozen=True)
class Failure:
    """It describes what a task raised."""

    description: str


def main() -> None:
    """The arguments are the number of the line to the master, and of the master's process."""
    if sys.platform == "win32":
        connection = Connection(socket.fromshare(bytes.fromhex(sys.stdin.readline())).detach())
    else:
        connection = Connection(int(sys.argv[1]))
    exit_with_master(int(sys.argv[2]), on_windows=sys.platform == "win32")
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            _serve(connection, connection.recv())


def exit_with_master(master: int, *, on_windows: bool) -> None:
    """Have this process end when the master does, however that dies."""
    if on_windows:
        # There, a thread that waits on standard input blocks the loading of libraries such as SciPy's.
        import psutil

        wait: Callable[[], object] = psutil.Process(master).wait
    else:
        wait = functools.partial(os.read, 0, 1)  # the master holds it open for as long as it lives

    def leave() -> None:
        wait()
        os._exit(0)

    threading.Thread(target=leave, daemon=True).start()


def _serve(connection: Connection, job: Setup) -> None:
    shared = [_received(connection, size) for size in job.sizes]
    with threads.limited_to(job.threads), buffers.recycling():
        with contextlib.suppress(Exception):  # a task will meet the same fault, and report it
            job.warm_up(*shared)
        while (task := connection.recv()) is not None:
            try:
                result = task(*shared)
            except Exception as error:
                result = Failure(f"{type(error).__name__}: {error}")
            connection.send(result)


def _received(connection: Connection, size: int) -> Any:
    if sys.platform == "win32":
        return opened(mapped(connection.recv(), size))
    descriptor = reduction.recv_handle(connection)
    try:
        return opened(mapped(descriptor, size))
    finally:
        os.close(descriptor)
