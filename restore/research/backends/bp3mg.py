"""BP3MG, the block parallel majorize-minimize memory gradient algorithm: rounds on C workers that never raise f.

Problem: that of 3MG, with x cut into blocks.

Update: take the next C blocks. Jensen's inequality gives a block-diagonal B(x) above the curvature A(x) on them (see
`restore.research.steps.coupling`). Each worker computes for its block S
    D = [−∇_S f(x), the block's last step]
    d = −D (DᵀB_S(x)D)⁺ Dᵀ∇_S f(x)
and when all have done so, the master adds every d to x.

Reference: Fest, "Stochastic Majoration-Minimization Algorithms" (2023), section 5.5.2, after Cadoni, Chouzenoux,
Pesquet and Chaux, "A Block Parallel Majorize-Minimize Memory Gradient Algorithm" (2016).

Departures: Jensen's weights are set for each plane of the stack, not for each voxel. `published` takes C adjacent
planes in cyclic order. `fast` takes slabs that lie far apart, so that B is hardly above A, and preconditions.
"""

from functools import partial

from restore.research.steps.block_step import memory_gradient_step
from restore.research.steps.coupling import Coupling
from restore.research.steps.master import BLOCK_PLANES, Master
from restore.research.steps.schedule import Schedule, far_apart
from restore.solvers.solver import PLAIN_TOL, Backend


class BP3MG(Master):
    def prepare(self, blocks: int, workers: int, max_delay: int | None) -> None:
        # With this delay the schedule gives out one block for each worker, then none.
        self.schedule = Schedule(range(blocks) if self.published else far_apart(blocks, workers), workers - 1)
        self.coupling = Coupling(self.problem, self.layout.blocks, split_penalties=self.published)

    def advance(self) -> None:
        blocks = list(iter(self.schedule.take, None))
        step = partial(memory_gradient_step, precondition=not self.published, split_penalties=self.published)
        for worker, block in enumerate(blocks):
            factors = self.coupling.factors(block, [other for other in blocks if other != block])
            self.group.send(worker, partial(step, block, factors))
        reports = dict(self.group.receive() for _ in blocks)
        for worker, block in enumerate(blocks):
            self.schedule.finish(block)
            self.apply(block, reports[worker])


BACKEND = Backend(
    BP3MG,
    "Memory gradient on worker processes, in synchronous rounds.",
    {
        "fast": "Slabs that lie far apart, with a diagonal preconditioner.",
        "published": "The thesis's rounds of adjacent planes, with no preconditioner.",
    },
    options={"block_planes": BLOCK_PLANES},
    variant_tols={"published": PLAIN_TOL},
    on_processes=True,
)
