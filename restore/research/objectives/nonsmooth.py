"""The objectives of the proximal backends: the default fit, x ≥ 0 exactly, and a penalty that is not smooth."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.observation import Observation
from restore.objective.penalties import Penalty
from restore.objective.problem import Majorant, Problem
from restore.objective.regularisation import Regularisation
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.roughness import Roughness
from restore.research.objectives.brightness import brightness_terms
from restore.research.objectives.composite import CompositeProblem
from restore.research.objectives.haar import HaarPenalty
from restore.research.objectives.sparsity import LogSum, MinimaxConcave, SquareRoot, WeightedL1
from restore.settings import Settings

# Each is a `Nonsmooth` with a proximal step, which its class method `for_stack` makes.
CONVEX = {
    "haar": Penalty(HaarPenalty, "Each plane's undecimated Haar details: flat regions, sharp edges."),
    "l1": Penalty(WeightedL1, "The sum of the intensities: an exactly dark background."),
}
# Each is a `Concave` function of the intensities, which a weighted ℓ1 majorizes.
CONCAVE = {
    "log-sum": Penalty(LogSum, "A voxel's cost grows as the logarithm of its intensity."),
    "lp": Penalty(SquareRoot, "A voxel's cost grows as the square root of its intensity."),
    "mcp": Penalty(MinimaxConcave, "Faint voxels cost as in l1, and bright ones no more."),
}
# An iteration of `reweighted`, which is ten passes, gets as far as about this many of `3mg`.
REWEIGHTED_PACE = 5
# The paper's ε, as a share of the curvature well inside the stack. Voxels that the stack hardly sees would else have
# no curvature, and so steps of any length.
_METRIC_FLOOR = 0.02


def nonsmooth_problem(observation: Observation, settings: Settings, regularisation: Regularisation) -> Problem:
    return _BrightnessScaled(
        _composite_problem(observation, settings, regularisation, settings.penalty or "haar"), observation
    )


def concave_problem(observation: Observation, settings: Settings, regularisation: Regularisation) -> Problem:
    problem = _composite_problem(observation, settings, regularisation, settings.penalty or "log-sum")
    if problem.reweighting:
        after = sorted({math.ceil(iteration / REWEIGHTED_PACE) for iteration in problem.reweighting.after})
        problem.reweighting = replace(problem.reweighting, after=after)
    return problem


def _composite_problem(
    observation: Observation, settings: Settings, regularisation: Regularisation, name: str
) -> CompositeProblem:
    x, fit, roughness, reweighting = brightness_terms(observation, regularisation)
    penalty = (CONVEX | CONCAVE)[name].kind.for_stack(observation, settings, fit, roughness)
    return CompositeProblem(x, [fit, roughness], penalty, reweighting)


class _BrightnessScaled(CompositeProblem):
    """It bounds the fit's curvature by Hᵀ(w Hs) / s, for the local brightness s.

    This is proposition 4.1 of Chouzenoux, Pesquet and Repetti (2016), with each of Jensen's weights multiplied by s.
    Bright voxels then take long steps, as in Richardson-Lucy.
    """

    def __init__(self, problem: CompositeProblem, observation: Observation) -> None:
        super().__init__(problem.x, problem.terms, problem.penalty)
        fit, roughness = problem.term(LeastSquares), problem.term(Roughness)
        bound = self._bound = np.empty_like(problem.x)

        def update_bound() -> None:
            brightness = 1 / cast(Array, roughness.local_weights)
            np.divide(fit.operator.adjoint(fit.operator.forward(brightness), fit.weights), brightness, out=bound)
            np.maximum(bound, _METRIC_FLOOR / (observation.gain * brightness + observation.floor), out=bound)

        update_bound()
        if reweighting := problem.reweighting:

            def reweight(x: Array) -> None:
                reweighting.update(x)
                update_bound()

            self.reweighting = replace(reweighting, update=reweight)

    def metric(self, majorant: Majorant) -> Array:
        metric = algebra.combine([1], [self._bound[majorant.block]])
        majorant.curvatures[self.place(self.term(Roughness))].add_diagonal_bound(metric)
        return metric
