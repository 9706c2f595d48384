"""Show a widefield PSF's cone in a wide field of bins, and tell whether a stack has that haze at all."""

import logging
import math
from dataclasses import replace
from typing import cast

import numpy as np

from restore.arrays import Array, Region, Volume, kernels_at
from restore.estimation.adjustment import stretched
from restore.estimation.crop import highest_contrast_crop
from restore.estimation.detector.estimate import Detector
from restore.estimation.trial_solve import trial_solve
from restore.estimation.tuning import mean_of, usual_parameters
from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation
from restore.operators.binning import pixel_sums

logger = logging.getLogger(__name__)

# Haze is smooth, so bins show it, over a field as wide as a cone, for little work.
_BIN = 3
_FIELD = (48, 168, 168)
_FEWEST = (5, 12, 12)  # bins; fewer hold no cone
_ITERATIONS = 42  # haze goes more slowly than blur
_REAL_STRETCH = 1.82  # a real cone is often as much narrower than a computed one
# A stack has no haze if the cone misses it both by this many times the noise, and by this share of its light.
SECTIONED_MISFIT, _SECTIONED_MISS = 1.5, 0.1


def field_around(volume: Volume, region: Region) -> Region:
    """Widen the region to the field that the check needs."""
    sizes = np.minimum(_FIELD, volume.shape)
    middles = np.array([(part.start + part.stop) // 2 for part in region])
    starts = np.clip(middles - sizes // 2, 0, volume.shape - sizes)
    z, y, x = map(slice, starts.tolist(), (starts + sizes).tolist())
    return z, y, x


def is_shown_in(region: Region) -> bool:
    return bool((np.array([run.stop - run.start for run in region]) // (1, _BIN, _BIN) >= _FEWEST).all())


def lacks_haze(volume: Volume, kernels: Array, detector: Detector) -> bool:
    """Tell whether no specimen could give this stack through a widefield PSF, because it is optically sectioned."""
    if not is_shown_in(field := field_around(volume, highest_contrast_crop(volume))):
        return False
    usual = usual_parameters(detector, mean_of(volume))
    bins = binned(usual.observe(volume[field], kernels_at(kernels, field[0]))[0])

    def fits(stretch: float) -> bool:
        fit = trial_solve(replace(bins, kernels=stretched(bins.kernels, stretch)), usual.regularisation, _ITERATIONS)
        weights = cast(Array, fit.weights)
        counted = weights > 0
        misfit = 2 * fit.value(bins.data) / (int(np.count_nonzero(counted)) or 1)
        residual, data = fit.residual[counted], bins.data[counted]
        # Each bin counts by its light, so that the haze has more say than a few peaks.
        light = np.maximum(residual + data, data).clip(0) + 1
        excess = np.sum((residual**2 - 1 / weights[counted]) / light, dtype=np.float64)
        missed = math.sqrt(max(excess, 0) / max(np.sum(data, dtype=np.float64), 1))
        logger.debug("a widefield cone fits the bins to %.2f, and misses %.3f of them", misfit, missed)
        return misfit < SECTIONED_MISFIT or missed < _SECTIONED_MISS

    return not (fits(1) or fits(_REAL_STRETCH))


def binned(field: Observation) -> Observation:
    """Bin it, with the kernel of the middle depth. A bin's mean has less noise, which the unit follows."""
    excluded = None if field.excluded is None else _sums(field.excluded) > 0
    kernels, data = binned_kernel(field.kernels[len(field.kernels) // 2])[None], _sums(field.data) / np.float32(_BIN)
    return Observation(data, kernels, field.unit / _BIN, field.gain / _BIN, field.floor, excluded)


def binned_regularisation(regularisation: Regularisation) -> Regularisation:
    return replace(regularisation, lean=(round(regularisation.lean[0] / _BIN), round(regularisation.lean[1] / _BIN)))


def binned_kernel(kernel: Array) -> Array:
    return _sums(np.pad(kernel, [(0, 0), *[((_BIN // 2 - size // 2) % _BIN,) * 2 for size in kernel.shape[1:]]]))


def _sums(volume: Array) -> Array:
    return pixel_sums(volume, _BIN, _BIN)
