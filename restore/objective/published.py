"""Equation 5.78 of Fest, "Stochastic Majoration-Minimization Algorithms" (2023), with darkness outside the stack."""

import math

import numpy as np

from restore.objective.observation import Observation
from restore.objective.penalties import potential
from restore.objective.problem import Problem
from restore.objective.terms.bounds import Bounds
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.potential import Quadratic
from restore.objective.terms.roughness import Roughness
from restore.operators.blur.routes import make_blur
from restore.operators.differences import Differences
from restore.settings import Settings


def published_problem(observation: Observation, settings: Settings) -> Problem:
    shape = observation.data.shape
    weights = None if observation.excluded is None else (~observation.excluded).astype(np.float32)
    terms = [
        LeastSquares(make_blur(observation.kernels, shape, variation=observation.variation), observation.data, weights),
        Bounds(*(settings.bounds or (0.0, math.inf)), settings.eta),
        Roughness(Differences(shape, scales=(0, 1, 1)), potential(settings, settings.delta), settings.lambda_),
        Roughness(Differences(shape, scales=(1, 0, 0)), Quadratic(), settings.kappa),
    ]
    return Problem(np.zeros(shape, np.float32), terms)
