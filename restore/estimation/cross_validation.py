"""Hold-out cross-validation measures how well a trial solve of a crop predicts voxels that were hidden from it.

References: Stone, "Cross-validatory choice and assessment of statistical predictions" (1974); for images, Batson and
Royer, "Noise2Self: blind denoising by self-supervision" (2019).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import threads
from restore.estimation.trial_solve import trial_solve
from restore.objective.censoring import clipped_mean
from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation
from restore.operators.haze import focus_widths, is_widefield
from restore.operators.smoothing import smooth
from restore.operators.variation import Variation

_FEWEST_HIDDEN = 100  # with fewer, chance moves their mean squared error by more than a seventh
# Hidden voxels have about settled by then in confocal. Haze takes longer, and is cut short for the cost.
_ITERATIONS, _HAZY_ITERATIONS = 28, 40
_THOROUGH = 4  # times as many, for the finest detail of a bright stack
# In voxels. A solve starts from the mean of a hidden voxel's neighbours, and the middle of a larger block has none.
_THICKEST = 4
# Neighbours share their errors, so those are summed over patches of this size, which count as independent.
_PATCH = (4, 8, 8)


def blocks(crop: Observation) -> Array:
    """Hide one block in seven, each half an axial by one lateral FWHM, and placed so that it keeps its neighbours."""
    sizes = np.clip(np.rint(focus_widths(crop.kernels) * (0.5, 1, 1)), (1, 2, 2), _THICKEST).astype(int)
    planes, rows, columns = np.ogrid[*map(slice, crop.data.shape)]
    upright = planes, rows - crop.lean[0] * planes, columns - crop.lean[1] * planes
    z, y, x = (axis // size for axis, size in zip(upright, sizes, strict=True))
    return np.asarray((2 * z + y + 3 * x) % 7 == 2)


def slabs(crop: Observation, thickest: float = math.inf) -> Array:
    """Hide one run of planes in three, each somewhat thicker than the axial FWHM. None lies at a face."""
    planes = np.arange(len(crop.data))[:, None, None]
    thickness = min(max(round(1.4 * focus_widths(crop.kernels)[0]), 2), thickest, max(len(planes) // 4, 1))
    return np.asarray((planes // thickness % 3 == 1) & (planes < len(planes) - thickness))


def thin_slabs(crop: Observation) -> Array:
    """Hide thin runs of planes, since across thicker ones any PSF that is too wide predicts better."""
    return slabs(crop, _THICKEST)


class CrossValidation:
    def __init__(self, crop: Observation, pattern: Callable[[Observation], Array]) -> None:
        hidden = np.broadcast_to(pattern(crop), crop.data.shape)
        self._hidden = hidden if crop.excluded is None else hidden & ~crop.excluded
        # A voxel with no neighbour left would start from its own value.
        self._crop = replace(crop, data=np.where(self._hidden, np.float32(0), crop.data)).without(hidden)
        self._values = crop.data[self._hidden].clip(None if crop.clipped is None else crop.clip, np.inf)
        # Of a clipped stack the recorded values, which do not depend on how deep its dark is taken to lie.
        recorded = self._crop.data if crop.clipped is None else np.maximum(self._crop.data, crop.clip)
        self.variance = crop.gain * np.maximum(smooth(recorded, 1.5, crop.lean), 0)[self._hidden] + crop.floor
        """One for all trials, which owes nothing to the hidden values."""
        self.enough = self._values.size >= _FEWEST_HIDDEN
        patches = np.ravel_multi_index(tuple((np.argwhere(self._hidden) // _PATCH).T), hidden.shape)
        self._patches = np.unique(patches, return_inverse=True)[1]
        self._iterations = _HAZY_ITERATIONS if is_widefield(crop.kernels) else _ITERATIONS

    def errors(self, kernels: Array, variation: Variation | None, regularisation: Regularisation) -> Array:
        """Give each patch's part of the mean squared error, which is about 1 if only noise is missed."""
        with threads.limited_to(1):  # a crop is too small to share out
            fit = trial_solve(
                replace(self._crop, kernels=kernels, variation=variation), regularisation, self._iterations
            )
        return self._squared_errors(fit.residual + fit.data)

    def converged_errors(
        self, kernels: Array, variation: Variation | None, regularisation: Regularisation
    ) -> tuple[float, float]:
        """Give the mean squared errors of the hidden voxels and of the rest, after a solve that leaves no doubt."""
        crop = replace(self._crop, kernels=kernels, variation=variation)
        fit = trial_solve(crop, regularisation, _THOROUGH * self._iterations)
        hidden = float(self._squared_errors(fit.residual + fit.data).sum())
        return hidden, 2 * fit.value(crop.data) / int(np.count_nonzero(cast(Array, fit.weights)))

    def _squared_errors(self, blurred: Array) -> Array:
        predicted, clip = blurred[self._hidden], self._crop.clip
        if self._crop.clipped is not None:
            predicted = clip + np.sqrt(self.variance) * clipped_mean((predicted - clip) / np.sqrt(self.variance))
        return np.asarray(np.bincount(self._patches, (predicted - self._values) ** 2 / self.variance) / predicted.size)
