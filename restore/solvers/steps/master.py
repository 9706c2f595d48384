"""What the solvers on worker processes share: the problem in shared memory, the crew, and the count of a pass."""

import functools
import logging
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

from restore.compute import threads
from restore.objective.problem import Problem, combine
from restore.solvers.solver import Solver
from restore.solvers.steps.block_step import Report, Slot, blank_slots, rehearse, write
from restore.solvers.steps.coupling import Coupling, reach
from restore.workers.crew import Crew
from restore.workers.layout import Layout, plan
from restore.workers.memory import Segment
from restore.workers.schedule import Schedule
from restore.workers.sharing import opened, share

logger = logging.getLogger(__name__)

# Many times what a step takes for each voxel that it reads. It only sets the patience with a hung worker.
_SLOW_SECONDS_PER_VOXEL = 1e-7


class Master(Solver):
    """Only the master changes x and the residual. A pass is over when every block has moved."""

    def __init__(
        self,
        problem: Problem,
        *,
        workers: int | None = None,
        block_planes: int | None = None,
        max_delay: int | None = None,
        layout: Layout | None = None,
        hire: Callable[[int, int], Crew] = Crew,
    ) -> None:
        super().__init__(problem)
        self._max_delay = max_delay
        self.layout = layout or _planned(problem, workers, block_planes)
        blocks = self.layout.blocks
        self.schedule = Schedule(len(blocks), self.layout.processes, self.max_delay())
        self.coupling = Coupling(problem, blocks)
        self.slots: list[Slot] = []
        self._squared_lengths: dict[int, float] = {}
        self._finished_pass: float | None = None
        self.crew = hire(self.layout.processes, self.layout.threads)
        try:
            self._brief_the_crew()
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def advance(self) -> None:
        """Hand out blocks, and `apply` at least one step."""

    def max_delay(self) -> int:
        return self._max_delay or 2 * len(self.layout.blocks)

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
        self.crew.close()
        self.slots = []

    def _brief_the_crew(self) -> None:
        # Any compiling is done here, once and with its notice, not in every worker.
        self.problem.majorize(slice(0, 1))
        segments = [_move_to_shared_memory(self.problem), share(blank_slots(self.problem, self.layout.blocks))]
        self.slots = opened(segments[1].memory)
        voxels = max(response.size for slot in self.slots for response in slot.step.responses)
        self.crew.begin(segments, rehearse, voxels * _SLOW_SECONDS_PER_VOXEL)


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
    """The problem and its terms stay the objects that they were, since the caller and the renewal hold them."""
    renewal, problem.renewal = problem.renewal, None
    try:
        segment = share(problem)
    finally:
        problem.renewal = renewal
    twin: Problem = opened(segment.memory)
    problem.x = twin.x
    for term, shared in zip(problem.terms, twin.terms, strict=True):
        vars(term).update(vars(shared))
    return segment
