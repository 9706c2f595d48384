"""Reaching a Dask scheduler, and learning what its workers can do."""

import json
import logging
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import dask
import distributed

from restore.compute.memory import PROCESS_BYTES
from restore.errors import InputError, WorkError
from restore.tiles import remote
from restore.version import UNKNOWN, installed_version

logger = logging.getLogger(__name__)

# How long a scheduler, or its file, may take to appear; it may have been started a moment ago.
CONNECT_SECONDS = 10.0
# How long a scheduler that was reached may keep silent.
ANSWER_SECONDS = 20.0
_SURVEY_SECONDS = 1.0
# Dask pauses a worker at 80% of its limit.
_SHARE_OF_LIMIT = 0.75
_DASK_BYTES = 50_000_000  # what its own code takes


class _Client(distributed.Client):
    def __del__(self) -> None:
        """Dask's own tries to close a client that never connected, which at exit hangs and prints a traceback."""


class Connection:
    """A client, and a survey of the workers that follows them as they come and go."""

    def __init__(self, client: Any, address: str) -> None:
        self.client = client
        self.address = address
        self._workers: dict[str, remote.Capacity] = {}
        self._surveyed = -_SURVEY_SECONDS
        # A task that waits while there is no worker, since an adaptive cluster starts one only for such a task.
        self._summons: Any = None
        self._lock = threading.Lock()

    def workers(self) -> list[remote.Capacity]:
        with self._lock:
            if time.monotonic() - self._surveyed >= _SURVEY_SECONDS:
                self._survey()
                self._surveyed = time.monotonic()
            return list(self._workers.values())

    def slots_by_place(self) -> Counter[str]:
        return Counter(worker.place for worker in self.workers() for _ in range(worker.slots))

    def tile_memory(self) -> int:
        """Wait for a worker, and give the budget of one task on the smallest, as if that were a process of its own."""
        while not (workers := self.workers()):
            time.sleep(0.1)
        slots = self.slots_by_place()

        def for_arrays(worker: remote.Capacity) -> int:
            share = worker.memory_of_place * worker.slots // max(slots[worker.place], worker.slots)
            memory = _SHARE_OF_LIMIT * worker.memory_limit if worker.memory_limit else share
            return int(memory - PROCESS_BYTES - _DASK_BYTES) // worker.slots

        return PROCESS_BYTES + max(min(map(for_arrays, workers)), 0)

    def check_scheduler(self) -> None:
        """Check the scheduler's version, since it unpickles the tasks too."""
        try:
            theirs = self._ask(self.client.run_on_scheduler, metadata.version, "mmrestore")
        except metadata.PackageNotFoundError as error:
            theirs = error
        _check_version(f"the scheduler at {self.address}", theirs)

    def lost(self) -> WorkError:
        return WorkError(f"the scheduler at {self.address} no longer answers; start it again and repeat the command")

    def _survey(self) -> None:
        present = self._ask(self.client.nthreads)
        for address in self._workers.keys() - present.keys():
            logger.warning("the worker %s has left; others take over its tiles", address)
            del self._workers[address]
        if new := [address for address in present if address not in self._workers]:
            # By the standard library, which answers whatever version is installed, or none.
            versions = self._ask(self.client.run, metadata.version, "mmrestore", workers=new, on_error="return")
            for address, theirs in versions.items():
                if isinstance(theirs, str | metadata.PackageNotFoundError):  # and not a worker that has just died
                    _check_version(f"the worker {address}", theirs)
            for address, answer in self._ask(self.client.run, remote.capacity, workers=new, on_error="return").items():
                if isinstance(answer, remote.Capacity):
                    self._workers[address] = answer
                elif not isinstance(answer, OSError):
                    raise InputError(f"the worker {address} cannot run mmrestore ({answer}); install it there anew")
        if self._workers:
            self._summons = None
            return
        if self._summons is None:
            logger.warning("the scheduler at %s has no workers; waiting for one (Ctrl-C stops)", self.address)
        # A worker may have come and gone between two surveys.
        if self._summons is None or self._summons.done():
            self._summons = self.client.submit(time.sleep, _SURVEY_SECONDS, pure=False)

    def _ask(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        if self.client.status != "running":
            raise self.lost()
        try:
            return method(*arguments, **options, callback_timeout=ANSWER_SECONDS)
        except (OSError, RuntimeError) as error:
            raise self.lost() from error


@contextmanager
def connect(scheduler: str) -> Iterator[Connection]:
    address = _address(scheduler)
    # A tile travels inside its task, so that the scheduler can hand it to another worker if the first one dies.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        client = _client(address)
        try:
            connection = Connection(client, address)
            connection.check_scheduler()
            yield connection
        finally:
            with suppress(OSError):
                client.close(timeout=2)


def _address(scheduler: str) -> str:
    path = Path(scheduler).expanduser()
    if "://" in scheduler or (re.fullmatch(r"[^/]+:\d+", scheduler) and not path.exists()):
        return scheduler
    # Dask itself would wait for the file for ever.
    deadline = time.monotonic() + CONNECT_SECONDS
    while not (path.exists() and path.stat().st_size) and time.monotonic() < deadline:
        time.sleep(0.1)
    try:
        return str(json.loads(path.read_bytes())["address"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"--scheduler {scheduler} is neither an address such as tcp://head:8786 "
            "nor a file from `dask scheduler --scheduler-file`; give one of them"
        ) from error


def _client(address: str) -> Any:
    """Connect on a thread, because Dask's time-out does not cover a port that accepts and then keeps silent."""
    attempt: Future[Any] = Future()

    def reach() -> None:
        try:
            make: Any = _Client
            attempt.set_result(make(address, timeout=CONNECT_SECONDS, set_as_default=False, name="mmrestore"))
        except Exception as error:
            attempt.set_exception(error)

    threading.Thread(target=reach, daemon=True).start()
    try:
        return attempt.result(1.5 * CONNECT_SECONDS)
    except (ValueError, TypeError) as error:
        if address.startswith("tls://") and "ssl_context" in str(error):
            raise InputError(
                f"{address} needs certificates; set distributed.comm.tls in Dask's configuration"
            ) from error
        raise InputError(f"--scheduler {address} cannot be used: {error}") from error
    except Exception as error:
        cause = " (check the TLS settings too)" if address.startswith("tls") else ""
        raise WorkError(
            f"no Dask scheduler answers at {address}; check the address and that `dask scheduler` runs there{cause}"
        ) from error


def _check_version(who: str, answer: str | Exception) -> None:
    theirs = answer if isinstance(answer, str) else None
    if (theirs or UNKNOWN) != installed_version():
        raise remote.other_version(who, theirs, installed_version())
