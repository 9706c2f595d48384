"""QMM, the quadratic majorize-minimize scheme, also known as the half-quadratic algorithm.

Problem: minimise a smooth f that has, at every x, a quadratic majorant of curvature A(x).

Update:
    x ← x − A(x)⁻¹∇f(x)

Reference: Fest, "Stochastic Majoration-Minimization Algorithms" (2023), equation 3.5.

Departures: A is too large to invert, so conjugate gradients solve for the step. The variant `fast` preconditions them
and stops them early. On the default objective a step that does not go down is shortened, as in `three_mg`.
"""

import numpy as np

from restore.compute import algebra
from restore.objective.problem import Direction, Majorant, Problem, combine
from restore.solvers.solver import Backend, Option, Solver
from restore.solvers.subspace import VARIANTS

# Conjugate gradients end at this share of their first residual, or after this many steps.
# The next majorant will differ by more than a hundredth, so a closer solution is wasted.
_ROUGH = 1e-2, 10
# Near enough to stand for the inverse, while a step on a stack still takes seconds.
_CLOSE = 1e-4, 100


class QMM(Solver):
    def __init__(self, problem: Problem, *, variant: str = "fast", conjugate_steps: int | None = None) -> None:
        super().__init__(problem)
        self.published, self.conjugate_steps = variant == "published", conjugate_steps

    def step(self) -> float:
        majorant = self.problem.majorize(self.problem.whole)
        step = full_step(self.problem, majorant, self.conjugate_steps, self.published)
        slope = float(majorant.slopes([step])[0])
        # Conjugate gradients end on the minimum along their own step, where the curvature is minus the slope.
        self.problem.checked(step, slope, -slope)
        self.problem.move(step)
        return algebra.dot(step.values, step.values)


def full_step(problem: Problem, majorant: Majorant, most_steps: int | None, published: bool = False) -> Direction:
    """Give −A⁻¹∇f by conjugate gradients from zero, so that stopping early still lowers the majorant."""
    share, usual_steps = _CLOSE if published else _ROUGH
    precondition = np.copy if published else majorant.preconditioned
    residual = algebra.combine([-1], [majorant.gradient])
    search = precondition(residual)
    size = first_size = algebra.dot(residual, search)
    step: Direction | None = None
    for _ in range(most_steps or usual_steps):
        direction = problem.direction(search, majorant.block)
        product = majorant.product(direction)
        curvature = algebra.dot(search, product)
        length = size / curvature if curvature > 0 else 0.0
        algebra.combine([1, -length], [residual, product], out=residual)
        preconditioned = precondition(residual)
        previous_size, size = size, algebra.dot(residual, preconditioned)
        search = algebra.combine([1, size / (previous_size or 1)], [preconditioned, search], out=preconditioned)
        step = combine([length], [direction]) if step is None else combine([1, length], [step, direction])
        if size <= share**2 * first_size:
            break
    assert step is not None
    return step


BACKEND = Backend(
    QMM,
    "The full half-quadratic step, by conjugate gradients: slow, and the reference for the others.",
    VARIANTS,
    {"inner_steps": Option("conjugate_steps", "The most conjugate-gradient steps in a step; 10, or 100 as published.")},
    pace=5,
)
