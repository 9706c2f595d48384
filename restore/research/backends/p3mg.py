"""P-3MG, the penalized majorize-minimize memory gradient algorithm.

Problem: minimise a smooth convex Ψ over a convex set C, which is where an exterior penalty R is zero.

Update, in stage j = 1, 2, …: 3MG's steps on Ψ + γR, until ‖∇(Ψ + γR)‖ ≤ ε / 1.4ʲ; then γ ← (1 + 2/j)γ.
The global algorithm always counts R's curvature. The local one leaves it out while x is in C, and takes the step again
with it if the step would leave C.

Reference: Martin, Chouzenoux and Pesquet, "A Penalized Subspace Strategy for Solving Large-Scale Constrained
Optimization Problems" (2021), algorithms 1 and 2, and section V-B.

Departures: on a stack, ε is the first gradient's norm, and the start and each constraint's first γ come from
`objectives/constrained.py`. `published-local` applies the local rule to each constraint's set, not to their
intersection, which the iterates approach from outside. The variants without `published-` go further:
- They precondition the gradient, end a stage after a few steps at most, and keep the γ of a constraint that is met.
- `local` takes each voxel's bound as a constraint, and accepts a step whose new violations cost little.
- `tight` is `local` with the fit's penalty taken exactly, not majorized (see `restore.research.steps.ball_step`).
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.problem import Direction, Majorant, Problem, combine
from restore.research.objectives.constrained import constrained_problem
from restore.research.objectives.exterior import BallCurvature, Constraint, LocalCurvature
from restore.research.steps.ball_step import BallInSubspace
from restore.solvers.driver import drive
from restore.solvers.solver import Backend, Option, Solver
from restore.solvers.subspace import gradient_direction, minimiser
from restore.solvers.three_mg import FusedThreeMG

# Float32 gradients stop shrinking at some point, so our stages also end after this many steps.
_STAGE_STEPS = 5
# Each attempt counts the voxels that the last ran into, and costs passes over x; then the global majorant is taken.
_LOCAL_ATTEMPTS = 3
# The share of a step's descent that new violations may cost. Among millions of voxels there is always one.
_TOLERATED = 0.5
# The published steps are short from the first, so only the schedule tells progress: here the gradient is 3% of ε.
_LAST_STAGE = 10


class P3MG(Solver):
    """`precision` is ε. A constraint counts as met when its violation is at most `slack`."""

    def __init__(
        self,
        problem: Problem,
        *,
        variant: str = "tight",
        stage_steps: float | None = None,
        precision: float | None = None,
        slack: float = 1e-3,
    ) -> None:
        super().__init__(problem)
        self.variant, self.published = variant, variant.startswith("published")
        self.stage_steps = stage_steps or (math.inf if self.published else _STAGE_STEPS)
        self.precision, self.slack = precision, slack
        self.constraints = [term for term in problem.terms if isinstance(term, Constraint)]
        self.memory: Sequence[Direction] = ()
        self.stage, self.steps_in_stage = 1, 0

    def step(self) -> float:
        majorant = self.problem.majorize(self.problem.whole)
        gradient_norm = math.sqrt(algebra.dot(majorant.gradient, majorant.gradient))
        self.precision = self.precision or gradient_norm
        precise = gradient_norm <= self.precision * 1.4**-self.stage
        if self.published and precise and self.steps_in_stage:
            self._next_stage()
            majorant = self.problem.majorize(self.problem.whole)
        local = self._make_local(majorant)
        directions = [gradient_direction(self.problem, majorant, not self.published), *self.memory]
        step = combine(self._factors(majorant, directions, local), directions)
        self.problem.move(step)
        self.memory = [step]
        self.steps_in_stage += 1
        # Ours end a stage one step late, which spares the second gradient above.
        if (precise and not self.published) or self.steps_in_stage >= self.stage_steps:
            self._next_stage()
        return algebra.dot(step.values, step.values)

    def may_stop(self) -> bool:
        return not self._unmet() and (self.stage > _LAST_STAGE or not self.published)

    def _unmet(self) -> list[Constraint]:
        return [each for each in self.constraints if each.violation(self.problem.x) > self.slack]

    def _next_stage(self) -> None:
        for constraint in self.constraints if self.published else self._unmet():
            constraint.weight *= 1 + 2 / self.stage
        self.stage, self.steps_in_stage = self.stage + 1, 0

    def _make_local(self, majorant: Majorant) -> dict[int, LocalCurvature]:
        """Take the constraints that hold out of the majorant, and return the curvatures so changed, by their place."""
        local = {}
        for constraint in () if self.variant.endswith("global") else self.constraints:
            if not (self.published and constraint.violation(self.problem.x)):
                place = self.problem.place(constraint)
                local[place] = cast(LocalCurvature, majorant.curvatures[place])
                local[place].admit_violated()
        return local

    def _factors(self, majorant: Majorant, directions: Sequence[Direction], local: dict[int, LocalCurvature]) -> Array:
        """Give u, with an entry a direction: from the local majorant if its step allows, else from the global one."""
        responses = list(zip(*(each.responses for each in directions), strict=True))
        slopes, fixed = majorant.slopes(directions), np.zeros((len(directions), len(directions)))
        for place, curvature in enumerate(majorant.curvatures):
            if place not in local:
                fixed += curvature.gram(responses[place])
        minimum = _minimum
        for place, curvature in list(local.items()):
            if self.variant == "tight" and isinstance(curvature, BallCurvature):
                minimum = BallInSubspace(curvature, directions, responses[place]).minimum
                del local[place]

        def attempt() -> tuple[Array, float]:
            return minimum(sum((each.gram(responses[place]) for place, each in local.items()), fixed), slopes)

        attempts, tolerated = (1, 0.0) if self.published else (_LOCAL_ATTEMPTS, _TOLERATED)
        for _ in range(attempts):
            factors, descent = attempt()
            cost = sum(each.admit(algebra.combine(factors, responses[place])) for place, each in local.items())
            if cost <= tolerated * descent:
                return factors
        for each in local.values():
            each.admit_all()
        return attempt()[0]


def _minimum(gram: Array, all_slopes: Array) -> tuple[Array, float]:
    """Give a quadratic's minimiser, and by how much it falls there."""
    factors = minimiser(gram, all_slopes)
    return factors, -float(all_slopes @ factors) / 2


BACKEND = Backend(
    P3MG,
    "No weight at all: the smoothest image that fits the stack to its noise level, within --bounds.",
    {
        "tight": "As `local`, with the fit's penalty taken exactly; the others seldom meet the constraints in time.",
        "local": "Preconditioned, with the curvature of only those constraints that are violated, voxel by voxel.",
        "global": "Preconditioned, with the curvature of every constraint.",
        "published-local": "The paper's local algorithm and its schedule.",
        "published-global": "The paper's global algorithm and its schedule.",
    },
    {
        "bounds": Option(None, "The least and greatest intensity, less the offset; 0 and none."),
        "inner_steps": Option("stage_steps", "The most steps before the penalties steepen; 5, or any as published."),
    },
    partial(
        constrained_problem,
        descend=lambda problem, steps: drive(FusedThreeMG(problem), 0, steps),
        descend_in_bounds=lambda problem, steps: drive(P3MG(problem), 0, steps),
    ),
    objectives=("default",),
    penalties=("hyperbolic",),
    # Steep penalties make for short steps, so the objective's usual tolerance would stop them early.
    tol=1e-3,
    max_iterations=200,
)
