"""ABGD, asynchronous block gradient descent (Fest, 2023, section 5.5.2): BD3MG's master, with steps of −∇f / L."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from restore.objective.problem import Problem
from restore.solvers.backends.bd3mg import BD3MG
from restore.solvers.solver import Backend, Option
from restore.solvers.steps.block_step import gradient_step
from restore.workers.serve import Task


class ABGD(BD3MG):
    bounds: Sequence[float] = ()
    passes = 0

    def step(self) -> float:
        renewal = self.problem.renewal
        if not self.passes or (renewal and self.passes in renewal.after):
            self.bounds = [lipschitz_bound(self.problem, block) for block in self.layout.blocks]
        self.passes += 1
        return super().step()

    def task(self, block: int) -> Task:
        return partial(gradient_step, block, self.bounds[block])


def lipschitz_bound(problem: Problem, block: slice) -> float:
    """Of the block's gradient, at any x: every potential curves most on a flat image, so it is taken there.

    The fit's curvature is taken where x is now, which matters only for a `RootProblem`.
    """
    flat = np.zeros(problem.x.shape, problem.x.dtype)
    diagonal, unused_gradient = np.zeros_like(flat[block]), np.zeros_like(flat[block])
    problem.majorize(block).curvatures[problem.place(problem.data_term)].add_diagonal_bound(diagonal)
    for term in problem.other_terms:
        term.majorize(flat, block, unused_gradient).add_diagonal_bound(diagonal)
    return float(diagonal.max())


BACKEND = Backend(
    ABGD,
    "Plain gradient steps on worker processes: a slow baseline.",
    options={
        "block_planes": Option("block_planes", "Planes in a block."),
        "max_delay": Option("max_delay", "The most steps that may finish while one is under way."),
    },
    tol=1e-4,
    max_iterations=1000,
    on_processes=True,
)
