"""The short solve by which a setting is tried on a part of the stack."""

from typing import cast

from restore.objective.default import fused_problem
from restore.objective.least_squares import LeastSquares
from restore.objective.observation import Observation
from restore.objective.prior import Prior
from restore.settings import Settings
from restore.solvers.driver import drive
from restore.solvers.memory_gradient import MemoryGradient


def brief_fit(part: Observation, prior: Prior, iterations: int) -> LeastSquares:
    """The data term as these iterations leave it."""
    problem = fused_problem(part, Settings(), prior)
    drive(MemoryGradient(problem, Settings()), tol=0, max_iterations=iterations)
    return cast(LeastSquares, problem.terms[0])
