"""SABRINA, the stochastic subspace majorize-minimize algorithm.

Problem: minimise a smooth f that has, at every x, a quadratic majorant of curvature A(x), given only an unbiased
estimate g of ∇f(x) whose error shrinks with ∇f(x).

Update, at step k = 0, 1, …:
    D = [−g, the last steps] (`memory-gradient`), or the identity (`full`)
    u = −(DᵀA(x)D)⁺ Dᵀg
    x ← x + γDu, with γ = (k + 1)^−0.01

Reference: Fest, "Stochastic Majoration-Minimization Algorithms" (2023), equations 7.10 and 7.11.

Departures: the `published-` variants take g as the thesis's experiments do, by adding noise to the exact gradient. The
others draw batches of planes in the manner of SAGA, precondition g, and take the exact slopes Dᵀ∇f for Dᵀg, so the
thesis's theorem does not cover them. No variant adds the proof's τI to A. `full` solves for its step as `qmm` does, and
on the default objective a step that does not go down is shortened, as in `three_mg`.
"""

from collections import deque

import numpy as np

from restore.compute import algebra
from restore.objective.problem import Direction, Problem
from restore.research.backends.qmm import full_step
from restore.research.steps.gradient_estimates import BatchGradient, GradientEstimate, NoisyGradient, noise_bound
from restore.settings import Settings
from restore.solvers.solver import PLAIN_TOL, Backend, Option, Solver
from restore.solvers.subspace import checked_step, gradient_direction, minimiser

# The thesis's: γ must tend to zero for the proof, and does so as slowly as it can.
_DECAY = 0.01
# Of the simulated noise: that of the thesis's imaging experiment, in section 7.6.
AMPLITUDE = 0.25 * noise_bound(1)


class SABRINA(Solver):
    def __init__(
        self,
        problem: Problem,
        *,
        variant: str = "memory-gradient",
        subspace: int = 1,
        batch_planes: int | None = None,
        conjugate_steps: int | None = None,
        seed: int = 0,
        estimate: GradientEstimate | None = None,
    ) -> None:
        super().__init__(problem)
        self.precondition = not variant.startswith("published")
        self.full, self.conjugate_steps = variant.endswith("full"), conjugate_steps
        rng = np.random.default_rng(seed)
        self.estimate = estimate or (
            BatchGradient(problem, batch_planes, rng) if self.precondition else NoisyGradient(problem, AMPLITUDE, rng)
        )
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
        if self.full:
            directions = [full_step(self.problem, majorant, self.conjugate_steps, published=not self.precondition)]
        else:
            directions = [gradient_direction(self.problem, majorant, self.precondition), *self.memory]
        self.steps += 1
        gram, slopes = majorant.gram(directions), majorant.slopes(directions)
        step = checked_step(self.problem, self.steps**-_DECAY * minimiser(gram, slopes), directions, gram, slopes)
        self.problem.move(step)
        self.memory.append(step)


def _ignored(settings: Settings) -> list[str]:
    variant = str(settings.variant)
    return ["subspace" if variant.endswith("full") else "inner_steps", *["block_planes"] * ("published" in variant)]


BACKEND = Backend(
    SABRINA,
    "Subspace steps from a random estimate of the gradient, drawn by --seed: for studying noisy gradients.",
    {
        "memory-gradient": "From batches of planes, along the preconditioned gradient and past steps.",
        "full": "From batches of planes, in the whole space.",
        "published-memory-gradient": "The thesis's SABRINA-MG, with its simulated noise on the gradient.",
        "published-full": "The thesis's SABRINA-I, with the same noise.",
    },
    {
        "subspace": Option("subspace", "Past steps to search along; 1."),
        "block_planes": Option("batch_planes", "Planes in a batch, which the published variants lack; half the stack."),
        "inner_steps": Option("conjugate_steps", "The most conjugate-gradient steps in a full step; as for `qmm`."),
    },
    ignores=_ignored,
    variant_tols={"published-memory-gradient": PLAIN_TOL},
)
