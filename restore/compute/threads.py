"""Run loops on several threads.

Work is cut into the same pieces whatever the number of threads, so the result does not depend on that number.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

from restore.compute import devices
from restore.compute.allowance import usable_cores

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_cores = functools.cache(usable_cores)
_limit: ContextVar[int | None] = ContextVar("threads", default=None)
_watcher: ContextVar[Callable[[], object] | None] = ContextVar("watcher", default=None)


def count() -> int:
    return min(_limit.get() or _cores(), _cores())


@contextlib.contextmanager
def limited_to(threads: int | None) -> Iterator[None]:
    """Use at most this many threads for what the calling thread starts; None changes nothing."""
    token = _limit.set(threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


@contextlib.contextmanager
def watched(watcher: Callable[[], object]) -> Iterator[None]:
    """Have `watcher` called on this thread many times a second while it works. An exception from it ends the work."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def pulse() -> None:
    if watcher := _watcher.get():
        watcher()


def run(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    """Call `work` on every piece, and give the results in order. A `run` inside `work` stays on its thread."""
    pulse()
    threads = min(count(), len(pieces))
    if threads <= 1:
        return [work(piece) for piece in pieces]
    results: dict[int, Result] = {}
    # A helper that never woke stays in the pool's queue for a while, and must not keep the work's arrays alive there.
    waiting = [(index, work, piece) for index, piece in enumerate(pieces)][::-1]

    card = devices.current()

    def take_pieces() -> None:
        with limited_to(1), devices.using(card):
            while True:
                try:
                    index, task, piece = waiting.pop()
                except IndexError:
                    return
                results[index] = task(piece)

    helpers = [_pool().submit(take_pieces) for _ in range(threads - 1)]
    try:
        take_pieces()
    finally:
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results.pop(index) for index in range(len(pieces))]


def split(length: int, most: int) -> list[slice]:
    """Give nearly equal runs of at most `most`; an even number of them, as cores come in even numbers."""
    pieces = -(-length // most)
    pieces = min(length, pieces + pieces % 2) if pieces > 1 else pieces
    return [slice(length * index // pieces, length * (index + 1) // pieces) for index in range(pieces)]


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_cores(), thread_name_prefix="restore")
