"""3MG, the majorize-minimize memory gradient algorithm.

Problem: minimise a smooth f that has, at every x, a quadratic majorant of curvature A(x).

Update:
    D = [−∇f(x), the last step]
    u = −(DᵀA(x)D)⁺ Dᵀ∇f(x)
    x ← x + Du

Reference: Fest, "Stochastic Majoration-Minimization Algorithms" (2023), chapter 3.

Departures: the variant `fast` divides the gradient in D by a diagonal preconditioner. On the default objective, whose
majorant holds only near x, any variant shortens a step that does not go down (see `restore.objective.roots`).
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.fused import FusedRoots
from restore.objective.problem import Direction, Problem
from restore.objective.roots import shortening
from restore.solvers.solver import PLAIN_TOL, Backend, Solver
from restore.solvers.subspace import VARIANTS, minimiser, subspace_step


class ThreeMG(Solver):
    def __init__(self, problem: Problem, *, variant: str = "fast") -> None:
        super().__init__(problem)
        self.precondition = variant == "fast"
        self.memory: Sequence[Direction] = ()

    def step(self) -> float:
        step = subspace_step(self.problem, self.problem.whole, self.memory, self.precondition)
        self.problem.move(step)
        self.memory = [step]
        return algebra.dot(step.values, step.values)


class FusedThreeMG(Solver):
    """The same steps on a `FusedRoots`, in fewer passes over memory.

    The minimiser u depends on the whole volume, and the objective is not convex, so what becomes of a dim spot turns on
    what lies far from it. Given a `step_size`, u is that and Nesterov's momentum, wherever this lowers the majorant
    enough. Equal voxels then give equal results in any stack.
    """

    def __init__(self, problem: Problem, step_size: float | None = None) -> None:
        super().__init__(problem)
        self.step_size = step_size
        self.best_step_sizes: list[float] = []

    def step(self) -> float:
        return cast(FusedRoots, self.problem).step(self._factors)

    def _factors(self, gram: Array, slopes: Array) -> Array:
        best, done = minimiser(gram, slopes), len(self.best_step_sizes)
        self.best_step_sizes.append(-float(best[0]))
        if self.step_size is None:
            return best
        fixed = np.array([-self.step_size, done / (done + 3)])
        slope = float(slopes @ fixed)
        return fixed if slope < 0 and shortening(slope, float(fixed @ gram @ fixed)) == 1 else best


BACKEND = Backend(
    ThreeMG, "Memory gradient on the whole stack, on all cores.", VARIANTS, variant_tols={"published": PLAIN_TOL}
)
