"""SABRINA (Fest, 2023, equations 7.10 and 7.11): subspace steps from a noisy gradient, with a decreasing step size."""

from collections import deque

import numpy as np

from restore.compute import algebra
from restore.objective.problem import Direction, Problem
from restore.solvers.backends.qmm import full_step
from restore.solvers.solver import Backend, Option, Solver
from restore.solvers.steps.batch_gradient import BatchGradient, GradientEstimate
from restore.solvers.steps.subspace import checked_step, minimiser

# Step k is scaled by γ = (k + 1) ** -_DECAY.
_DECAY = 0.01


class SABRINA(Solver):
    def __init__(
        self,
        problem: Problem,
        *,
        variant: str = "memory-gradient",
        subspace: int = 1,
        batch_planes: int | None = None,
        conjugate_steps: int = 10,
        seed: int = 0,
        estimate: GradientEstimate | None = None,
    ) -> None:
        super().__init__(problem)
        self.variant, self.conjugate_steps = variant, conjugate_steps
        self.estimate = estimate or BatchGradient(problem, batch_planes, np.random.default_rng(seed))
        self.memory: deque[Direction] = deque(maxlen=subspace)
        self.steps = 0

    def step(self) -> float:
        before = algebra.combine([1], [self.problem.x])
        for _ in range(self.estimate.steps_per_pass):
            self._step_once()
        change = algebra.combine([1, -1], [self.problem.x, before], out=before)
        return algebra.dot(change, change)

    def _step_once(self) -> None:
        majorant = self.estimate.majorize()
        if self.variant == "full":
            directions = [full_step(self.problem, majorant, self.conjugate_steps)]
        else:
            gradient = self.problem.direction(majorant.preconditioned(majorant.gradient), majorant.block)
            directions = [gradient, *self.memory]
        self.steps += 1
        gram, slopes = majorant.gram(directions), majorant.slopes(directions)
        step = checked_step(self.problem, self.steps**-_DECAY * minimiser(gram, slopes), directions, gram, slopes)
        self.problem.move(step)
        self.memory.append(step)


BACKEND = Backend(
    SABRINA,
    "Subspace steps from a random batch of planes, drawn by --seed: for studying noisy gradients.",
    {"memory-gradient": "", "full": ""},
    {
        "subspace": Option("subspace", "Past steps to search along; 1."),
        "block_planes": Option("batch_planes", "Planes in a batch; half the stack."),
        "inner_steps": Option("conjugate_steps", "With `full`, the most conjugate-gradient steps in a step; 10."),
    },
)
