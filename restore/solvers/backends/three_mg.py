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

from restore.compute import algebra
from restore.objective.default import fused_problem
from restore.objective.fused import FusedRoots
from restore.objective.problem import Direction, Problem
from restore.solvers.solver import PLAIN_TOL, Backend, Solver
from restore.solvers.steps.subspace import VARIANTS, minimiser, subspace_step


class ThreeMG(Solver):
    def __init__(self, problem: Problem, *, variant: str = "fast") -> None:
        super().__init__(problem)
        self.precondition = variant == "fast"
        self.memory: Sequence[Direction] = ()

    def step(self) -> float:
        if isinstance(self.problem, FusedRoots):  # the same step, in fewer passes over memory
            return self.problem.step(minimiser)
        step = subspace_step(self.problem, self.problem.whole, self.memory, self.precondition)
        self.problem.move(step)
        self.memory = [step]
        return algebra.dot(step.values, step.values)


BACKEND = Backend(
    ThreeMG,
    "Memory gradient on the whole stack, on all cores.",
    VARIANTS,
    build_problem=fused_problem,
    variant_tols={"published": PLAIN_TOL},
)
