"""Solve tiles on graphics cards. Each has a thread, while the caller's reads the next tile and writes the last."""

import logging
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent import futures
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from restore.arrays import Array, Shape, region_at
from restore.compute import devices, threads
from restore.errors import InputError, WorkError
from restore.solvers.driver import Iteration
from restore.solving.volume import Restoration
from restore.text import cause_of
from restore.tiles import cards
from restore.tiles.assembly import Assembly, Piece
from restore.tiles.cards import Card
from restore.tiles.job import Job, Task
from restore.tiles.planner import CardRoom, plan_tiles
from restore.tiles.tiling import Tiling

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.05
# Of the room that proved too little, or of what is free by then.
_AFTER_RUNNING_OUT = 0.6
_TOLERATED = 1.1

Watcher = Callable[[Iteration], None] | None


def share_out(assembly: Assembly, usable: Sequence[Card], memory: int) -> None:
    """Solve all pieces, each on whichever card is idle. One more than there are cards is read ahead."""
    idle: queue.SimpleQueue[Card] = queue.SimpleQueue()
    for card in usable:
        idle.put(card)
    waiting, stopping = list(assembly.pieces), threading.Event()
    running: dict[futures.Future[Restoration], Piece] = {}
    shares: dict[str, float] = {}

    def solved(piece: Piece, task: Task) -> Restoration:
        def watch(state: Iteration) -> None:
            shares[piece.name] = state.share
            if stopping.is_set():
                raise futures.CancelledError

        card = idle.get()
        try:
            return solve_on(card, task, memory // len(usable), watch)
        finally:
            idle.put(card)

    with futures.ThreadPoolExecutor(len(usable), thread_name_prefix="card") as pool:
        try:
            while waiting or running:
                threads.pulse()
                busy = [future for future in running if not future.done()]
                piece = next(filter(assembly.ready, waiting), None)
                # An idle card is fed before a result is written, but no more than one result waits for that.
                if piece and len(busy) <= len(usable) and len(running) <= len(usable) + (not busy):
                    waiting.remove(piece)
                    if task := assembly.begin(piece):
                        running[pool.submit(solved, piece, task)] = piece
                elif done := next((future for future in running if future.done()), None):
                    assembly.finish(running.pop(done), done.result())
                else:
                    assembly.advance(running[busy[0]], shares.get(running[busy[0]].name, 0))
                    futures.wait(busy, _POLL_SECONDS, futures.FIRST_COMPLETED)
        finally:
            stopping.set()
            pool.shutdown(cancel_futures=True)


def solve_on_own_card(task: Task, memory: int) -> Restoration:
    """Solve on a cluster's worker, which has its first card to itself, or under `auto` perhaps none."""
    usable = cards.usable(task.settings.device)
    return solve_on(usable[0], task, memory) if usable else task()


def solve_on(card: Card, task: Task, memory: int, watch: Watcher = None) -> Restoration:
    """Solve a tile on the card. The processor takes over if that has no room at all, or fails under `auto`."""
    shape = cast(Shape, task.observed.shape)
    plan = partial(plan_tiles, shape, task.kernels, task.settings, memory, variation=task.variation)
    try:
        with devices.using(card.name), devices.card_lock():
            result = _in_tiles_that_fit(card, task, plan, watch)
        return replace(result, statistics=replace(result.statistics, device=card.label))
    except InputError:
        trouble = "has too little free memory for this PSF"
    except WorkError:
        raise
    except RuntimeError as error:
        trouble = f"failed ({cause_of(error)})"
        if task.settings.device != "auto":
            raise cards.failure_of(card, error) from error
    logger.warning("the %s %s, so the processor takes over", card.label, trouble)
    return _in_tiles(task, plan(), watch)


def _in_tiles_that_fit(card: Card, task: Task, plan: Callable[..., Tiling], watch: Watcher) -> Restoration:
    # A tile was planned with a margin, and is not cut again for a small change in what is free.
    room = int(_TOLERATED * card.free_bytes())
    while True:
        tiling = plan(card=CardRoom(room, cards=0))
        try:
            return _in_tiles(task, tiling, watch)
        except RuntimeError as error:
            if not cards.ran_out(error):
                raise
        logger.info("the %s ran out of memory; trying smaller tiles", card.label)
        room = int(_AFTER_RUNNING_OUT * min(card.free_bytes(), tiling.card_bytes))


def _in_tiles(task: Task, tiling: Tiling, watch: Watcher) -> Restoration:
    if tiling.count == 1:
        return task(watch)
    image = np.empty(task.observed.shape, np.float32)

    def write(block: Array, corner: Shape) -> None:
        image[region_at(corner, block.shape)] = block

    job = Job(task.observed, task.kernels, task.parameters, write, variation=task.variation, counted=task.core)
    assembly = Assembly([job], [tiling], task.settings, None, lambda *_: None)
    for piece in assembly.pieces:
        assembly.finish(piece, cast(Task, assembly.begin(piece))(watch))
    [outcome] = assembly.outcomes()
    return Restoration(image, outcome.statistics, outcome.excluded, check=outcome.check)
