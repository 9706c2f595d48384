"""BD3MG, block delayed memory gradient (Fest, 2023, algorithm 5.1): no worker waits for another."""

from functools import cached_property, partial

from restore.solvers.solver import Backend, Option
from restore.solvers.steps.block_step import memory_gradient_step
from restore.solvers.steps.master import Master
from restore.workers.serve import Task

# A step lowers its majorant up to twice the length that minimises it. This much of that leeway is used.
_LEEWAY = 1.5


class BD3MG(Master):
    @cached_property
    def held(self) -> dict[int, int]:
        """The block of each busy worker."""
        return {}

    def task(self, block: int) -> Task:
        return partial(memory_gradient_step, block, None)

    def advance(self) -> None:
        for worker in range(self.layout.processes):
            if worker not in self.held and (block := self.schedule.take()) is not None:
                self.held[worker] = block
                self.crew.send(worker, self.task(block))
        self._receive()

    def pause(self) -> None:
        while self.held:
            self._receive()

    def _receive(self) -> None:
        worker, report = self.crew.receive()
        block = self.held.pop(worker)
        # The thesis damps all steps by one factor, for the worst delay. By now it is known which steps this one met.
        curvature = float(self.coupling.factors(block, self.schedule.finish(block)) @ report.curvatures)
        allowed = _LEEWAY * report.descent
        self.apply(block, report, allowed / curvature if 0 < allowed < curvature else 1.0)


BACKEND = Backend(
    BD3MG,
    "Slabs on worker processes that never wait for each other.",
    options={
        "block_planes": Option("block_planes", "Planes in a block."),
        "max_delay": Option("max_delay", "The most steps that may finish while one is under way."),
    },
    on_processes=True,
)
