"""BP3MG, block parallel memory gradient (Fest, 2023, section 5.5.2): synchronous rounds that never raise f."""

from functools import partial

from restore.solvers.solver import Backend, Option
from restore.solvers.steps.block_step import memory_gradient_step
from restore.solvers.steps.master import Master


class BP3MG(Master):
    def max_delay(self) -> int:
        return self.layout.processes - 1

    def advance(self) -> None:
        # With that delay the schedule gives out one block for each worker, then none.
        blocks = list(iter(self.schedule.take, None))
        for worker, block in enumerate(blocks):
            # The majorant of the round is block diagonal, so each worker minimises its own part of it.
            factors = self.coupling.factors(block, [other for other in blocks if other != block])
            self.crew.send(worker, partial(memory_gradient_step, block, factors))
        reports = dict(self.crew.receive() for _ in blocks)
        for worker, block in enumerate(blocks):
            self.schedule.finish(block)
            self.apply(block, reports[worker])


BACKEND = Backend(
    BP3MG,
    "Slabs on worker processes, in synchronous rounds.",
    options={"block_planes": Option("block_planes", "Planes in a block.")},
    on_processes=True,
)
