"""The objectives of the proximal backends: the default fit, x ≥ 0 exactly, and a penalty that is not smooth.

Intensities are penalised by their significance: the height of a point source over the noise of its best estimate.
That makes the weights the same for every camera and every PSF.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.brightness import brightness_terms
from restore.objective.composite import CompositeProblem, Nonsmooth
from restore.objective.observation import Observation
from restore.objective.penalties import PENALTIES
from restore.objective.prior import Prior
from restore.objective.problem import Majorant, Problem
from restore.objective.terms.haar import HaarPenalty
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.roughness import Roughness
from restore.objective.terms.sparsity import ConcavePenalty, WeightedL1
from restore.settings import Settings

# The penalty's slope at zero, over λ. Its concavity grows with it, and from about 2 that overcomes the smoothing on
# bright lines, which then break into beads.
_THRESHOLD = 1.5
# The significance from which a voxel is taken for real, and its cost levels off: the usual five standard deviations.
# Every concave penalty has lost half its slope there.
_KNEE = 5.0
# The share of the default smoothing that stays beside a penalty on intensities.
# Smoothing is what merges close puncta, but without any, whatever is not a point breaks into specks.
_SMOOTHING = 0.4
# The norm of a Gaussian kernel with σ = 2 voxels. Under a sharper one, any bright voxel would pass for a point source,
# and the penalty's concavity, which grows as this norm squared, would overcome the smoothing.
_SHARPEST = 0.053
_HAAR_STEPS = 10
# Of the curvature well inside the stack.
_METRIC_FLOOR = 0.02


def nonsmooth_problem(observation: Observation, settings: Settings, prior: Prior) -> Problem:
    return _BrightnessScaled(_composite_problem(observation, settings, prior, settings.penalty or "haar"), observation)


def concave_problem(observation: Observation, settings: Settings, prior: Prior) -> Problem:
    problem = _composite_problem(observation, settings, prior, settings.penalty or "log-sum")
    if problem.renewal:
        # An iteration of `reweighted` gets as far as about five of the memory gradient's.
        after = sorted({math.ceil(iteration / 5) for iteration in problem.renewal.after})
        problem.renewal = replace(problem.renewal, after=after)
    return problem


def _composite_problem(observation: Observation, settings: Settings, prior: Prior, name: str) -> CompositeProblem:
    x, fit, roughness, renewal = brightness_terms(observation, prior)
    strength = roughness.weight
    penalty: Nonsmooth
    if name == "haar":
        # The wavelets take the default penalty's place within planes, and leave it the direction across them.
        local_weights = cast(Array, roughness.local_weights)
        penalty = HaarPenalty(strength, local_weights, settings.inner_steps or _HAAR_STEPS)
        roughness.differences = replace(roughness.differences, scales=(prior.depth_scale, 0, 0))
    else:
        roughness.weight *= _SMOOTHING
        weight, scales = _THRESHOLD * strength, _significance(observation, fit)
        if name == "l1":
            penalty = WeightedL1(weight * scales)
        else:
            concave = PENALTIES[name].load()
            penalty = ConcavePenalty(concave(concave.halving_knee * _KNEE), weight, scales)
    return CompositeProblem(x, [fit, roughness], penalty, renewal)


def _significance(observation: Observation, fit: LeastSquares) -> Array:
    """‖kernel‖ / σ, averaged over the voxels that each one lights; it fades where x reaches past the stack."""
    norms = np.array([np.linalg.norm(kernel) for kernel in observation.kernels], np.float32)
    scales = fit.operator.adjoint(np.sqrt(cast(Array, fit.weights)) * np.minimum(norms, _SHARPEST)[:, None, None])
    return np.maximum(scales, 0, out=scales)


class _BrightnessScaled(CompositeProblem):
    """Bounds the fit's curvature by Hᵀ(w Hs) / s, for the local brightness s.

    This is the paper's proposition 4.1, with Jensen's weights in proportion to s where it has them equal. Bright voxels
    then take long steps, as in Richardson-Lucy.
    """

    def __init__(self, problem: CompositeProblem, observation: Observation) -> None:
        super().__init__(problem.x, problem.terms, problem.penalty)
        fit, roughness = problem.term(LeastSquares), problem.term(Roughness)
        bound = self._bound = np.empty_like(problem.x)

        def update_bound() -> None:
            brightness = 1 / cast(Array, roughness.local_weights)
            np.divide(fit.operator.adjoint(fit.operator.forward(brightness), fit.weights), brightness, out=bound)
            # The paper's ε, for voxels that the stack hardly sees.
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
