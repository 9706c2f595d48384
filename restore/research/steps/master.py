"""What the solvers on worker processes share: the problem in shared memory, the workers, and the count of a pass."""

import functools
import logging
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

from restore.compute import threads
from restore.objective.problem import Problem, combine
from restore.research.steps.block_step import Report, Slot, blank_slots, reserve_temporaries, write
from restore.research.steps.coupling import reach
from restore.research.steps.group import WorkerGroup
from restore.research.steps.layout import Layout, plan
from restore.solvers.solver import Option, Solver
from restore.workers.memory import Segment
from restore.workers.sharing import opened, share

logger = logging.getLogger(__name__)

# Many times what a step takes for each voxel that it reads. It only sets when a silent worker counts as hung.
_SLOW_SECONDS_PER_VOXEL = 1e-7
BLOCK_PLANES = Option("block_planes", "Planes in a block; about the PSF's depth, or 1 in a published variant.")


class Master(Solver):
    """Only the master changes x and the residual. A pass is over when every block has moved.

    `layout` and `start_group` are for experiments: other blocks than planned, and workers that are slow or simulated.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        variant: str = "fast",
        workers: int | None = None,
        block_planes: int | None = None,
        max_delay: int | None = None,
        layout: Layout | None = None,
        start_group: Callable[[int, int], WorkerGroup] = WorkerGroup,
    ) -> None:
        super().__init__(problem)
        self.variant, self.published = variant, variant.startswith("published")
        # In the thesis a block is a plane (5.84).
        self.layout = layout or _planned(problem, workers, block_planes or (1 if self.published else None))
        self.prepare(len(self.layout.blocks), self.layout.processes, max_delay)
        self.slots: list[Slot] = []
        self._squared_lengths: dict[int, float] = {}
        self._finished_pass: float | None = None
        self.group = start_group(self.layout.processes, self.layout.threads)
        try:
            self._share_problem()
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def prepare(self, blocks: int, workers: int, max_delay: int | None) -> None:
        """Set up the schedule, and whatever else the algorithm keeps."""

    @abstractmethod
    def advance(self) -> None:
        """Hand out blocks, and `apply` at least one step."""

    def step(self) -> float:
        self._finished_pass = None
        while self._finished_pass is None:
            self.advance()
        return self._finished_pass

    def apply(self, block: int, report: Report, length: float = 1.0) -> None:
        """Move x by `length` times the step in the block's slot."""
        step = self.slots[block].step
        # The master borrows the cores of the worker that waits for it.
        with threads.limited_to(self.layout.threads):
            if length != 1:
                shortened = replace(combine([length], [step]), responses=list(step.responses))
                self.problem.retrace(shortened)
                write(step, shortened)
            self.problem.move(step)
        # At its full length: a step that had to be cut short is no sign of convergence.
        self._squared_lengths[block] = report.squared_length
        if len(self._squared_lengths) == len(self.slots):
            self._finished_pass = sum(self._squared_lengths.values())
            self._squared_lengths.clear()

    def close(self) -> None:
        self.group.close()
        self.slots = []

    def _share_problem(self) -> None:
        # Any compiling is done here, once and with its notice, not in every worker.
        self.problem.majorize(slice(0, 1))
        segments = [_move_to_shared_memory(self.problem), share(blank_slots(self.problem, self.layout.blocks))]
        self.slots = opened(segments[1].memory)
        voxels = max(response.size for slot in self.slots for response in slot.step.responses)
        self.group.begin(segments, reserve_temporaries, voxels * _SLOW_SECONDS_PER_VOXEL)


def _planned(problem: Problem, workers: int | None, block_planes: int | None) -> Layout:
    with threads.limited_to(workers):
        cores = threads.count()
    if workers and workers > cores:
        _say_once(f"--workers {workers} is more than this job's cores; using {cores}")
    layout = plan(len(problem.x), reach(problem), cores, block_planes)
    logger.debug("%d blocks on %d processes of %d threads", len(layout.blocks), layout.processes, layout.threads)
    return layout


@functools.cache
def _say_once(line: str) -> None:
    logger.info(line)


def _move_to_shared_memory(problem: Problem) -> Segment:
    """The problem and its terms stay the objects that they were, since the caller and the reweighting hold them."""
    reweighting, problem.reweighting = problem.reweighting, None
    try:
        segment = share(problem)
    finally:
        problem.reweighting = reweighting
    shared: Problem = opened(segment.memory)
    problem.x = shared.x
    for term, shared_term in zip(problem.terms, shared.terms, strict=True):
        vars(term).update(vars(shared_term))
    return segment
