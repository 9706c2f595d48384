"""The smoothest image that fits the stack to its noise level, within bounds (Martin, Chouzenoux and Pesquet, 2021)."""

import logging
import math

import numpy as np

from restore.arrays import Array
from restore.objective.observation import Observation
from restore.objective.prior import Prior
from restore.objective.problem import Problem
from restore.objective.terms.exterior import Box, FitBall
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.potential import Hyperbolic
from restore.objective.terms.roughness import Roughness
from restore.objective.terms.semi_local import SemiLocalVariation
from restore.objective.terms.term import Term
from restore.objective.weighted_fit import weighted_fit
from restore.operators.differences import Differences
from restore.operators.smoothing import smooth
from restore.settings import Settings

logger = logging.getLogger(__name__)

# The paper's: the share of the noise that is left unexplained, and the weight ν of the plain total variation.
_NOISE_SHARE = 0.98
_PLAIN_WEIGHT = 6.0
# Doubling --strength leaves 1% more unexplained, which already smooths visibly more.
_STRENGTH_EXPONENT = math.log2(1.01)
# In standard deviations of the noise.
_DELTA = 0.3
# Where the schedule starts. Steeper penalties would fit the noise first, and be slow to smooth it away.
_FIRST_BALL_WEIGHT = 5e3
_FIRST_BOX_WEIGHT = 30.0
_MARGIN = 0.25
# Per voxel. Float32 cannot resolve less, and a stack without noise would ask for zero.
_LEAST_MISFIT = 1e-10


def constrained_problem(observation: Observation, settings: Settings, prior: Prior, x: Array) -> Problem:
    """`x` is the start: a pilot restoration within the bounds, whose misfit is thus known to be within reach."""
    fit, _ = weighted_fit(observation)
    ball = FitBall(fit.operator, fit.data, fit.weights, math.inf, _FIRST_BALL_WEIGHT)
    brightness = np.maximum(smooth(x, 1.0), 0) + 2
    # A blur's diagonal is a small share of its row sums.
    ball.scaling = 0.05, fit.operator.adjoint(fit.operator.forward(brightness), fit.weights) / brightness
    smoothness = semi_local_total_variation(x.shape, _DELTA, prior.depth_scale)
    problem = Problem(x, [ball, *smoothness, Box(*bounds_of(observation, settings), _FIRST_BOX_WEIGHT)])

    # A blur of hardly a voxel lets the specimen into the finest detail; the detector's own variance limits that error.
    noise = min(noise_misfit(ball), fit.data.size)
    wanted = _NOISE_SHARE * settings.strength**_STRENGTH_EXPONENT * noise
    reached = ball.misfit()
    logger.debug("p3mg: the noise calls for a misfit of %.6g, and the pilot reached %.6g", wanted, reached)
    # With a wrong PSF or narrow bounds no image gets down to the noise, and trying would only amplify it.
    # The margin leaves room to smooth: a ball that barely meets the box holds little but the pilot.
    ball.allowed = max(wanted, reached + _MARGIN * (reached - wanted), _LEAST_MISFIT * fit.data.size)
    return problem


def bounds_of(observation: Observation, settings: Settings) -> tuple[float, float]:
    """`--bounds` in the observation's unit."""
    low, high = settings.bounds or (0, math.inf)
    return low / observation.unit, high / observation.unit


def semi_local_total_variation(shape: tuple[int, ...], delta: float, depth_scale: float = 1.0) -> list[Term]:
    """The paper's equation 13, whose δ is the square of this one."""
    gradient = Differences(shape, scales=(depth_scale, 1, 1))
    return [SemiLocalVariation(delta, 1.0, depth_scale), Roughness(gradient, Hyperbolic(delta), _PLAIN_WEIGHT)]


def noise_misfit(fit: LeastSquares) -> float:
    """The Σ w · noise² of this stack, from the residual's finest detail, which the blur keeps the specimen out of.

    The count of voxels will not do: a few percent of error in the detector's variance decide between a blur and
    amplified noise. X is the last choice of axis, because a scanner's noise is correlated along its lines.
    """
    detail: Array = fit.residual if fit.weights is None else fit.residual * np.sqrt(fit.weights)
    long_axes = [axis for axis, length in enumerate(detail.shape) if length > 4]
    axes = [axis for axis in long_axes if axis != 2] or long_axes
    gain = 1
    for axis in axes:
        order = 4 // len(axes)
        detail, gain = np.diff(detail, order, axis), gain * math.comb(2 * order, order)
    return float(np.square(detail).mean(dtype=np.float64)) / gain * fit.residual.size
