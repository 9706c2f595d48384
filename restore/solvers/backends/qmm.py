"""QMM, the quadratic majorize-minimize scheme x ← x − A⁻¹∇f (Fest, 2023, equation 3.5)."""

from restore.compute import algebra
from restore.objective.problem import Direction, Majorant, Problem, combine
from restore.solvers.solver import Backend, Option, Solver

# The next majorant will differ by more than this, so a closer solution would be wasted.
_RESIDUAL_SHARE = 1e-2


class QMM(Solver):
    def __init__(self, problem: Problem, *, conjugate_steps: int = 10) -> None:
        super().__init__(problem)
        self.conjugate_steps = conjugate_steps

    def step(self) -> float:
        majorant = self.problem.majorize(self.problem.whole)
        step = full_step(self.problem, majorant, self.conjugate_steps)
        slope = float(majorant.slopes([step])[0])
        # Conjugate gradients end on the minimum along their own step, where the curvature is minus the slope.
        self.problem.checked(step, slope, -slope)
        self.problem.move(step)
        return algebra.dot(step.values, step.values)


def full_step(problem: Problem, majorant: Majorant, most_steps: int) -> Direction:
    """−A⁻¹∇f by preconditioned conjugate gradients from zero, so that stopping early still lowers the majorant."""
    residual = algebra.combine([-1], [majorant.gradient])
    search = majorant.preconditioned(residual)
    size = first_size = algebra.dot(residual, search)
    step: Direction | None = None
    for _ in range(most_steps):
        direction = problem.direction(search, majorant.block)
        product = majorant.product(direction)
        curvature = algebra.dot(search, product)
        length = size / curvature if curvature > 0 else 0.0
        algebra.combine([1, -length], [residual, product], out=residual)
        preconditioned = majorant.preconditioned(residual)
        previous_size, size = size, algebra.dot(residual, preconditioned)
        search = algebra.combine([1, size / (previous_size or 1)], [preconditioned, search], out=preconditioned)
        step = combine([length], [direction]) if step is None else combine([1, length], [step, direction])
        if size <= _RESIDUAL_SHARE**2 * first_size:
            break
    assert step is not None
    return step


BACKEND = Backend(
    QMM,
    "The full half-quadratic step, by conjugate gradients: slow, and the reference for the others.",
    options={"inner_steps": Option("conjugate_steps", "The most conjugate-gradient steps in a step; 10.")},
    pace=5,
)
