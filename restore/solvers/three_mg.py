"""3MG, the majorize-minimize memory gradient algorithm.

Problem: minimise a smooth f that has, at every x, a quadratic majorant of curvature A(x).

Update:
    D = [−∇f(x), the last step]
    u = −(DᵀA(x)D)⁺ Dᵀ∇f(x)
    x ← x + Du

References: Chouzenoux, Idier and Moussaoui, "A majorize-minimize strategy for subspace optimization applied to image
restoration" (2011); Fest, "Stochastic Majoration-Minimization Algorithms" (2023), chapter 3.

Departures: the variant `fast` divides the gradient in D by a diagonal preconditioner. On the default objective, whose
majorant holds only near x, any variant shortens a step that does not go down (see `restore.objective.roots`). With the
default penalty too, `fast` guesses u as conjugate gradients would (Fletcher and Reeves, 1964), and takes the fit's
curvature from a secant along that guess, which spares one blur in three (see `restore.objective.stepping`).
"""

import math
from collections.abc import Sequence
from statistics import median
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.problem import Direction, Problem
from restore.objective.stepping import Guesser, SteppingRoots
from restore.solvers.solver import PLAIN_TOL, Backend, Solver
from restore.solvers.subspace import VARIANTS, minimiser, subspace_step

# The first steps are long, and their factors unsteady.
_EXACT_STEPS = 8
# Of u. After a longer step, as with a few photons, the second order counts, and the next is exact too.
_SHORT = 0.02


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
    """It takes the same steps on a `SteppingRoots`, in fewer passes over memory.

    The minimiser u depends on the whole volume, and the objective is not convex, so what becomes of a dim spot turns on
    what lies far from it. Given a `step_size`, u is that and `momentum` times k/(k + 3) at step k, wherever this
    lowers the objective enough. Equal voxels then give equal results in any stack.
    """

    def __init__(
        self, problem: Problem, step_size: float | None = None, momentum: float = 0.0, guesses: bool = True
    ) -> None:
        super().__init__(problem)
        self._exact_steps = _EXACT_STEPS if guesses else math.inf
        self.step_size, self.momentum, self._done = step_size, momentum, 0
        self._change = math.inf
        # What the minimiser gave at each step.
        self.factors: list[Array] = []
        # At each, dᵀAs over the slope along d, which is 1 for conjugate gradients; and sᵀAs of the last.
        self._couplings: list[float] = []
        self._curvature = 0.0
        # Whether to drop them is decided for the whole volume too, and even steps seldom carry a root past zero.
        problem.has_signs = step_size is None

    def step(self) -> float:
        problem, momentum = cast(SteppingRoots, self.problem), self.momentum * self._done / (self._done + 3)
        self._done += 1
        change = problem.step_by(np.array([-self.step_size, momentum])) if self.step_size else None
        self._change = problem.step(self._minimiser, self._guesser()) if change is None else change
        return self._change

    def has_settled(self, change: float, decrease: float) -> bool:
        problem = cast(SteppingRoots, self.problem)
        return problem.decrease <= decrease * math.prod(problem.fit.data.shape) and problem.image_change() <= change

    def _guesser(self) -> Guesser | None:
        """Take medians, since the factors swing. A guess that misses takes no more blurs than an exact step."""
        if (
            self.step_size
            or len(self.factors) < self._exact_steps
            or self._change > _SHORT**2 * self.problem.squared_norm()
        ):
            return None
        along_d, coupling = median(each[0] for each in self.factors[-4:]), median(self._couplings[-3:])
        if along_d >= 0 or self._curvature <= 0:
            return None
        return lambda slopes: np.array([along_d, -(slopes[1] + along_d * coupling * slopes[0]) / self._curvature])

    def _minimiser(self, gram: Array, slopes: Array) -> Array:
        self.factors.append(factors := minimiser(gram, slopes))
        self._couplings.append(gram[0, 1] / (slopes[0] or 1))
        self._curvature = -float(slopes @ factors)
        return factors


BACKEND = Backend(
    ThreeMG, "Memory gradient on the whole stack, on all cores.", VARIANTS, variant_tols={"published": PLAIN_TOL}
)
