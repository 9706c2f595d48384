"""Restore volumes on this machine, one tile after the other, each on all cores."""

import contextlib
import hashlib
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

from restore.arrays import Array, Shape, digest
from restore.compute import jit, threads
from restore.compute.memory import SHARE_OF_FREE, array_budget, memory_budget
from restore.damage.mended import Mended
from restore.errors import InputError
from restore.geometry.warped import Warped
from restore.operators.variation import Variation
from restore.settings import CARDS, Settings
from restore.solving import pairing
from restore.solving.objectives import objective_of
from restore.tiles import cards
from restore.tiles.assembly import Assembly, Piece
from restore.tiles.checkpoint import Checkpoint, Manifest
from restore.tiles.job import Job, Outcome
from restore.tiles.on_cards import share_out
from restore.tiles.planner import CardRoom, plan_tiles
from restore.tiles.tiling import Tiling
from restore.version import installed_version

logger = logging.getLogger(__name__)

# Of the arrays' memory: the masks of a damaged stack, and its stand-ins while the problem is built.
_SHARE_FOR_GAPS = 0.08
# Of the same: a budget that is tight already is rather exceeded by a reader than refused.
_MOST_FOR_READING = 0.7
# Of the host's memory, set aside for PyTorch and a card's libraries.
_PYTORCH_BYTES = 2_000_000_000
# What a solve takes at least, even to a loose --tol.
_FEWEST_ITERATIONS = 29

Item = TypeVar("Item")
Result = TypeVar("Result")


class Engine:
    most_tile_voxels = math.inf

    def __init__(self, settings: Settings, memory: int | None = None, stacks: int = 1) -> None:
        """The number of `stacks` to come helps to tell whether a card would pay."""
        self.settings, self._stacks = settings, stacks
        if not (is_main_path := pairing.is_main_path(settings)):
            jit.require()
        self._may_take_cards = is_main_path and settings.device != "cpu"
        self._insists = self._may_take_cards and settings.device in CARDS
        # Once taken they are kept, so that a batch is treated alike.
        self._cards = cards.usable(settings.device) if self._insists and not settings.scheduler else ()
        self.memory = memory or memory_budget(settings.memory)
        if settings.memory and self.memory < settings.memory:
            logger.warning("--memory is more than this job is allowed; keeping to %.0f MB", self.memory / 1e6)

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Call `work` on every file of a batch, and give the results in order. Other engines run several on threads."""
        return map(work, items)

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call a function of volumes, such as `choose`, where there are cores for it."""
        with threads.limited_to(self.settings.workers):
            return self.on_device(function)(*arguments)

    def on_device(self, function: Callable[..., Result]) -> Callable[..., Result]:
        """Have a function's trial solves made on a card, if one was asked for. They are too small to pay for it."""
        return partial(cards.called_on_a_card, self.settings.device, function) if self._insists else function

    def plan(self, shape: Shape, kernels: Array, variation: Variation | None) -> Tiling:
        return self._plan(shape, kernels, variation, self.memory, self._room())

    def restore(
        self,
        jobs: Sequence[Job],
        checkpoint: Checkpoint | None = None,
        on_progress: Callable[[float, int], None] = lambda share, job: None,
        strength: float | None = None,
    ) -> list[Outcome]:
        """Restore all volumes of one output. `on_progress` gets the share done and the index of the job in hand."""
        settings = replace(self.settings, strength=strength or self.settings.strength)
        if not self._cards and self._wants_cards(jobs) and not self.settings.scheduler:
            self._cards = cards.usable(self.settings.device)
        if self._cards:
            logger.info("restoring on the %s", " and the ".join(card.label for card in self._cards))
        memory, room = self.memory, self._room()
        plans = self._plans(jobs, memory, room)
        if checkpoint and (stored := checkpoint.stored()) and stored.run == _fingerprint(jobs, settings):
            # Free memory is never the same twice, so the earlier tiles are kept for as long as they fit.
            if stored.memory * (1 if self.settings.memory else SHARE_OF_FREE) <= self.memory and (
                room or not stored.cards
            ):
                memory, room = stored.memory, stored.cards
                plans = self._plans(jobs, memory, room)
        elif sum(plan.count for plan in plans) == 1:
            checkpoint = None
        for plan in dict.fromkeys(plans):
            logger.log(logging.INFO if plan.count > 1 else logging.DEBUG, "restoring %s", plan.describe())
        if checkpoint:
            tile_bytes = sum(4 * plan.count * math.prod(plan.tile_shape) for plan in plans)
            output_bytes = sum(4 * math.prod(job.volume.shape) for job in jobs)
            checkpoint.begin(Manifest(_fingerprint(jobs, settings), memory, room), tile_bytes, output_bytes)
        assembly = Assembly(jobs, plans, settings, checkpoint, on_progress)
        self._solve(assembly)
        return assembly.outcomes()

    def _wants_cards(self, jobs: Sequence[Job]) -> bool:
        if self._insists or not self._may_take_cards:
            return self._insists
        stops = (job.parameters.stopping or objective_of(self.settings).stopping(job.kernels) for job in jobs)
        iterations = (min(max(stop.least_iterations, _FEWEST_ITERATIONS), stop.max_iterations) for stop in stops)
        work = self._stacks * sum(
            math.prod(job.volume.shape) * each for job, each in zip(jobs, iterations, strict=True)
        )
        with threads.limited_to(self.settings.workers):
            return self.memory >= 2 * _PYTORCH_BYTES and cards.is_worth_a_start(work, threads.count())

    def _room(self) -> CardRoom | None:
        return CardRoom(min(card.free_bytes() for card in self._cards), len(self._cards)) if self._cards else None

    def _plan(
        self, shape: Shape, kernels: Array, variation: Variation | None, memory: int, room: CardRoom | None
    ) -> Tiling:
        plan = partial(
            plan_tiles, shape, kernels, self.settings, most_voxels=self.most_tile_voxels, variation=variation
        )
        if room:
            # Where a card has no room for the smallest tile, the processor takes over each.
            with contextlib.suppress(InputError):
                return plan(max(memory - _PYTORCH_BYTES, memory // 2), card=room)
        return plan(memory)

    def _solve(self, assembly: Assembly) -> None:
        if self._cards:
            share_out(assembly, self._cards, self.memory)
            return

        def solve_piece(piece: Piece) -> None:
            if task := assembly.begin(piece, lazily=True):
                job = assembly.jobs[piece.job]
                draft = job.draft if task.observed.shape == job.volume.shape else None
                assembly.finish(piece, task(lambda state: assembly.advance(piece, state.share), draft))

        for piece in assembly.pieces:
            solve_piece(piece)

    def _plans(self, jobs: Sequence[Job], memory: int, room: CardRoom | None) -> list[Tiling]:
        """The frames of a channel share their kernels, and so their plan."""
        keys = [(job.volume.shape, id(job.kernels), job.variation) for job in jobs]
        distinct = dict(zip(keys, jobs, strict=True))
        memory -= min(max((job.reader_bytes for job in jobs), default=0), int(_MOST_FOR_READING * array_budget(memory)))
        if any(isinstance(job.volume, Mended | Warped) for job in jobs):
            memory -= int(_SHARE_FOR_GAPS * array_budget(memory))
        memory -= max((job.kernels.nbytes for job in jobs if any(job.fraction)), default=0)
        plans = {
            key: self._plan(cast(Shape, job.volume.shape), job.kernels, job.variation, memory, room)
            for key, job in distinct.items()
        }
        return [plans[key] for key in keys]


def _fingerprint(jobs: Sequence[Job], settings: Settings) -> str:
    """Digest the release and the calibration as it is applied. The voxels are compared tile by tile."""
    blurs = {id(job.kernels): [job.kernels, *(vars(job.variation).values() if job.variation else ())] for job in jobs}
    digests = {key: list(map(digest, arrays)) for key, arrays in blurs.items()}
    volumes = [(job.volume.shape, digests[id(job.kernels)], job.fraction, job.parameters) for job in jobs]
    settings = replace(settings, workers=None, scheduler=None, device="auto")
    return hashlib.sha256(repr((installed_version(), settings, volumes)).encode()).hexdigest()
