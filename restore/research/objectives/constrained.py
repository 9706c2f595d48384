"""The smoothest image that fits the stack to its noise level, within bounds (Martin, Chouzenoux and Pesquet, 2021)."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from restore.arrays import Array
from restore.objective.default import fused_problem
from restore.objective.observation import Observation
from restore.objective.problem import Problem
from restore.objective.regularisation import Regularisation
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.potential import Hyperbolic
from restore.objective.terms.roughness import Roughness
from restore.objective.terms.term import Term
from restore.objective.weighted_fit import weighted_fit
from restore.operators.differences import Differences
from restore.operators.smoothing import smooth
from restore.research.objectives.brightness import brightness_terms
from restore.research.objectives.exterior import Box, FitBall
from restore.research.objectives.semi_local import SemiLocalVariation
from restore.settings import Settings

logger = logging.getLogger(__name__)

# The paper's: the share of the noise that is left unexplained, and the weight ν of the plain total variation.
_NOISE_SHARE = 0.98
_PLAIN_WEIGHT = 6.0
# Doubling --strength leaves 1% more unexplained, which already smooths visibly more.
_STRENGTH_EXPONENT = math.log2(1.01)
# Edges are rounded off below this, in standard deviations of the noise: too low to be told from it.
_DELTA = 0.3
# Where the schedule starts. Steeper penalties would fit the noise first, and be slow to smooth it away.
_FIRST_BALL_WEIGHT = 5e3
_FIRST_BOX_WEIGHT = 30.0
# How far above an unavoidable misfit the ball is set, as a share of that misfit's excess over the noise.
_MARGIN = 0.25
# Per voxel. Float32 cannot resolve less, and a stack without noise would ask for zero.
_LEAST_MISFIT = 1e-10
# The pilot is smoothed so weakly that it fits more closely than the noise asks, wherever that is possible.
_PILOT_STRENGTH = 0.1
# It is only a start, so it gets few steps, and bounds that begin slack enough not to slow them.
_PILOT_STEPS, _PILOT_BOX_WEIGHT = 25, 0.1

# Takes so many steps on a problem.
Descent = Callable[[Problem, int], object]


def constrained_problem(
    observation: Observation,
    settings: Settings,
    regularisation: Regularisation,
    descend: Descent,
    descend_in_bounds: Descent,
) -> Problem:
    """It starts from a pilot restoration within the bounds, whose misfit is thus known to be within reach.

    The pilot is made by `descend` on a `fused_problem`, and then by `descend_in_bounds` on a problem with a `Box`.
    """
    low, high = (bound / observation.unit for bound in settings.bounds or (0, math.inf))
    weak = replace(regularisation, weight=_PILOT_STRENGTH * regularisation.weight)
    x = _pilot(observation, weak, Box(low, high, _PILOT_BOX_WEIGHT), descend, descend_in_bounds)
    fit, _ = weighted_fit(observation)
    ball = FitBall(fit.operator, fit.data, fit.weights, math.inf, _FIRST_BALL_WEIGHT)
    # Richardson-Lucy's metric, with two standard deviations of the noise added to keep it finite in the dark.
    brightness = np.maximum(smooth(x, 1.0), 0) + 2
    # A blur's diagonal is a small share of its row sums.
    ball.scaling = 0.05, fit.operator.adjoint(fit.operator.forward(brightness), fit.weights) / brightness
    smoothness = semi_local_total_variation(x.shape, _DELTA, regularisation.depth_scale)
    problem = Problem(x, [ball, *smoothness, Box(low, high, _FIRST_BOX_WEIGHT)])

    # A blur of hardly a voxel lets the specimen into the finest detail; the detector's own variance limits that error.
    noise = min(noise_misfit(ball), fit.data.size)
    wanted = _NOISE_SHARE * settings.strength**_STRENGTH_EXPONENT * noise
    reached = ball.misfit()
    logger.debug("p3mg: the noise calls for a misfit of %.6g, and the pilot reached %.6g", wanted, reached)
    # With a wrong PSF or narrow bounds no image gets down to the noise, and trying would only amplify it.
    # The margin leaves room to smooth: a ball that barely meets the box holds little but the pilot.
    ball.allowed = max(wanted, reached + _MARGIN * (reached - wanted), _LEAST_MISFIT * fit.data.size)
    return problem


def _pilot(
    observation: Observation, regularisation: Regularisation, box: Box, descend: Descent, descend_in_bounds: Descent
) -> Array:
    """Give the pilot restoration as (Z, Y, X), with the blur's margins."""
    problem = fused_problem(observation, regularisation)
    descend(problem, _PILOT_STEPS)
    x = problem.intensities(problem.x)
    del problem  # its memory serves the next
    _, fit, roughness, reweighting = brightness_terms(observation, regularisation)
    bounded = Problem(x, [fit, roughness, box])
    reweighting.update(x)
    descend_in_bounds(bounded, _PILOT_STEPS)
    return x.clip(box.low, box.high, out=x)


def semi_local_total_variation(shape: tuple[int, ...], delta: float, depth_scale: float = 1.0) -> list[Term]:
    """Give the terms of the paper's equation 13, whose δ is the square of this one."""
    gradient = Differences(shape, scales=(depth_scale, 1, 1))
    return [SemiLocalVariation(delta, 1.0, depth_scale), Roughness(gradient, Hyperbolic(delta), _PLAIN_WEIGHT)]


def noise_misfit(fit: LeastSquares) -> float:
    """Give the Σ w · noise² of this stack, from the residual's finest detail, which the blur keeps the specimen out of.

    The count of voxels will not do: a few percent of error in the detector's variance decide between a blur and
    amplified noise. X is the last choice of axis, because a scanner's noise is correlated along its lines.
    """
    detail: Array = fit.residual if fit.weights is None else fit.residual * np.sqrt(fit.weights)
    # A difference of order 4 in all, which needs five voxels, leaves next to nothing of a blurred specimen.
    long_axes = [axis for axis, length in enumerate(detail.shape) if length > 4]
    axes = [axis for axis in long_axes if axis != 2] or long_axes
    gain = 1
    for axis in axes:
        order = 4 // len(axes)
        detail, gain = np.diff(detail, order, axis), gain * math.comb(2 * order, order)
    return float(np.square(detail).mean(dtype=np.float64)) / gain * fit.residual.size
