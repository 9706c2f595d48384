"""The default's smoothing, restated in x for the proximal backends: λ Σ φ(|Dx|) / s, with s the local brightness.

s follows x through the first iterations and is then fixed, which leaves a convex problem.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, buffers, threads
from restore.objective.default import GRADIENT, HESSIAN
from restore.objective.observation import Observation
from restore.objective.problem import Reweighting
from restore.objective.regularisation import Regularisation
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.potential import Hyperbolic
from restore.objective.terms.roughness import Roughness
from restore.objective.weighted_fit import METRIC_SHARE, Variance, continued, weighted_fit
from restore.operators.differences import Differences
from restore.operators.smoothing import smooth

# Below three standard deviations of the noise, brightness is not told from darkness.
_DARK = 3.0
_DELTA = 0.1  # φ is rounded off far inside the noise
# |Du| is |Dx| / 2√x, so the two penalties agree at a brightness of about ten standard deviations.
_STRENGTH_IN_X = 1.7
# The σ, in voxels, of the mean that gives s. So close a mean favours bright voxels, as suits sparse specimens.
_NEIGHBOURHOOD = 0.9
# The iterations after which s is updated: often, since these backends' steps are short, and less so as x settles.
_ROUNDS = (2, 4, 6, 9, 12, 15, 18, 22, 26, 31, 36)


def brightness_terms(
    observation: Observation, regularisation: Regularisation
) -> tuple[Array, LeastSquares, Roughness, Reweighting]:
    """Give a start for x, the two terms, and their reweighting."""
    fit, mean = weighted_fit(observation)
    x = continued(mean, fit)
    differences = Differences(x.shape, GRADIENT, HESSIAN, (regularisation.depth_scale, 1.0, 1.0), regularisation.lean)
    roughness = Roughness(
        differences, Hyperbolic(_DELTA), _STRENGTH_IN_X * regularisation.weight, buffers.empty(x.shape)
    )
    fit.scaling = METRIC_SHARE, buffers.empty(x.shape)
    reweighter = _Reweighter(Variance(fit, observation), roughness)
    reweighter.follow_brightness(x, mean)
    return x, fit, roughness, Reweighting(_ROUNDS, reweighter)


@dataclass(frozen=True)
class _Reweighter:
    variance: Variance
    roughness: Roughness

    def __call__(self, x: Array) -> None:
        self.variance.reweight()
        predicted = algebra.combine([1, 1], [self.variance.fit.residual, self.variance.fit.data])
        self.follow_brightness(x, np.maximum(predicted, 0, out=predicted))

    def follow_brightness(self, x: Array, predicted: Array) -> None:
        """Set the penalty's weights to 1 / s, and the metric to Hᵀ(w Hx) / x (Chouzenoux, Pesquet and Repetti, 2016).

        `predicted` is Hx, and is used up.
        """
        fit = self.variance.fit
        local_weights, metric = cast(Array, self.roughness.local_weights), cast(Array, fit.scaling[1])
        algebra.piecewise(lambda piece: np.add(piece, _DARK, out=piece), predicted)
        numerator = fit.operator.adjoint(predicted, fit.weights)
        mean = smooth(x, _NEIGHBOURHOOD)
        along_z, across = _fading(x.shape, predicted.shape)

        def update(planes: slice) -> None:
            np.divide(across, _brightness(mean[planes], out=mean[planes]), out=local_weights[planes])
            local_weights[planes] *= along_z[planes]
            # The blur's approximation may leave a trace below zero where it hardly looks.
            np.maximum(numerator[planes], 0, out=metric[planes])
            metric[planes] /= _brightness(x[planes], out=mean[planes])

        threads.run(update, threads.split(len(x), max(1, (1 << 17) // across.size)))


def _brightness(values: Array, out: Array) -> Array:
    np.add(np.maximum(values, 0, out=out), _DARK, out=out)
    return out


def _fading(shape: tuple[int, ...], seen: tuple[int, ...]) -> tuple[Array, Array]:
    """Give a factor for each plane and one for each column of voxels: 1 in the stack, and falling through the margins.

    The stack says little about the margins. The full penalty would keep them dull, and put their light inside.
    """
    z, y, x = (
        np.pad(np.ones(part, np.float32), (whole - part) // 2, "linear_ramp", end_values=0.4) ** 3
        for whole, part in zip(shape, seen, strict=True)
    )
    return z[:, None, None], np.outer(y, x)
