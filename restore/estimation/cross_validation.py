"""Hold-out cross-validation measures how well a trial solve of a crop predicts voxels that were hidden from it."""

import math
from dataclasses import replace

import numpy as np

from restore.arrays import Array
from restore.compute import threads
from restore.estimation.trial_solve import trial_solve
from restore.objective.censoring import clipped_mean
from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation
from restore.operators.smoothing import smooth
from restore.operators.variation import Variation

_FEWEST_HIDDEN = 100  # with fewer, chance moves their mean squared error by more than a seventh
# The noise's variance is known to this share, so an error that seems smaller than the noise's may be as much above it.
_NOISE_DOUBT = 0.1


class CrossValidation:
    def __init__(self, crop: Observation, hidden: Array) -> None:
        hidden = np.broadcast_to(hidden, crop.data.shape)
        self._hidden = hidden if crop.excluded is None else hidden & ~crop.excluded
        # A voxel with no neighbour left would start from its own value.
        self._crop = replace(crop, data=np.where(self._hidden, np.float32(0), crop.data)).without(hidden)
        self.values = crop.data[self._hidden].clip(None if crop.clipped is None else crop.clip, np.inf)
        # Of a clipped stack the recorded values, which do not depend on how deep its dark is taken to lie.
        recorded = self._crop.data if crop.clipped is None else np.maximum(self._crop.data, crop.clip)
        self.light = np.maximum(smooth(recorded, 1.5), 0)[self._hidden]
        self.variance = crop.gain * self.light + crop.floor
        """One for all trials, which owes nothing to the hidden values."""
        self.enough = self.values.size >= _FEWEST_HIDDEN

    def squared_errors(
        self, kernels: Array, variation: Variation | None, regularisation: Regularisation, iterations: int
    ) -> Array:
        """Of each hidden voxel, against the noise's variance."""
        with threads.limited_to(1):  # a crop is too small to share out
            fit = trial_solve(replace(self._crop, kernels=kernels, variation=variation), regularisation, iterations)
        predicted, clip = (fit.residual + fit.data)[self._hidden], self._crop.clip
        if self._crop.clipped is not None:
            predicted = clip + np.sqrt(self.variance) * clipped_mean((predicted - clip) / np.sqrt(self.variance))
        return np.asarray((predicted - self.values) ** 2 / self.variance)


def share_mended(error: float, before: float) -> float:
    """Of the mean squared error that lay beyond noise."""
    return (before - error) / max(before - 1, _NOISE_DOUBT)


def z_score(squared_errors: Array, rivals: Array) -> float:
    """By how many standard errors the first are smaller."""
    gains = rivals - squared_errors
    return float(gains.mean() / gains.std() * math.sqrt(gains.size)) if gains.std() else 0.0
