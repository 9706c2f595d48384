"""Check a widefield PSF's cone against the stack's haze.

A real lens passes less of its steepest rays than its NA promises, and a watery specimen sends none, so its haze spreads
more slowly than a computed PSF's. Taking away haze that is not there digs a black moat round bright things.
"""

import logging
import math
from dataclasses import replace
from typing import cast

import numpy as np

from restore.arrays import Array, Region, Volume
from restore.compute import threads
from restore.estimation.adjustment import stretched
from restore.estimation.trial_solve import trial_solve
from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.binning import pixel_sums

logger = logging.getLogger(__name__)

# Haze is smooth, so bins show it, over a field as wide as a cone, for little work.
_BIN = 3
_FIELD = (48, 168, 168)
_FEWEST = (5, 12, 12)  # bins; fewer hold no cone
_ITERATIONS = 50  # haze goes more slowly than blur
_STEP, _MOST_STEPS = 1.35, 3  # up to 2.5 times, in steps that change the misfit clearly
# A narrower cone must lower the misfit by this share.
_CLEAR_GAIN = 0.2
# A stack has no haze if the cone misses it both by this many times the noise, and by this share of its light.
_SECTIONED_MISFIT, _SECTIONED_MISS = 1.5, 0.1


def field_around(volume: Volume, region: Region) -> Region:
    """The region, widened to the field that the check needs."""
    sizes = np.minimum(_FIELD, volume.shape)
    middles = np.array([(part.start + part.stop) // 2 for part in region])
    starts = np.clip(middles - sizes // 2, 0, volume.shape - sizes)
    z, y, x = map(slice, starts.tolist(), (starts + sizes).tolist())
    return z, y, x


def choose_stretch(field: Observation, regularisation: Regularisation) -> float:
    """By how much to stretch the PSF along Z: 1, unless the stack clearly calls for more."""
    if _too_small(field):
        return 1.0
    binned = _binned(field)

    def misfit(steps: int) -> float:
        with threads.limited_to(1):
            value = 2 * _stretched_fit(binned, _STEP**steps, regularisation).value(binned.data) / binned.data.size
        logger.debug("a cone stretched by %.2f fits the bins to %.4f", _STEP**steps, value)
        return value

    misfits = threads.run(misfit, (0, 1))
    while misfits[-1] < (1 - _CLEAR_GAIN) * misfits[-2]:
        if len(misfits) > _MOST_STEPS:
            return _STEP**_MOST_STEPS
        misfits.append(misfit(len(misfits)))
    return _STEP ** (len(misfits) - 2)


def explains(field: Observation, regularisation: Regularisation) -> bool:
    """Whether the field has the haze that the cone calls for, as computed or as much narrower as real cones are."""
    if _too_small(field):
        return True
    binned = _binned(field)

    def fits(steps: int) -> bool:
        fit = _stretched_fit(binned, _STEP**steps, regularisation)
        weights = cast(Array, fit.weights)
        counted = weights > 0
        misfit = 2 * fit.value(binned.data) / (int(np.count_nonzero(counted)) or 1)
        residual, data = fit.residual[counted], binned.data[counted]
        # Each bin counts by its light, so that the haze has more say than a few peaks.
        light = np.maximum(residual + data, data).clip(0) + 1
        excess = np.sum((residual**2 - 1 / weights[counted]) / light, dtype=np.float64)
        missed = math.sqrt(max(excess, 0) / max(np.sum(data, dtype=np.float64), 1))
        logger.debug("a widefield cone fits the bins to %.2f, and misses %.3f of them", misfit, missed)
        return misfit < _SECTIONED_MISFIT or missed < _SECTIONED_MISS

    return fits(0) or fits(2)


def _too_small(field: Observation) -> bool:
    return bool((np.array(field.data.shape) // (1, _BIN, _BIN) < _FEWEST).any())


def _stretched_fit(binned: Observation, stretch: float, regularisation: Regularisation) -> LeastSquares:
    return trial_solve(replace(binned, kernels=stretched(binned.kernels, stretch)), regularisation, _ITERATIONS)


def _binned(field: Observation) -> Observation:
    """With the kernel of the middle depth. A bin's mean has less noise, which the unit follows."""
    kernel = field.kernels[len(field.kernels) // 2]
    pads = [(0, 0), *[((_BIN // 2 - size // 2) % _BIN,) * 2 for size in kernel.shape[1:]]]
    excluded = None if field.excluded is None else _sums(field.excluded) > 0
    kernels = _sums(np.pad(kernel, pads))[None]
    return Observation(
        _sums(field.data) / np.float32(_BIN), kernels, field.unit / _BIN, field.gain / _BIN, field.floor, excluded
    )


def _sums(volume: Array) -> Array:
    return pixel_sums(volume, _BIN, _BIN)
