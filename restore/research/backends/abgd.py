"""ABGD, asynchronous block gradient descent: the thesis's baseline for BD3MG, whose master it shares.

Problem: minimise f, with x cut into blocks and ∇f L-Lipschitz.

Update: a free worker is sent x and a block S, and returns d = −μ ∇_S f(x), which the master adds to its own x.

Reference: Fest, "Stochastic Majoration-Minimization Algorithms" (2023), section 5.5.2.

Departures: the thesis's μ = 0.99 / (1 + κ + 2λ/δ + 2κ) is 0.3 at its weights, but its own L (section 5.5.1.5) has
8λ/δ in it, and a step above 2/L is unstable. So `published` takes μ = 0.99 / L. `fast` takes the master of BD3MG's
`fast`, and μ = 1 / L with each slab's own L.
"""

from collections.abc import Sequence
from functools import partial

from restore.research.backends import bd3mg
from restore.research.backends.bd3mg import BD3MG, lipschitz_bound
from restore.research.steps.block_step import gradient_step
from restore.solvers.solver import Backend
from restore.workers.serve import Task


class ABGD(BD3MG):
    alpha = 1.0
    # 1 / μ for each block
    bounds: Sequence[float] = ()
    passes = 0

    def step(self) -> float:
        problem, blocks = self.problem, self.layout.blocks
        # New weights change L.
        if not self.passes or (problem.reweighting and self.passes in problem.reweighting.after):
            if self.published:
                self.bounds = [lipschitz_bound(problem, problem.whole, problem.terms) / 0.99] * len(blocks)
            else:
                self.bounds = [lipschitz_bound(problem, block, problem.terms) for block in blocks]
        self.passes += 1
        return super().step()

    def task(self, block: int) -> Task:
        return partial(gradient_step, block, self.bounds[block])


BACKEND = Backend(
    ABGD,
    "Plain gradient steps on worker processes: a slow baseline.",
    {
        "fast": "Slabs, each with its own step size, and steps that are shortened where they meet.",
        "published": "The thesis's single planes and single step size, which is set from a true Lipschitz bound.",
    },
    options=bd3mg.BACKEND.options,
    # Its steps are short, so the usual tolerance would stop it before it had sharpened anything.
    tol=1e-4,
    max_iterations=1000,
    on_processes=True,
)
