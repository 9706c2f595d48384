"""A pilot solve of a volume's highest-contrast crop shows how the whole would go."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

from restore.arrays import Array, Volume, kernels_at
from restore.compute import devices, threads
from restore.estimation.crop import highest_contrast_crop
from restore.estimation.parameters import Lockstep, Parameters, Stopping
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.haze import share_in_focus
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.solvers.driver import drive
from restore.solvers.three_mg import FusedThreeMG
from restore.solving.objectives import objective_of
from restore.solving.volume import light_factor

# Of the minimiser's usual step size, which lies at the edge of what a fixed step can take without swinging.
_SAFE_STEP = 0.7
# Fixed steps need this many times the minimiser's iterations to get as far, and each takes two blurs in place of three.
_MORE_ITERATIONS = 1.4
# One less the momentum, for a PSF with no haze. It lets swings die away; haze clears too slowly to bear as much.
_FRICTION = 0.08


@dataclass(frozen=True)
class Pilot:
    iterations: int
    converged: bool
    # What the solve took from the crop as a whole, if it is one that can go in lockstep.
    own: Lockstep | None


def pilot(
    volume: Volume, kernels: Array, variation: Variation | None, settings: Settings, parameters: Parameters
) -> Pilot:
    crop, objective = highest_contrast_crop(volume), objective_of(settings)
    stop = parameters.stopping or objective.stopping(kernels)
    with threads.limited_to(1), devices.card_lock():  # a crop is too small to share out
        part = volume[crop], kernels_at(kernels, crop[0]), variation and variation.within(crop)
        solver, _ = objective.start(*part, parameters)
        statistics = drive(
            solver, stop.tol, stop.max_iterations, least_iterations=stop.least_iterations, sooner=stop.sooner
        )
        own, fit = None, solver.problem.term(LeastSquares)
        fit.fetch()
    if (
        isinstance(solver, FusedThreeMG)
        and (step_size := median([-float(each[0]) for each in solver.factors] or [0])) > 0
    ):
        own = Lockstep(step_size, 1 - _FRICTION * share_in_focus(kernels), light_factor(fit, parameters))
    return Pilot(statistics.iterations, statistics.converged, own)


def in_lockstep(parameters: Parameters, stop: Stopping, pilots: Sequence[Pilot]) -> Parameters:
    """Have all volumes take steps that suit the stiffest of the pilots, and as many as the slowest needed."""
    if not (own := [each.own for each in pilots if each.own]):
        return parameters
    step_size, factor = _SAFE_STEP * min(each.step_size for each in own), median(each.light_factor for each in own)
    iterations = round(_MORE_ITERATIONS * max(stop.least_iterations, *(each.iterations for each in pilots)))
    # Only where a pilot ran into the cap is that exceeded, so that every run says that it did not settle.
    iterations = min(iterations, stop.max_iterations) if all(each.converged for each in pilots) else iterations + 1
    lockstep = Lockstep(step_size, own[0].momentum, factor)
    return replace(parameters, stopping=Stopping(None, iterations, stop.max_iterations), lockstep=lockstep)
