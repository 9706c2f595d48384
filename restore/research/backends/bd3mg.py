"""BD3MG, the block delayed majorize-minimize memory gradient algorithm: C workers that do not wait for each other.

Problem: that of 3MG, with x cut into Nz planes and ∇f L-Lipschitz.

Update: a free worker is sent x and the free block S that moved longest ago. It returns
    D = [−∇_S f(x), the block's last step]
    d = −D (DᵀA_S(x)D)⁺ Dᵀ∇_S f(x)
and the master adds d to its own x, which fewer than τ = 2⌈Nz/C⌉ other steps have changed meanwhile. In A, every term
but the half-quadratic one is multiplied by α = 1.1 (L√τ (1 + τ) + 8λ/δ), where 8λ/δ is that term's share of L.

Reference: Fest, "Stochastic Majoration-Minimization Algorithms" (2023), algorithms 5.1 and 5.2, and section 5.5.1.

Departures:
- The thesis asks that every plane move once in τ steps, which cannot be if τ < Nz. Its consequence, the bound on the
  delay (proposition 5.1), is kept. The memory in algorithm 5.1 is the master's latest step, which is zero on a new
  block; the block's own last step is taken, as in the authors' program. The range penalty curves by 2η, not 4η.
- α runs to hundreds or more, so `published` is that many times slower. Its change is reported times α, lest the crawl
  pass for convergence. `published-undamped` has α = 1, the least of (5.82), and may fail to settle on many workers.
- `fast` takes slabs, preconditions, reads the shared x while it changes, and allows a delay of two passes. It has no
  α: the master shortens a step afterwards, if the steps that it met call for that.
- The thesis's convergence theorem needs α, so it covers neither `fast` nor `published-undamped`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from restore.objective.problem import Problem
from restore.objective.terms.term import Term
from restore.research.steps.block_step import Report, memory_gradient_step, with_snapshot
from restore.research.steps.coupling import Coupling
from restore.research.steps.master import BLOCK_PLANES, Master
from restore.research.steps.schedule import Schedule, far_apart
from restore.solvers.solver import PLAIN_TOL, Backend, Option
from restore.workers.serve import Task

# A step lowers its majorant up to twice the length that minimises it. Halfway there it keeps 3/4 of the decrease.
_LEEWAY = 1.5


class BD3MG(Master):
    def prepare(self, blocks: int, workers: int, max_delay: int | None) -> None:
        order = far_apart(blocks, workers)
        if self.published:
            # The workers start far apart, and the other planes follow in order (section 5.5.1.4).
            order[workers:] = sorted(order[workers:])
        usual_delay = 2 * math.ceil(blocks / workers) - 1 if self.published else 2 * blocks
        self.schedule = Schedule(order, max_delay or usual_delay)
        self.coupling = Coupling(self.problem, self.layout.blocks)
        # By worker: its block, and its report until the step is applied.
        self.busy: dict[int, int] = {}
        self.reports: dict[int, Report] = {}

    @cached_property
    def alpha(self) -> float:
        if self.variant != "published":
            return 1.0
        problem, tau = self.problem, self.schedule.max_delay + 1
        share = lipschitz_bound(problem, problem.whole, [term for term in problem.terms if term.is_half_quadratic])
        return 1.1 * (lipschitz_bound(problem, problem.whole, problem.terms) * math.sqrt(tau) * (1 + tau) + share)

    def task(self, block: int) -> Task:
        if not self.published:
            return partial(memory_gradient_step, block, None)
        return partial(memory_gradient_step, block, self.coupling.factors(block, [], self.alpha), precondition=False)

    def advance(self) -> None:
        for worker in range(self.layout.processes):
            if worker not in self.busy and (block := self.schedule.take()) is not None:
                self.busy[worker], task = block, self.task(block)
                if self.published:
                    task = with_snapshot(task, self.problem, self.layout.blocks[block])
                self.group.send(worker, task)
        self._apply_next_step()

    def pause(self) -> None:
        while self.busy:
            self._apply_next_step()

    def _apply_next_step(self) -> None:
        while not (ready := [worker for worker in self.reports if self.schedule.may_finish(self.busy[worker])]):
            self.reports.update([self.group.receive()])
        block, report = self.busy.pop(ready[0]), self.reports.pop(ready[0])
        others = self.schedule.finish(block)
        if self.published:
            self.apply(block, replace(report, squared_length=self.alpha**2 * report.squared_length))
        else:
            curvature = float(self.coupling.factors(block, others) @ report.curvatures)
            allowed = _LEEWAY * report.descent
            self.apply(block, report, allowed / curvature if 0 < allowed < curvature else 1.0)


def lipschitz_bound(problem: Problem, block: slice, terms: Sequence[Term]) -> float:
    """Bound the Lipschitz constant of these terms' gradient on the block: potentials curve most on a flat image.

    The fit's curvature is taken where x is now, which matters only for a `RootProblem`.
    """
    flat = np.zeros(problem.x.shape, problem.x.dtype)
    diagonal, unused_gradient = np.zeros_like(flat[block]), np.zeros_like(flat[block])
    for term in terms:
        if term is problem.data_term:
            problem.majorize(block).curvatures[problem.place(term)].add_diagonal_bound(diagonal)
        else:
            term.majorize(flat, block, unused_gradient).add_diagonal_bound(diagonal)
    return float(diagonal.max())


BACKEND = Backend(
    BD3MG,
    "Memory gradient on worker processes that do not wait for each other.",
    {
        "fast": "Slabs, with a diagonal preconditioner, and steps that are shortened only where they meet.",
        "published": "The thesis's algorithm with the damping that its proof needs: far too slow to settle on a stack.",
        "published-undamped": "The thesis's algorithm without that damping.",
    },
    options={
        "block_planes": BLOCK_PLANES,
        "max_delay": Option(
            "max_delay",
            "The most steps that may finish while one is under way; twice the blocks, or 2⌈blocks/workers⌉ − 1 in a "
            "published variant.",
        ),
    },
    variant_tols={"published": PLAIN_TOL, "published-undamped": PLAIN_TOL},
    on_processes=True,
)
