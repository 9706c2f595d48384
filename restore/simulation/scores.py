"""How close an estimate comes to the truth."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array, Volume
from restore.errors import InputError

_VOXELS_AT_ONCE = 2**22  # 32 MiB in float64; a round figure that bounds memory


@dataclass(frozen=True)
class Scores:
    snr_db: float  # 20 log10(‖truth‖ / ‖truth − estimate‖); infinite for a perfect estimate
    intensity_ratio: float  # the estimate's sum over the truth's


def score(pairs: Iterable[tuple[Volume, Volume]], offset: float = 0.0) -> Scores:
    """Compare each estimate, less `offset`, with its truth, as if all the (truth, estimate) pairs were one."""
    sums = np.sum([_sums(truth, estimate, offset) for truth, estimate in pairs], axis=0)
    power, error, true_total, found_total = sums.tolist()
    if power == 0:
        raise InputError("the truth is all zeros, so there is no SNR; give the truth first and the estimate second")
    snr_db = 10 * math.log10(power / error) if error else math.inf
    return Scores(snr_db, found_total / true_total if true_total else math.nan)


def _sums(truth: Volume, estimate: Volume, offset: float) -> Array:
    """Read a few planes at a time, so that stacks of any size fit."""
    if truth.shape != estimate.shape:
        shapes = ("×".join(map(str, volume.shape)) for volume in (truth, estimate))
        raise InputError("the truth is {} voxels and the estimate {}; give two stacks on one grid".format(*shapes))
    sums = np.zeros(4)
    step = max(1, _VOXELS_AT_ONCE // math.prod(truth.shape[1:]))
    for z in range(0, truth.shape[0], step):
        true, found = (np.asarray(volume[z : z + step, :, :], np.float64) for volume in (truth, estimate))
        if not (np.isfinite(true).all() and np.isfinite(found).all()):
            raise InputError("a stack holds NaN or infinite values, which have no SNR; replace them first")
        found = found - offset
        sums += np.square(true).sum(), np.square(true - found).sum(), true.sum(), found.sum()
    return sums
