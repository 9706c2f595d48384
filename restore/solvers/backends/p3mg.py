"""P-3MG (Martin, Chouzenoux and Pesquet, 2021): 3MG on a sequence of ever steeper exterior penalties.

The variants differ in the majorant of the penalties. `global` counts every constraint's curvature, and `local` only
that of the violated ones. `tight` is ours: as `local`, but the fit's penalty enters the step exactly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.brightness import brightness_terms
from restore.objective.constrained import bounds_of, constrained_problem
from restore.objective.default import fused_problem
from restore.objective.observation import Observation
from restore.objective.prior import Prior
from restore.objective.problem import Direction, Majorant, Problem, combine
from restore.objective.terms.exterior import BallCurvature, Box, Constraint, LocalCurvature
from restore.settings import Settings
from restore.solvers.backends.three_mg import ThreeMG
from restore.solvers.driver import drive
from restore.solvers.solver import Backend, Option, Solver
from restore.solvers.steps.ball_step import BallInSubspace
from restore.solvers.steps.subspace import minimiser

_LOCAL_ATTEMPTS = 3


@dataclass(frozen=True)
class Stages:
    """Stage j ends when the gradient's norm is below precision / 1.4ʲ; the weights then grow by 1 + 2 / j."""

    # None takes the first gradient's norm.
    precision: float | None = None
    # Float32 gradients stop shrinking at some point, so a stage also ends after this many steps.
    longest_stage: float = 5
    # A constraint that is met to this share keeps its weight, as a steeper penalty would only slow the rest.
    slack: float = 1e-3


class P3MG(Solver):
    memory: Sequence[Direction] = ()

    def __init__(
        self, problem: Problem, *, variant: str = "tight", stage_steps: int = 5, schedule: Stages | None = None
    ) -> None:
        super().__init__(problem)
        self.variant = variant
        self.schedule = schedule or Stages(longest_stage=stage_steps)
        self.precision = self.schedule.precision
        self.constraints = [term for term in problem.terms if isinstance(term, Constraint)]
        self.stage, self.steps_in_stage = 1, 0

    def step(self) -> float:
        majorant = self.problem.majorize(self.problem.whole)
        for curvature in majorant.curvatures:
            if isinstance(curvature, LocalCurvature) and self.variant != "global":
                curvature.admit_violated()
        gradient_norm = math.sqrt(algebra.dot(majorant.gradient, majorant.gradient))
        directions = [self.problem.direction(majorant.preconditioned(majorant.gradient), majorant.block), *self.memory]
        step = combine(self._factors(majorant, directions), directions)
        self.problem.move(step)
        self.memory = [step]
        self._follow_schedule(gradient_norm)
        return algebra.dot(step.values, step.values)

    def may_stop(self) -> bool:
        return not self._unmet()

    def _unmet(self) -> list[Constraint]:
        return [each for each in self.constraints if each.violation(self.problem.x) > self.schedule.slack]

    def _follow_schedule(self, gradient_norm: float) -> None:
        self.precision = self.precision or gradient_norm
        self.steps_in_stage += 1
        if gradient_norm <= self.precision * 1.4**-self.stage or self.steps_in_stage >= self.schedule.longest_stage:
            for constraint in self._unmet():
                constraint.weight *= 1 + 2 / self.stage
            self.stage, self.steps_in_stage = self.stage + 1, 0

    def _factors(self, majorant: Majorant, directions: Sequence[Direction]) -> Array:
        """Try the local majorant, and count more constraints for as long as its step runs into them."""
        slopes, fixed = majorant.slopes(directions), np.zeros((len(directions), len(directions)))
        local: list[tuple[LocalCurvature, list[Array]]] = []
        ball = None
        for term, curvature in enumerate(majorant.curvatures):
            responses = [each.responses[term] for each in directions]
            if isinstance(curvature, BallCurvature) and self.variant == "tight":
                ball = BallInSubspace(curvature, directions, responses)
            elif isinstance(curvature, LocalCurvature):
                local.append((curvature, responses))
            else:
                fixed += curvature.gram(responses)

        def minimum() -> tuple[Array, float]:
            gram = sum((curvature.gram(responses) for curvature, responses in local), fixed)
            return ball.minimum(gram, slopes) if ball else _minimum(gram, slopes)

        for _ in range(0 if self.variant == "global" else _LOCAL_ATTEMPTS):
            factors, descent = minimum()
            # The paper refuses a step that violates anything new, but among millions of voxels one always does.
            if (
                sum(curvature.admit(algebra.combine(factors, responses)) for curvature, responses in local)
                <= descent / 2
            ):
                return factors
        for curvature, _responses in local:
            curvature.admit_all()
        return minimum()[0]


def _minimum(gram: Array, slopes: Array) -> tuple[Array, float]:
    """A quadratic's minimiser, and by how much it falls there."""
    factors = minimiser(gram, slopes)
    return factors, -float(slopes @ factors) / 2


_STEPS = 25
# So weak that the pilot fits more closely than the noise asks, wherever that is possible.
_STRENGTH = 0.1
_BOX_WEIGHT = 0.1


def piloted_problem(observation: Observation, settings: Settings, prior: Prior) -> Problem:
    pilot = _pilot(observation, prior, *bounds_of(observation, settings))
    return constrained_problem(observation, settings, prior, pilot)


def _pilot(observation: Observation, prior: Prior, low: float, high: float) -> Array:
    weak = replace(prior, strength=_STRENGTH * prior.strength)
    problem = fused_problem(observation, Settings(), weak)
    drive(ThreeMG(problem), 0, _STEPS)
    x = problem.intensities(problem.x)
    del problem
    _, fit, roughness, renewal = brightness_terms(observation, weak)
    bounded = Problem(x, [fit, roughness, Box(low, high, _BOX_WEIGHT)])
    renewal.update(x)
    drive(P3MG(bounded), 0, _STEPS)
    return x.clip(low, high, out=x)


BACKEND = Backend(
    P3MG,
    "No weight at all: the smoothest image that fits the stack to its noise level, within --bounds.",
    {"tight": "", "local": "", "global": ""},
    {
        "bounds": Option(None, "The least and greatest intensity, less the offset; 0 and none."),
        "inner_steps": Option("stage_steps", "The most steps before the penalties are made steeper; 5."),
    },
    piloted_problem,
    objectives=("default",),
    penalties=("hyperbolic",),
    tol=1e-3,
    max_iterations=200,
)
