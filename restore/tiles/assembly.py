"""The book-keeping of one stack's tiles, wherever they are solved: reading, resuming, blending, statistics.

The default stop comes while the image still sharpens, so tiles that each chose their own would differ at the seams,
and an empty one would polish its noise for long. So the tile with the most structure leads: it is solved first, and
the others make as many iterations, just as the bright parts of a whole volume decide for the rest.
"""

import logging
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from restore.arrays import Region, Shape, Volume, corner_of, digest, kernels_at
from restore.checks.measures import Check
from restore.estimation.parameters import Stopping
from restore.geometry.moves import shifted_blur
from restore.settings import Settings
from restore.solvers.driver import Statistics
from restore.solving.objectives import objective_of
from restore.solving.volume import Restoration
from restore.tiles.blending import Blender
from restore.tiles.checkpoint import Checkpoint
from restore.tiles.job import Job, Outcome, Sample, Task
from restore.tiles.tiling import Tile, Tiling
from restore.windows import Window

logger = logging.getLogger(__name__)

_PLANES_LOOKED_AT = 5


@dataclass
class Piece:
    """One tile of one job."""

    job: int
    tile: Tile
    leads: bool
    digest: str = ""

    @property
    def name(self) -> str:
        return "-".join(map(str, (self.job, *self.tile.index)))


class Assembly:
    """An engine takes each of `pieces` through `begin` and, if that gives a task, hands its result to `finish`.

    In their order the pieces are always `ready`; an engine that overlaps them has to ask.
    """

    def __init__(
        self,
        jobs: Sequence[Job],
        plans: Sequence[Tiling],
        settings: Settings,
        checkpoint: Checkpoint | None,
        on_progress: Callable[[float, int], None],
    ) -> None:
        self.jobs, self._plans, self._settings = jobs, plans, settings
        self._checkpoint, self._on_progress = checkpoint, on_progress
        self._blenders = [Blender(plan, job.write) for job, plan in zip(jobs, plans, strict=True)]
        self.pieces: list[Piece] = []
        for index, (job, plan) in enumerate(zip(jobs, plans, strict=True)):
            tiles = plan.tiles()
            leader = tiles.pop(_richest(job, tiles))
            self.pieces += [Piece(index, tile, tile is leader) for tile in (leader, *tiles)]
        # A tolerance that was asked for holds for every tile, and the published objective is solved to the end.
        self._in_step = settings.tol is None and objective_of(settings).models_noise
        self._statistics: list[list[Statistics]] = [[] for _ in jobs]
        self._excluded: list[Counter[str]] = [Counter() for _ in jobs]
        self._resumed = [0] * len(jobs)
        self._checks: list[dict[Shape, Check]] = [{} for _ in jobs]
        self._solved = 0

    def ready(self, piece: Piece) -> bool:
        return not self._follows(piece) or bool(self._statistics[piece.job])

    def begin(self, piece: Piece, lazily: bool = False) -> Task | None:
        """Read the tile. If the checkpoint has its result, that is used at once and there is no task.

        `lazily` leaves the reading to the task where it can, which then need not hold the tile while it is solved.
        """
        job, extent = self.jobs[piece.job], piece.tile.extent
        observed: Volume = Window(job.volume, extent)
        parameters, is_sample = job.parameters, piece.leads and job.show is not None
        if leader := self._leader_of(piece):
            parameters = replace(parameters, stopping=Stopping(0.0, 0, leader.iterations))
        if self._checkpoint or not lazily:
            observed = np.ascontiguousarray(job.volume[extent])
        if self._checkpoint:
            piece.digest = f"{digest(observed[:, :, :])} {parameters.stopping}"
            # A checkpoint has no residual and no history to show.
            if not is_sample and (restoration := self._checkpoint.load(piece.name, piece.digest)):
                self._resumed[piece.job] += 1
                self._use(piece, restoration)
                return None
        kernels, variation = kernels_at(job.kernels, extent[0]), job.variation and job.variation.within(extent)
        kernels, variation = shifted_blur(kernels, variation, job.fraction, job.shear)
        core = piece.tile.local(cast(Region, tuple(map(_overlap, piece.tile.core, job.counted, job.volume.shape))))
        return Task(observed, kernels, self._settings, parameters, variation, core, is_sample)

    def advance(self, piece: Piece, share_of_piece: float) -> None:
        """Resumed tiles are left out of the share, or the time remaining would be far too hopeful."""
        to_solve = len(self.pieces) - sum(self._resumed)
        self._on_progress((self._solved + min(share_of_piece, 1)) / to_solve if to_solve else 1.0, piece.job)

    def finish(self, piece: Piece, restoration: Restoration) -> None:
        if self._checkpoint:
            self._checkpoint.save(piece.name, piece.digest, restoration)
        self._solved += 1
        self._use(piece, restoration)
        job, extent = self.jobs[piece.job], piece.tile.extent
        if job.show and piece.leads:
            job.show(Sample(extent, self._plans[piece.job].count == 1, job.volume[extent], restoration))

    def outcomes(self) -> list[Outcome]:
        # In a fixed order, so that not even the rounding depends on which tile came first.
        checks = (sum((parts[index] for index in sorted(parts)), Check()) for parts in self._checks)
        return [
            Outcome(_total(statistics), dict(excluded), len(statistics), resumed, check)
            for statistics, excluded, resumed, check in zip(
                self._statistics, self._excluded, self._resumed, checks, strict=True
            )
        ]

    def _follows(self, piece: Piece) -> bool:
        return self._in_step and not piece.leads and not self.jobs[piece.job].parameters.lockstep

    def _leader_of(self, piece: Piece) -> Statistics | None:
        """A leader that had nothing to solve sets no pace."""
        follows = self._follows(piece) and self._statistics[piece.job][0].iterations
        return self._statistics[piece.job][0] if follows else None

    def _use(self, piece: Piece, restoration: Restoration) -> None:
        converged = (self._leader_of(piece) or restoration.statistics).converged
        self._blenders[piece.job].add(piece.tile, restoration.image)
        self._statistics[piece.job].append(replace(restoration.statistics, converged=converged, history=()))
        self._excluded[piece.job].update(restoration.excluded)
        self._checks[piece.job][piece.tile.index] = restoration.check.moved(corner_of(piece.tile.extent))
        if len(self.pieces) > 1:
            logger.debug("tile %s: %d iterations", piece.name, restoration.statistics.iterations)
        self.advance(piece, 0)


def _overlap(one: slice, other: slice, length: int) -> slice:
    first, stop, _ = other.indices(length)
    return slice(min(max(one.start, first), one.stop), max(min(one.stop, stop), one.start))


def _richest(job: Job, tiles: Sequence[Tile]) -> int:
    """Find the tile that varies most, in a few of its planes."""

    def variance(tile: Tile) -> float:
        depths = np.linspace(tile.core[0].start, tile.core[0].stop, 2 * _PLANES_LOOKED_AT + 1)[1::2].astype(int)
        planes = (job.volume[z : z + 1, *tile.core[1:]] for z in depths.tolist())
        return sum(float(values.var(dtype=float)) for plane in planes if (values := plane[np.isfinite(plane)]).size)

    return int(np.argmax([variance(tile) for tile in tiles])) if len(tiles) > 1 else 0


def _total(parts: Sequence[Statistics]) -> Statistics:
    return replace(
        parts[0],
        device=", ".join(dict.fromkeys(part.device for part in parts)),
        iterations=max(part.iterations for part in parts),
        converged=all(part.converged for part in parts),
        objective=math.fsum(part.objective for part in parts),
        seconds=math.fsum(part.seconds for part in parts),
    )
