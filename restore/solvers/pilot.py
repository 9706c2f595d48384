"""A quick restoration within the bounds: where `p3mg` starts, and proof of a misfit that can be reached."""

from dataclasses import replace

from restore.arrays import Array
from restore.objective.brightness import brightness_terms
from restore.objective.constrained import bounds_of, constrained_problem
from restore.objective.constraints import Box
from restore.objective.default import fused_problem
from restore.objective.observation import Observation
from restore.objective.prior import Prior
from restore.objective.problem import Problem
from restore.settings import Settings
from restore.solvers.driver import drive
from restore.solvers.memory_gradient import MemoryGradient
from restore.solvers.penalized import PenalizedSubspace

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
    drive(MemoryGradient(problem, Settings()), 0, _STEPS)
    x = problem.intensities(problem.x)
    del problem
    _, fit, roughness, reweighting = brightness_terms(observation, weak)
    bounded = Problem(x, [fit, roughness, Box(low, high, _BOX_WEIGHT)])
    reweighting.update(x)
    drive(PenalizedSubspace(bounded, Settings()), 0, _STEPS)
    return x.clip(low, high, out=x)
