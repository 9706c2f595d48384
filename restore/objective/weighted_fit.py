"""The data term ½ Σ (Hx − y)² / v that all objectives but the published one share, with v the noise's variance.

Letting v follow the prediction is iteratively reweighted least squares. Reference: Green, "Iteratively reweighted least
squares for maximum likelihood estimation, and some robust and resistant alternatives" (1984).
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from restore.arrays import Array, Shape
from restore.compute import algebra, devices, threads
from restore.objective.censoring import working_response
from restore.objective.observation import Observation
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.blur.margins import inside
from restore.operators.blur.routes import make_open_blur
from restore.operators.smoothing import smooth

# A measured PSF is less exact than this.
KERNEL_TOLERANCE = 1e-2
# Between the diagonal of HᵀH and its row sums: the preconditioner must suit fine and coarse detail alike.
METRIC_SHARE = 0.05
# More than this is no shrinkage, but a PSF that does not fit.
_MOST_GAIN = 1.1


def weighted_fit(observation: Observation) -> tuple[LeastSquares, Array]:
    """Give the data term, and the smoothed stack, which stands for Hx until there is an x."""
    data = devices.put(observation.data)
    xp = devices.namespace(data)
    # Weights from the raw stack would follow its noise, and bias dim regions.
    mean = smooth(data, 1.0, observation.lean)
    weights = devices.empty(data, data.shape)

    def first_weights(weights: Array, mean: Array) -> None:
        xp.reciprocal(observation.gain * xp.clip(mean, 0, None, out=mean) + observation.floor, out=weights)

    algebra.piecewise(first_weights, weights, mean)
    if observation.excluded is not None:
        weights[devices.put(observation.excluded)] = 0
    blur = make_open_blur(observation.kernels, cast(Shape, tuple(data.shape)), KERNEL_TOLERANCE, observation.variation)
    return LeastSquares(blur, data, weights), mean


def continued(volume: Array, fit: LeastSquares) -> Array:
    """Extend a volume on the stack's grid by repeating its faces through the margins."""
    out = fit.operator.empty_input()
    planes, rows, columns = inside(out.shape, volume.shape)
    nearest = devices.beside(out, np.clip(np.arange(len(out)) - planes.start, 0, len(volume) - 1))

    def fill(slab: slice) -> None:
        out[slab, rows, columns] = volume[nearest[slab]]
        for lines, run in ((out[slab, :, columns], rows), (out[slab].swapaxes(1, 2), columns)):
            lines[:, : run.start] = lines[:, run.start, None] + 0  # PyTorch refuses a view of the same array
            lines[:, run.stop :] = lines[:, run.stop - 1, None] + 0

    threads.run(fill, algebra.slabs_of(out))
    return out


def shrinkage_gain(fit: LeastSquares) -> float:
    """Give the factor with which the prediction best matches the stack: what a penalty took.

    Only few photons show it.
    """
    (recorded, crossed), (_, missed) = algebra.gram([fit.data, fit.residual], fit.weights)
    matched, energy = recorded + crossed, recorded + 2 * crossed + missed
    return float(np.clip(matched / energy, 1, _MOST_GAIN)) if energy > 0 else 1.0


def light_gain(fit: LeastSquares) -> float:
    """Give the factor with which the prediction has the light of a stack that has no noise.

    Where such a stack is sharper than the PSF, least squares buy a higher peak with light that was never there.
    """
    weights = cast(Array, fit.weights)
    recorded, excess = (
        sum(algebra.piecewise(lambda piece, weights: algebra.total(piece * (weights > 0)), part, weights))
        for part in (fit.data, fit.residual)
    )
    return min(recorded / (recorded + excess), _MOST_GAIN) if min(recorded, recorded + excess) > 0 else 1.0


@dataclass(frozen=True)
class Variance:
    """It lets v follow the prediction, so that the fit tends to the Poisson likelihood's and keeps faint light."""

    fit: LeastSquares
    observation: Observation

    def reweight(self) -> None:
        """Write the new weights in place and through the term, whose arrays a backend may have moved."""
        gain, floor, clipped = self.observation.gain, self.observation.floor, self.observation.clipped

        def censor(weights: Array, residual: Array, data: Array, clipped: Array) -> None:
            at = clipped & (weights > 0)
            predicted = residual[at] + data[at]
            new = working_response(devices.fetch(predicted), 1 / devices.fetch(weights[at]), self.observation.clip)
            data[at], weights[at] = (devices.beside(data, each.astype(np.float32)) for each in new)
            residual[at] = predicted - data[at]

        def weigh(weights: Array, residual: Array, data: Array) -> None:
            devices.namespace(data).divide(weights > 0, gain * (residual + data).clip(0) + floor, out=weights)

        algebra.piecewise(weigh, cast(Array, self.fit.weights), self.fit.residual, self.fit.data)
        if clipped is not None:
            clipped = devices.beside(self.fit.data, clipped)
            algebra.piecewise(censor, cast(Array, self.fit.weights), self.fit.residual, self.fit.data, clipped)
        if self.observation.saturated is not None:
            self._lift(devices.beside(self.fit.data, self.observation.saturated), self.observation.ceiling)

    def _lift(self, saturated: Array, ceiling: float) -> None:
        """Give a saturated voxel a say for as long as it is predicted below the ceiling."""
        data, residual, weights = (
            each.reshape(-1) for each in (self.fit.data, self.fit.residual, cast(Array, self.fit.weights))
        )
        lacking = residual[saturated] + data[saturated] - ceiling
        data[saturated], residual[saturated] = ceiling, lacking
        weights[saturated] = (lacking < 0) / (self.observation.gain * max(ceiling, 0) + self.observation.floor)
