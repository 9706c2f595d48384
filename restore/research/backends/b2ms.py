"""B2MS, the block majorize-minimize subspace algorithm.

Problem: minimise a smooth f that has, at every x and on each block S, a quadratic majorant of curvature Aₛ(x).

Update, for one block after another, in any order that visits each within a bounded number of steps:
    D = [−∇ₛf(x), the last steps on S]
    u = −(DᵀAₛ(x)D)⁺ Dᵀ∇ₛf(x)
    xₛ ← xₛ + Du

Reference: Chouzenoux and Fest, "Convergence Analysis of Block Majorize-Minimize Subspace Approach" (2023), equations 12
and 67.

Departures: the variant `fast` divides the gradient in D by a diagonal preconditioner. On the default objective a step
that does not go down is shortened, as in `three_mg`.
"""

import itertools
from collections import Counter, deque
from collections.abc import Iterator, Sequence

import numpy as np

from restore.compute import algebra
from restore.objective.problem import Direction, Problem
from restore.research.steps.coupling import reach
from restore.research.steps.layout import slabs
from restore.solvers.solver import PLAIN_TOL, Backend, Option, Solver
from restore.solvers.subspace import VARIANTS, subspace_step


class B2MS(Solver):
    """One block at a time, along its gradient and its last `subspace` steps.

    By default the blocks are slabs. `passes` gives the blocks of each pass in turn: all of them, each once or more.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        variant: str = "fast",
        subspace: int = 1,
        block_planes: int | None = None,
        rule: str = "cyclic",
        seed: int = 0,
        blocks: Sequence[slice] | None = None,
        passes: Iterator[Sequence[int]] | None = None,
    ) -> None:
        super().__init__(problem)
        self.precondition = variant == "fast"
        self.blocks = blocks or slabs(len(problem.x), reach(problem), block_planes)
        self.passes = passes or block_rule(rule, len(self.blocks), seed)
        self.memories: list[deque[Direction]] = [deque(maxlen=subspace) for _ in self.blocks]

    def step(self) -> float:
        order, x = next(self.passes), self.problem.x
        revisited = {index: x[self.blocks[index]].copy() for index, visits in Counter(order).items() if visits > 1}
        squared_change = 0.0
        for index in order:
            step = subspace_step(self.problem, self.blocks[index], self.memories[index], self.precondition)
            self.problem.move(step)
            self.memories[index].appendleft(step)
            if index not in revisited:
                squared_change += algebra.dot(step.values, step.values)
        for index, before in revisited.items():
            before -= x[self.blocks[index]]
            squared_change += algebra.dot(before, before)
        return squared_change

    def close(self) -> None:
        for memory in self.memories:
            memory.clear()


def block_rule(name: str, blocks: int, seed: int) -> Iterator[Sequence[int]]:
    if name == "cyclic":
        return itertools.repeat(range(blocks))
    # Any 2 · blocks − 1 steps in a row then hold every block, which is all that the proof asks.
    random = np.random.default_rng(seed)
    return (random.permutation(blocks).tolist() for _ in itertools.count())


BACKEND = Backend(
    B2MS,
    "Memory gradient on one slab of planes after another, with a choice of subspace and order.",
    VARIANTS,
    {
        "block_rule": Option(
            "rule", "The order of the blocks: fixed, or new in each pass; cyclic.", ("cyclic", "essentially-cyclic")
        ),
        "subspace": Option("subspace", "Past steps to search along; 1."),
        "block_planes": Option("block_planes", "Planes in a block; chosen from the PSF's depth."),
    },
    ignores=lambda settings: ["seed"] * (settings.block_rule == "cyclic"),
    variant_tols={"published": PLAIN_TOL},
)
