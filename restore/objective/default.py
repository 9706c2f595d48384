"""The default objective, in u = √x:  ½ Σ (H u² − y)² / v  +  λ Σ m · (φ(|Du|) + ε |u|).

v is the noise's variance, and m fades where the stack hardly sees x. A penalty on the root smooths dark regions hard
and lets bright ones keep their edges. Intensities are in units of the noise's typical standard deviation.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, buffers
from restore.objective.fused import FusedRoots
from restore.objective.least_squares import LeastSquares
from restore.objective.observation import Observation
from restore.objective.penalties import potential
from restore.objective.potential import Blend, Hyperbolic, Potential
from restore.objective.prior import Prior
from restore.objective.problem import Problem, Reweighting
from restore.objective.roots import RootProblem, RootSparsity
from restore.objective.roughness import Roughness
from restore.objective.weighted_fit import METRIC_SHARE, Variance, continued, weighted_fit
from restore.operators.differences import Differences
from restore.operators.margins import inside
from restore.operators.operator import Operator
from restore.settings import Settings

# The weights of |∇u|² and |∇²u|² in |Du|²: the first keeps steps, the second ridges and peaks.
GRADIENT, HESSIAN = 0.35, 0.3
# φ and |u| are rounded off below this, which is far inside the noise.
DELTA = 0.03
# φ's quadratic part. Without it the penalty grows as √x, and the cheapest place for a spot's light is one voxel.
STIFFNESS = 0.05
# ε. Without it a floor of haze would lower the cost of every edge that rises from it.
SPARSITY = 0.15
# m is this power of the light that an unknown sends into the stack per pixel, against the most that a voxel in it does.
FADING = 0.4
# The iterations after which v is renewed.
_ROUNDS = (4, 12, 28)
# Of the stack's mean. A root of zero has no gradient, and would stay.
_LEAST_START = 0.1
# Keeps the preconditioner above zero where nothing is predicted.
_FAINT = 0.1
# The 4 takes the metric from x to u.
_METRIC_SHARE = 4 * METRIC_SHARE


def default_problem(observation: Observation, settings: Settings, prior: Prior) -> Problem:
    roots, fit, roughness, sparsity, mean = _terms(observation, settings, prior)
    fit.scaling = _METRIC_SHARE, buffers.empty(roots.shape)

    def set_metric(metric: Array) -> None:
        # The blur's approximation may leave a trace below zero where it hardly looks.
        np.maximum(metric, 0, out=cast(Array, fit.scaling[1]))

    return RootProblem(roots, fit, roughness, sparsity, _reweighting(observation, fit, mean, set_metric))


def fused_problem(observation: Observation, settings: Settings, prior: Prior) -> Problem:
    """The same for `MemoryGradient` alone. With the default penalty it is quicker, and takes half the memory."""
    if _potential(settings) != Hyperbolic(DELTA):
        return default_problem(observation, settings, prior)
    roots, fit, roughness, sparsity, mean = _terms(observation, settings, prior)
    problem = FusedRoots(roots, fit, roughness, sparsity, _METRIC_SHARE)
    del roughness, sparsity  # their m, in whole floats
    problem.reweighting = _reweighting(observation, fit, mean, problem.set_metric)
    return problem


def _terms(
    observation: Observation, settings: Settings, prior: Prior
) -> tuple[Array, LeastSquares, Roughness, RootSparsity, Array]:
    """A start for u, the three terms, and the smoothed stack."""
    fit, mean = weighted_fit(observation)
    roots, least = continued(mean, fit), _LEAST_START * sum(algebra.piecewise(_sum, mean)) / mean.size
    algebra.piecewise(lambda piece: np.sqrt(np.maximum(piece, np.float32(least), out=piece), out=piece), roots)
    fading = _fading(fit.operator, observation.gaps)
    differences = Differences(roots.shape, GRADIENT, HESSIAN, (prior.depth_scale, 1.0, 1.0))
    roughness = Roughness(differences, _potential(settings), prior.strength, fading, STIFFNESS)
    return roots, fit, roughness, RootSparsity(SPARSITY * prior.strength, DELTA, fading), mean


def _sum(values: Array) -> float:
    return float(values.sum())


def _reweighting(
    observation: Observation, fit: LeastSquares, mean: Array, set_metric: Callable[[Array], None]
) -> Reweighting:
    """Sets the first metric, from `mean`, which is used up."""
    variance = Variance(fit, observation.gain, observation.floor)

    def renew_metric(predicted: Array) -> None:
        """Richardson-Lucy's metric, Hᵀ(w Hx) / x, is 4 Hᵀ(w Hx) in u: the same for bright voxels as for dark ones."""
        algebra.piecewise(lambda piece: np.add(piece, _FAINT, out=piece), predicted)
        set_metric(fit.operator.adjoint(predicted, fit.weights))

    renew_metric(mean)
    return Reweighting(_ROUNDS, lambda roots: renew_metric(variance.renewed()))


def _fading(blur: Operator, gaps: Array | None) -> Array:
    """m. The stack says little about the margins; the full penalty would keep them dull, and put their light inside.

    A cell that stands for many planes pays for their light, or it would take a thin stack's faint parts. One that is
    only wide does not, since light from the side is told apart by where it falls.
    """
    seen = blur.adjoint(np.ones(blur.output_shape, np.float32) if gaps is None else (~gaps).astype(np.float32))
    seen /= blur.cell_areas()
    most = float(seen[inside(seen.shape, blur.output_shape)].max()) or 1.0
    algebra.piecewise(lambda piece: np.power(np.maximum(piece / most, 1e-6), FADING, out=piece), seen)
    return seen


def _potential(settings: Settings) -> Potential:
    """A potential that levels off leaves bright structures unrestrained, and they ring; so half stays hyperbolic."""
    chosen, convex = potential(settings, DELTA), Hyperbolic(DELTA)
    return convex if chosen == convex else Blend(chosen, convex)
