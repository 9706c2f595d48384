"""Restore volumes on this machine, one tile after the other, each on all cores."""

import hashlib
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

from restore.arrays import Array, Shape, digest
from restore.compute import threads
from restore.compute.memory import SHARE_OF_FREE, array_budget, memory_budget
from restore.damage.mended import Mended
from restore.geometry.warped import Warped
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.tiles.assembly import Assembly, Piece
from restore.tiles.checkpoint import Checkpoint, Manifest
from restore.tiles.job import Job, Outcome
from restore.tiles.planner import plan_tiles
from restore.tiles.tiling import Tiling
from restore.version import installed_version

logger = logging.getLogger(__name__)

# Of the arrays' memory: the masks of a damaged stack, and its stand-ins while the problem is built.
_SHARE_FOR_GAPS = 0.08
# Of the same: a budget that is tight already is rather exceeded by a reader than refused.
_MOST_FOR_READING = 0.7

Item = TypeVar("Item")
Result = TypeVar("Result")


class Engine:
    most_tile_voxels = math.inf

    def __init__(self, settings: Settings, memory: int | None = None) -> None:
        self.settings = settings
        self.memory = memory or memory_budget(settings.memory)
        if settings.memory and self.memory < settings.memory:
            logger.warning("--memory is more than this job is allowed; keeping to %.0f MB", self.memory / 1e6)

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """`work` on every file of a batch, with the results in order. Other engines run several on threads."""
        return map(work, items)

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call a function of volumes, such as `tune`, where there are cores for it."""
        with threads.limited_to(self.settings.workers):
            return function(*arguments)

    def plan(self, shape: Shape, kernels: Array, variation: Variation | None, memory: int | None = None) -> Tiling:
        return plan_tiles(shape, kernels, self.settings, memory or self.memory, self.most_tile_voxels, variation)

    def restore(
        self,
        jobs: Sequence[Job],
        checkpoint: Checkpoint | None = None,
        on_progress: Callable[[float, int], None] = lambda share, job: None,
        strength: float | None = None,
    ) -> list[Outcome]:
        """Restore all volumes of one output. `on_progress` gets the share done and the index of the job in hand."""
        settings = replace(self.settings, strength=strength or self.settings.strength)
        memory, plans = self.memory, self._plans(jobs, self.memory)
        if checkpoint and (stored := checkpoint.stored()) and stored.run == _fingerprint(jobs, settings):
            # Free memory is never the same twice, so the earlier tiles are kept for as long as they fit.
            if stored.memory * (1 if self.settings.memory else SHARE_OF_FREE) <= self.memory:
                memory, plans = stored.memory, self._plans(jobs, stored.memory)
        elif sum(plan.count for plan in plans) == 1:
            checkpoint = None
        for plan in dict.fromkeys(plans):
            logger.log(logging.INFO if plan.count > 1 else logging.DEBUG, "restoring %s", plan.describe())
        if checkpoint:
            tile_bytes = sum(4 * plan.count * math.prod(plan.tile_shape) for plan in plans)
            output_bytes = sum(4 * math.prod(job.volume.shape) for job in jobs)
            checkpoint.begin(Manifest(_fingerprint(jobs, settings), memory), tile_bytes, output_bytes)
        assembly = Assembly(jobs, plans, settings, checkpoint, on_progress)
        self._solve(assembly)
        return assembly.outcomes()

    def _solve(self, assembly: Assembly) -> None:
        def solve_piece(piece: Piece) -> None:
            if task := assembly.begin(piece):
                restoration = task(
                    on_iteration=lambda state: assembly.advance(
                        piece, state.iteration / max(state.expected_iterations, 1)
                    )
                )
                assembly.finish(piece, restoration)

        for piece in assembly.pieces:
            solve_piece(piece)

    def _plans(self, jobs: Sequence[Job], memory: int) -> list[Tiling]:
        """The frames of a channel share their kernels, and so their plan."""
        keys = [(job.volume.shape, id(job.kernels), job.variation) for job in jobs]
        distinct = dict(zip(keys, jobs, strict=True))
        memory -= min(max((job.reader_bytes for job in jobs), default=0), int(_MOST_FOR_READING * array_budget(memory)))
        if any(isinstance(job.volume, Mended | Warped) for job in jobs):
            memory -= int(_SHARE_FOR_GAPS * array_budget(memory))
        memory -= max((job.kernels.nbytes for job in jobs if any(job.fraction)), default=0)
        plans = {
            key: self.plan(cast(Shape, job.volume.shape), job.kernels, job.variation, memory)
            for key, job in distinct.items()
        }
        return [plans[key] for key in keys]


def _fingerprint(jobs: Sequence[Job], settings: Settings) -> str:
    """Digest the release and the calibration as it is applied. The voxels are compared tile by tile."""
    blurs = {id(job.kernels): [job.kernels, *(vars(job.variation).values() if job.variation else ())] for job in jobs}
    digests = {key: list(map(digest, arrays)) for key, arrays in blurs.items()}
    volumes = [(job.volume.shape, digests[id(job.kernels)], job.fraction, job.parameters) for job in jobs]
    settings = replace(settings, workers=None, scheduler=None)
    return hashlib.sha256(repr((installed_version(), settings, volumes)).encode()).hexdigest()
