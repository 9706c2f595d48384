"""The default objective, in u = √x:  ½ Σ (H u² − y)² / v  +  λ Σ m · (φ(|Du|) + ε |u|)  +  ½ Σ (a · ∇u)².

v is the noise's variance. m fades where the stack hardly sees x, and at spots that the penalty would dim. a follows the
image's lines. All three are updated from the estimate a few times. A penalty on the root smooths dark regions hard
and lets bright ones keep their edges. Intensities are in units of the noise's typical standard deviation. The
constants' values were found by trial, as one set for simulated specimens from puncta to tissue, confocal and widefield.

The preconditioner is the metric of Richardson, "Bayesian-based iterative method of image restoration" (1972), and Lucy,
"An iterative technique for the rectification of observed distributions" (1974).
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, buffers, devices, threads
from restore.compute.bfloat16 import bfloat16, stored_as
from restore.objective.arraywise import ArrayRoots
from restore.objective.fused import FusedRoots
from restore.objective.observation import Observation
from restore.objective.penalties import potential
from restore.objective.problem import Problem, Reweighting
from restore.objective.regularisation import Regularisation
from restore.objective.roots import RootProblem, RootSparsity
from restore.objective.spots import SpotFinder, Spots
from restore.objective.stepping import Constants, SteppingRoots, recompute_residual
from restore.objective.terms.alignment import Alignment, find_directions, no_directions
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.potential import Blend, Hyperbolic, Potential
from restore.objective.terms.roughness import Roughness
from restore.objective.weighted_fit import METRIC_SHARE, Variance, continued, weighted_fit
from restore.operators.blur.margins import inside
from restore.operators.differences import Differences
from restore.operators.haze import share_in_focus
from restore.settings import Settings

# The weights of |∇u|² and |∇²u|² in |Du|²: the first keeps steps, the second ridges and peaks.
GRADIENT, HESSIAN = 0.35, 0.3
# φ and |u| are rounded off below this, which is far inside the noise.
DELTA = 0.03
# With few photons it is this share of the root of one, or the corner would eat dim objects.
_DELTA_PER_PHOTON = 0.1
# φ's quadratic part. Without it the penalty grows as √x, and the cheapest place for a spot's light is one voxel.
STIFFNESS = 0.05
# ε. Without it a floor of haze would lower the cost of every edge that rises from it.
SPARSITY = 0.15
# m is this power of the light that an unknown sends into the stack per pixel, against the most that a voxel in it does.
FADING = 0.4
# That share counts as at least so much. A lean links unseen corners to well-seen voxels, and the preconditioner
# goes by a voxel's own weight, so there a lower one would let them swing and stall the solve.
_LEAST_SEEN, _LEAST_SEEN_IF_LEANING = 1e-6, 1e-2
# The iterations after which v is updated: ever more rarely as Hx settles, and then never, so that there is a minimum.
_ROUNDS = (4, 12, 28)
# The image takes so many iterations to follow the last of them.
_WEIGHTS_SETTLE = 6
# From this round on the image shows its lines.
_LINES_FROM = 12
# Spots are lost only in haze, and are sought after these iterations, if so many more are to come that they settle.
_SPOT_ROUNDS, _SPOTS_SETTLE = (42, 75, 110), 20
# The least for a Gaussian PSF, which is up to the last reweighting; and the most that haze may ask for.
_CLEAR_ITERATIONS, _HAZY_ITERATIONS = 28, 160
# The greatest |a|², over λ.
ALIGNMENT = 12.0
# m at a spot that the residual proves.
RELIEF = 0.1
# Of the stack's mean. A root of zero has no gradient, and would stay.
_LEAST_START = 0.1
# A tenth of the noise keeps the preconditioner above zero where nothing is predicted.
_FAINT = 0.1
# The 4 takes the metric from x to u.
_METRIC_SHARE = 4 * METRIC_SHARE


def default_problem(observation: Observation, settings: Settings, regularisation: Regularisation) -> Problem:
    fit, roots, metric = _start(observation)
    fit.scaling, fading = (_METRIC_SHARE, metric), _fading(fit, observation)
    weight, delta = regularisation.weight, _delta(observation)
    differences = _differences(roots, regularisation)
    roughness = Roughness(differences, _potential(settings, delta), weight, fading, STIFFNESS)
    sparsity, alignment = (
        RootSparsity(SPARSITY * weight, delta, fading),
        Alignment(no_directions(roots)),
    )

    def arrays() -> _Weights:
        return _Weights(cast(Array, fit.scaling[1]), sparsity.local_weights, alignment.directions)

    return RootProblem(roots, fit, roughness, sparsity, alignment, _reweighting(observation, fit, weight, arrays))


def fused_problem(observation: Observation, regularisation: Regularisation) -> SteppingRoots:
    """Build the same with the default penalty, on the current device, for `FusedThreeMG` alone."""
    fit, roots, metric = _start(observation)
    is_compiled = devices.has_loops(roots)
    metric = bfloat16(metric) if is_compiled else metric
    fading = stored_as(metric, _fading(fit, observation))
    directions = no_directions(metric)
    weight, differences = regularisation.weight, _differences(roots, regularisation)
    constants = Constants(weight, _delta(observation), STIFFNESS, SPARSITY, _METRIC_SHARE)
    reweighting = _reweighting(observation, fit, weight, lambda: _Weights(metric, fading, directions))
    kind = FusedRoots if is_compiled else ArrayRoots
    return kind(roots, fit, differences, constants, fading, directions, metric, reweighting)


def least_iterations(kernels: Array) -> float:
    """Haze goes by steps that are too short for a tolerance to see, and the more slowly the more there is of it."""
    return min(_CLEAR_ITERATIONS / (share_in_focus(kernels) or 1), _HAZY_ITERATIONS)


def iterations_past_reweighting(kernels: Array) -> int:
    """Count the iterations after which the image has followed the last reweighting."""
    return max([_ROUNDS[-1] + _WEIGHTS_SETTLE, *(each + _SPOTS_SETTLE for each in _spot_rounds(kernels))])


def _spot_rounds(kernels: Array) -> tuple[int, ...]:
    settling = least_iterations(kernels)
    return tuple(each for each in _SPOT_ROUNDS if each + _SPOTS_SETTLE < settling)


def _delta(observation: Observation) -> float:
    return max(DELTA, _DELTA_PER_PHOTON * math.sqrt(observation.gain))


def _start(observation: Observation) -> tuple[LeastSquares, Array, Array]:
    """Give the fit, u, and the metric. The smoothed stack stands for both x and Hx."""
    fit, mean = weighted_fit(observation)
    roots = continued(mean, fit)
    level = observation.level or sum(algebra.piecewise(lambda piece: float(piece.sum()), mean)) / observation.data.size
    least, xp = _LEAST_START * level, devices.namespace(roots)
    algebra.piecewise(lambda piece: xp.sqrt(xp.clip(piece, least, None, out=piece), out=piece), roots)
    algebra.piecewise(lambda piece: xp.add(piece, _FAINT, out=piece), mean)
    return fit, roots, _metric(fit, mean)


def _differences(roots: Array, regularisation: Regularisation) -> Differences:
    return Differences(
        tuple(roots.shape), GRADIENT, HESSIAN, (regularisation.depth_scale, 1.0, 1.0), regularisation.lean
    )


def _metric(fit: LeastSquares, predicted: Array) -> Array:
    """Richardson-Lucy's metric, Hᵀ(w Hx) / x, is 4 Hᵀ(w Hx) in u: the same for bright voxels as for dark ones."""
    metric = fit.operator.adjoint(predicted, fit.weights)
    # The blur's approximation may leave a trace below zero where it hardly looks.
    algebra.piecewise(lambda piece: devices.namespace(piece).clip(piece, 0, None, out=piece), metric)
    return metric


class _Weights(NamedTuple):
    """A reweighting writes these, in floats or in bfloat16. They are asked for anew, since a backend may move them."""

    metric: Array
    fading: Array
    directions: Array


def _reweighting(
    observation: Observation, fit: LeastSquares, weight: float, arrays: Callable[[], _Weights]
) -> Reweighting:
    variance, rounds = Variance(fit, observation), _ROUNDS + _spot_rounds(observation.kernels)
    coming, finder = iter(rounds), functools.cache(lambda: SpotFinder(observation))

    def update(roots: Array) -> None:
        done, (metric, fading, directions) = next(coming, rounds[-1]), arrays()
        if done in _ROUNDS:
            variance.reweight()
            _update_metric(fit, metric)
        else:
            _give_back(finder().find(fit, roots), roots, fading)
            recompute_residual(fit, roots)
        if done >= _LINES_FROM:
            with buffers.apart():
                find_directions(roots, fading, ALIGNMENT * weight, directions, observation.lean)

    return Reweighting(rounds, update)


def _update_metric(fit: LeastSquares, metric: Array) -> None:
    """Hx is held in the residual meanwhile, since an array of its own would set the run's peak of memory."""
    xp = devices.namespace(metric)

    def store(out: Array, new: Array) -> None:
        out[...] = stored_as(out, new)

    algebra.piecewise(lambda piece, data: xp.add(piece, data + _FAINT, out=piece), fit.residual, fit.data)
    algebra.piecewise(store, metric, _metric(fit, fit.residual))
    algebra.piecewise(lambda piece, data: xp.subtract(piece, data + _FAINT, out=piece), fit.residual, fit.data)


def _give_back(spots: Spots, roots: Array, fading: Array) -> None:
    relief = np.full(1, RELIEF, np.float32)
    voxels, light, relief = (devices.beside(roots, each) for each in (spots.voxels, spots.light, relief))
    xp, roots, fading = devices.namespace(roots), roots.reshape(-1), fading.reshape(-1)
    roots[voxels] = xp.sqrt(roots[voxels] ** 2 + light)
    # Positive numbers keep their order in bfloat16.
    fading[voxels] = xp.minimum(fading[voxels], stored_as(fading, relief))


def _fading(fit: LeastSquares, observation: Observation) -> Array:
    """Give m. The stack says little of the margins; the full penalty would keep them dull, and put their light inside.

    A cell that stands for many planes pays for their light, or it would take a thin stack's faint parts. One that is
    only wide does not, since light from the side is told apart by where it falls.
    """
    blur, recorded = fit.operator, devices.full(fit.data, fit.data.shape, 1)
    if observation.gaps is not None:
        recorded[devices.put(observation.gaps)] = 0
    least = _LEAST_SEEN_IF_LEANING if any(observation.lean) else _LEAST_SEEN
    seen = blur.adjoint(recorded)
    areas, xp = devices.put(np.asarray(blur.cell_areas(), np.float32)), devices.namespace(seen)
    within = seen[inside(seen.shape, blur.output_shape)]
    most = max(threads.run(lambda slab: float(within[slab].max()), algebra.slabs_of(within))) or 1.0

    def fade(slab: slice) -> None:
        shares = xp.divide(seen[slab], areas * most, out=seen[slab])
        xp.pow(xp.clip(shares, least, None, out=shares), FADING, out=shares)

    threads.run(fade, algebra.slabs_of(seen))
    return seen


def _potential(settings: Settings, delta: float) -> Potential:
    """A potential that levels off leaves bright structures unrestrained, and they ring; so half stays hyperbolic."""
    chosen, convex = potential(settings, delta), Hyperbolic(delta)
    return convex if chosen == convex else Blend(chosen, convex)
