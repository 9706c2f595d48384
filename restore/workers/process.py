"""The master's end of one worker process."""

import contextlib
import logging
import os
import socket
import subprocess
import sys
from collections.abc import Sequence
from multiprocessing import reduction
from multiprocessing.connection import Connection
from typing import Any

from restore.errors import WorkError
from restore.workers.memory import Segment
from restore.workers.serve import Setup, Task

logger = logging.getLogger(__name__)

# The libraries under NumPy would each start a thread for every core of the machine.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Worker:
    """Sending to a dead worker does nothing: its death shows when its answer is read."""

    def __init__(self) -> None:
        try:
            ours, theirs = socket.socketpair()
            with ours, theirs:
                ours.setblocking(True)  # whatever the program's default time-out for sockets
                theirs.setblocking(True)
                self.process = _spawned(theirs)
                self.connection = Connection(ours.detach())
        except OSError as error:
            raise WorkError(
                f"a worker process could not be started ({error.strerror}); lower --workers, or use --backend 3mg"
            ) from error

    def begin(self, segments: Sequence[Segment], threads: int, warm_up: Task) -> None:
        self.send(Setup([segment.size for segment in segments], threads, warm_up))
        for segment in segments:
            if isinstance(segment.handle, str):
                self.send(segment.handle)
            else:
                with contextlib.suppress(ConnectionError):
                    reduction.send_handle(self.connection, segment.handle, self.process.pid)

    def send(self, message: object) -> None:
        with contextlib.suppress(ConnectionError):
            self.connection.send(message)

    def stop(self) -> None:
        """A worker owns nothing that needs saving, so it is simply killed."""
        self.process.kill()
        self.process.wait()
        self.close_pipes()

    def close_pipes(self) -> None:
        self.connection.close()
        if self.process.stdin:
            self.process.stdin.close()


def _spawned(line: socket.socket) -> "subprocess.Popen[bytes]":
    # A process group of its own keeps Ctrl-C for the master alone, which then stops the workers.
    options: dict[str, Any]
    python, environment = sys.executable, {**os.environ, **_ONE_THREAD}
    if sys.platform == "win32":
        # A virtual environment's python.exe only starts the real one, which would be neither reached nor stopped.
        python, environment["__PYVENV_LAUNCHER__"] = getattr(sys, "_base_executable", python), python
        options = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    else:
        options = {"process_group": 0, "pass_fds": [line.fileno()]}
    process = subprocess.Popen(
        # -P: a file in the current folder must not stand in for a module.
        [python, "-P", "-c", "from restore.workers.serve import main; main()", str(line.fileno()), str(os.getpid())],
        env={**environment, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=None if logger.isEnabledFor(logging.DEBUG) else subprocess.DEVNULL,
        **options,
    )
    if sys.platform == "win32" and process.stdin:
        process.stdin.write(line.share(process.pid).hex().encode() + b"\n")
    return process
