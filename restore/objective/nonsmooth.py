"""The objectives of the proximal backends: the default fit, x ≥ 0 exactly, and a penalty that is not smooth."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.brightness import brightness_terms
from restore.objective.composite import CompositeProblem
from restore.objective.observation import Observation
from restore.objective.penalties import PENALTIES
from restore.objective.prior import Prior
from restore.objective.problem import Majorant, Problem
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.roughness import Roughness
from restore.settings import Settings

# An iteration of `reweighted`, which is ten passes, gets as far as about this many of `3mg`.
REWEIGHTED_PACE = 5
# The paper's ε, as a share of the curvature well inside the stack. Voxels that the stack hardly sees would else have
# no curvature, and so steps of any length.
_METRIC_FLOOR = 0.02


def nonsmooth_problem(observation: Observation, settings: Settings, prior: Prior) -> Problem:
    return _BrightnessScaled(_composite_problem(observation, settings, prior, settings.penalty or "haar"), observation)


def concave_problem(observation: Observation, settings: Settings, prior: Prior) -> Problem:
    problem = _composite_problem(observation, settings, prior, settings.penalty or "log-sum")
    if problem.renewal:
        after = sorted({math.ceil(iteration / REWEIGHTED_PACE) for iteration in problem.renewal.after})
        problem.renewal = replace(problem.renewal, after=after)
    return problem


def _composite_problem(observation: Observation, settings: Settings, prior: Prior, name: str) -> CompositeProblem:
    x, fit, roughness, renewal = brightness_terms(observation, prior)
    penalty = PENALTIES[name].load().for_stack(observation, settings, fit, roughness)
    return CompositeProblem(x, [fit, roughness], penalty, renewal)


class _BrightnessScaled(CompositeProblem):
    """Bounds the fit's curvature by Hᵀ(w Hs) / s, for the local brightness s.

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
        if renewal := problem.renewal:

            def reweight(x: Array) -> None:
                renewal.update(x)
                update_bound()

            self.renewal = replace(renewal, update=reweight)

    def metric(self, majorant: Majorant) -> Array:
        metric = algebra.combine([1], [self._bound[majorant.block]])
        majorant.curvatures[self.place(self.term(Roughness))].add_diagonal_bound(metric)
        return metric
