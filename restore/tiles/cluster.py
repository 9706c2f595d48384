"""Restore volumes on a Dask cluster. This process reads, blends and writes; the workers see only arrays."""

import logging
import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from distributed import KilledWorker

from restore.compute import threads
from restore.errors import WorkError
from restore.settings import Settings
from restore.tiles import remote
from restore.tiles.assembly import Assembly, Piece
from restore.tiles.connection import Connection, connect
from restore.tiles.engine import Engine, Item, Result
from restore.tiles.on_cards import solve_on_own_card
from restore.version import installed_version

logger = logging.getLogger(__name__)

# One that is being solved, and one that waits beside it.
TASKS_PER_SLOT = 2
# Each holds a few files open, and systems commonly allow 1024.
_MOST_FILES = 200
_POLL_SECONDS = 0.02


@dataclass(frozen=True, eq=False)
class _Call:
    # Gives the call to send, or None if there turns out to be no need.
    read: Callable[[], Callable[[], Any] | None]
    deliver: Callable[[Any], None]
    ready: Callable[[], bool] = lambda: True


class ClusterEngine(Engine):
    # Larger tiles save next to no overlap, but leave workers idle and lose more when one dies.
    most_tile_voxels = 2**25

    def __init__(self, settings: Settings, connection: Connection, stacks: int = 1) -> None:
        super().__init__(settings, min(connection.tile_memory(), settings.memory or 2**62), stacks)
        self._connection = connection
        self._stopping = threading.Event()
        self._in_flight = 0
        self._counting = threading.Lock()
        # However many files are under way, this process reads or prepares only one at a time.
        self._reading = threading.Lock()

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        started: deque[futures.Future[Result]] = deque()
        waiting = deque(items)
        with futures.ThreadPoolExecutor(_MOST_FILES, thread_name_prefix="file") as pool:
            try:
                while waiting or started:
                    running = sum(not each.done() for each in started)
                    if waiting and running < max(min(self._window(), _MOST_FILES), 1):
                        started.append(pool.submit(work, waiting.popleft()))
                    elif started[0].done():
                        yield started.popleft().result()
                    else:
                        time.sleep(_POLL_SECONDS)
            finally:
                if started:
                    self._stopping.set()

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        volumes = [
            each for given in arguments for each in (given if type(given) is list else [given]) if remote.is_lazy(each)
        ]
        # What is too large to send beside its copies on the way is sampled here, from the file.
        if sum(math.prod(each.shape) * each.dtype.itemsize for each in volumes) > min(self.memory / 8, 2**28):
            with self._reading:
                return function(*arguments)
        results: list[Result] = []
        self._send([_Call(lambda: partial(self.on_device(function), *map(remote.loaded, arguments)), results.append)])
        return results[0]

    def _solve(self, assembly: Assembly) -> None:
        on_cards = self._wants_cards(assembly.jobs)

        def read(piece: Piece) -> Callable[[], Any] | None:
            task = assembly.begin(piece)
            return partial(solve_on_own_card, task, self.memory) if task and on_cards else task

        self._send(
            _Call(partial(read, piece), partial(assembly.finish, piece), partial(assembly.ready, piece))
            for piece in assembly.pieces
        )

    def _send(self, calls: Iterable[_Call]) -> None:
        """Read each call only when there is room for it in the window, which all files share."""
        waiting = deque(calls)
        sent: list[tuple[Any, Callable[[Any], None]]] = []
        held = 0
        try:
            while waiting or sent:
                if self._stopping.is_set():
                    raise KeyboardInterrupt  # as in the main thread, so that no file takes it for its own failure
                threads.pulse()
                window = self._window()
                if arrived := next((pair for pair in sent if pair[0].done()), None):
                    sent.remove(arrived)
                    arrived[1](self._result(arrived[0]))
                elif (call := next((each for each in waiting if each.ready()), None)) and self._take_room(window):
                    held += 1
                    waiting.remove(call)
                    if future := self._submit(call.read):
                        sent.append((future, call.deliver))
                else:
                    time.sleep(_POLL_SECONDS)
                self._give_room(held - len(sent))
                held = len(sent)
        finally:
            self._give_room(held)
            for future, _ in sent:
                future.release()

    def _submit(self, read: Callable[[], Callable[[], Any] | None]) -> Any:
        with self._reading:
            if (function := read()) is None:
                return None
            # Wrapped, so that Dask neither searches nor hashes the arrays.
            task = partial(remote.call, function, installed_version(), self._connection.slots_by_place())
            return self._connection.client.submit(task, key=f"mmrestore-{uuid.uuid4().hex}", pure=False)

    def _result(self, future: Any) -> Any:
        try:
            answer: remote.Answer = future.result()
        except KilledWorker as error:
            raise WorkError(
                "the same tile has killed several workers, probably by its memory; give a smaller --memory"
            ) from error
        except futures.CancelledError as error:
            raise self._connection.lost() from error
        finally:
            future.release()
        return answer.delivered()

    def _window(self) -> int:
        return TASKS_PER_SLOT * sum(worker.slots for worker in self._connection.workers())

    def _take_room(self, window: int) -> bool:
        with self._counting:
            there_is_room = self._in_flight < window
            self._in_flight += there_is_room
            return there_is_room

    def _give_room(self, tasks: int) -> None:
        with self._counting:
            self._in_flight -= tasks


@contextmanager
def open_cluster(settings: Settings, stacks: int) -> Iterator[ClusterEngine]:
    with connect(settings.scheduler or "") as connection:
        engine = ClusterEngine(settings, connection, stacks)
        logger.info("connected to %s, which has %d workers", connection.address, len(connection.workers()))
        yield engine
