"""3MG, the majorize-minimize memory gradient algorithm (Fest, 2023, chapter 3)."""

from collections.abc import Sequence

from restore.compute import algebra
from restore.objective.fused import FusedRoots
from restore.objective.problem import Direction
from restore.solvers.solver import Solver
from restore.solvers.subspace import minimiser, subspace_step


class MemoryGradient(Solver):
    memory: Sequence[Direction] = ()

    def step(self) -> float:
        if isinstance(self.problem, FusedRoots):
            return self.problem.step(minimiser)
        step = subspace_step(self.problem, self.problem.whole, self.memory)
        self.problem.move(step)
        self.memory = [step]
        return algebra.dot(step.values, step.values)
