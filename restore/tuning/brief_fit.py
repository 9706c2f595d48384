"""The short solve by which a setting is tried on a part of the stack."""

from restore.objective.default import fused_problem
from restore.objective.observation import Observation
from restore.objective.prior import Prior
from restore.objective.terms.least_squares import LeastSquares
from restore.settings import Settings
from restore.solvers.backends.three_mg import ThreeMG
from restore.solvers.driver import drive


def brief_fit(part: Observation, prior: Prior, iterations: int) -> LeastSquares:
    """The data term as these iterations leave it."""
    problem = fused_problem(part, Settings(), prior)
    drive(ThreeMG(problem), tol=0, max_iterations=iterations)
    return problem.term(LeastSquares)
