"""Restore many small volumes on this machine, each on a worker process of its own.

A small volume spends most of its time in the interpreter, where threads wait for each other.
"""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from restore.arrays import Shape
from restore.compute.allowance import usable_cores
from restore.compute.memory import memory_budget
from restore.errors import InputError, WorkError
from restore.operators.smoothing import smooth
from restore.settings import CARDS, Settings
from restore.solving import pairing
from restore.tiles import remote
from restore.tiles.assembly import Assembly, Piece
from restore.tiles.engine import Engine, Item, Result
from restore.version import installed_version

# Beyond this size threads do about as well, with less memory.
SMALL_VOXELS = 2**21
# Starting a process takes as long as a few small volumes.
VOLUMES_PER_PROCESS = 4
# Room for a small volume in one piece, even with a wide PSF.
BYTES_PER_PROCESS = 1_000_000_000
_POLL_SECONDS = 0.05


def worthwhile_processes(settings: Settings, shapes: Iterable[Shape]) -> int:
    """Give how many processes should share these volumes; under 2, a plain Engine is better."""
    # The other backends have workers of their own, or were asked for in order to be measured.
    if settings.scheduler or settings.device in CARDS or pairing.chosen(settings) != "3mg":
        return 1
    volumes = 0
    for shape in shapes:
        if math.prod(shape) > SMALL_VOXELS:
            return 1
        volumes += 1
    cores = min(settings.workers or usable_cores(), usable_cores())
    # One share of the memory stays with this process.
    return min(cores, volumes // VOLUMES_PER_PROCESS, memory_budget(settings.memory) // BYTES_PER_PROCESS - 1)


class SideBySide(Engine):
    def __init__(self, settings: Settings, processes: int) -> None:
        share = memory_budget(settings.memory) // (processes + 1)
        super().__init__(replace(settings, device="cpu", workers=1, memory=settings.memory and share), share)
        # On an empty cache this compiles here, where the user can be told why the first run is slow.
        _load_a_loop()
        self._processes = processes
        self._free = threading.Semaphore(processes)
        self._stopping = threading.Event()

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        # One thread more than processes, so that reading and writing leave none of them idle.
        with ThreadPoolExecutor(self._processes + 1) as threads:
            try:
                for future in [threads.submit(work, item) for item in items]:
                    # A signal that lands on another thread would not end a wait without a time-out.
                    while not wait([future], _POLL_SECONDS).done:
                        pass
                    yield future.result()
            except BaseException as error:
                if not isinstance(error, Exception):
                    self._stopping.set()
                threads.shutdown(cancel_futures=True)
                raise

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        result: Result = self._call(partial(function, *map(remote.loaded, arguments)))
        return result

    def _solve(self, assembly: Assembly) -> None:
        # A very wide PSF can force tiles, and those wait for each other.
        if not all(map(assembly.ready, assembly.pieces)):
            super()._solve(assembly)
            return
        book_keeping = threading.Lock()

        def solve_piece(piece: Piece) -> None:
            with book_keeping:
                task = assembly.begin(piece)
            if task:
                restoration = self._call(task)
                with book_keeping:
                    assembly.finish(piece, restoration)

        list(self.each(solve_piece, assembly.pieces))

    def _call(self, function: Callable[[], Any]) -> Any:
        from restore.workers import pool

        with self._free:
            self._check_stopping()
            worker = pool.borrow()
            try:
                worker.begin([], threads=1, warm_up=_load_a_loop)
                worker.send(partial(_answer, function, installed_version()))
                while not worker.connection.poll(_POLL_SECONDS):
                    self._check_stopping()
                answer = worker.connection.recv()
            except BaseException as error:
                worker.stop()
                if isinstance(error, EOFError | OSError):
                    raise WorkError("a worker process died; run again with --workers 1") from error
                raise
            pool.give_back(worker)
        if isinstance(answer, Exception):
            raise answer
        if not isinstance(answer, remote.Answer):
            raise WorkError(f"a worker failed ({answer.description}); run again with --workers 1")
        return answer.delivered()

    def _check_stopping(self) -> None:
        if self._stopping.is_set():
            raise KeyboardInterrupt  # as in the main thread, so that no stack takes it for its own failure


def _load_a_loop() -> None:
    smooth(np.zeros((3, 3, 3), np.float32), 1.0)


def _answer(function: Callable[[], Any], version: str) -> remote.Answer | Exception:
    """Run on the worker. Our own errors travel back whole, so that they keep their words and exit codes."""
    try:
        return remote.call(function, version, {})
    except (InputError, WorkError, MemoryError) as error:
        return error
