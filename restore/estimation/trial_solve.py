"""The short solve by which a setting is tried on a part of the stack."""

from dataclasses import replace

from restore.compute import devices
from restore.objective.default import fused_problem
from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation
from restore.objective.terms.least_squares import LeastSquares
from restore.solvers.driver import drive
from restore.solvers.three_mg import FusedThreeMG


def trial_solve(part: Observation, regularisation: Regularisation, iterations: int) -> LeastSquares:
    """Return the data term as these iterations leave it."""
    part = part if part.clipped is None and part.saturated is None else replace(part, data=part.data.copy())
    with devices.card_lock():
        problem = fused_problem(part, regularisation)
        # Rivals differ by fractions of a percent, which a guessed step could tip.
        drive(FusedThreeMG(problem, guesses=False), tol=0, max_iterations=iterations)
        problem.fit.fetch()
    return problem.fit
