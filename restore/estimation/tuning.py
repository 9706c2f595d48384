"""Estimate from one volume (Z, Y, X): first its noise, and then the regularisation and the PSF's adjustment.

NaN marks the voxels that hold no measurement; `restore.damage` finds them.
"""

import math

import numpy as np

from restore.arrays import Array, Region, Triple, Volume, kernels_at
from restore.estimation.adjustment import Adjustment, distinct_flips
from restore.estimation.clipping import gaps
from restore.estimation.cone import choose_stretch, explains, field_around
from restore.estimation.crop import highest_contrast_crop
from restore.estimation.detector.estimate import Detector
from restore.estimation.parameters import Parameters
from restore.estimation.strength import USUAL_WEIGHT, choose_regularisation
from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation
from restore.operators.haze import is_widefield
from restore.operators.variation import Variation

_READ_VOXELS = 1 << 22  # bounds the memory that a mean takes
_FAINTEST = 0.1  # of the noise: about what the positive half of smoothed noise comes to


def usual_parameters(detector: Detector, mean: float, voxel_um: Triple | None = None) -> Parameters:
    """Give the typical noise of a stack with this `mean`, and the regularisation that trials start from."""
    noise = math.sqrt(detector.gain * max(mean - detector.offset, 0) + detector.read_noise**2) or detector.gain
    # Planes that lie further apart differ more; but by less than in proportion, since edges are sharp either way.
    depth_scale = float(np.clip((voxel_um[2] / voxel_um[0]) ** 0.25, 0.5, 1.0)) if voxel_um else 1.0
    return Parameters(detector, noise, Regularisation(USUAL_WEIGHT, depth_scale))


def level_of(mean: float, parameters: Parameters) -> float:
    """Give the level that a solve would find in a whole stack with this `mean`."""
    return max((mean - parameters.detector.offset) / parameters.noise, _FAINTEST)


def tune(
    volume: Volume,
    kernels: Array,
    variation: Variation | None,
    usual: Parameters,
    adjusts_psf: bool,
    from_specimen: bool = False,
) -> tuple[float, Adjustment]:
    """Choose the regularisation's weight, and check `kernels` (Z or 1, KZ, KY, KX), which may be `from_specimen`."""
    crop, stretch = highest_contrast_crop(volume), 1.0
    if usual.detector.noiseless and not np.ptp(volume[crop]):
        return 1.0, Adjustment()  # one value shows nothing of a PSF

    def observed_in(region: Region) -> Observation:
        part = kernels_at(kernels, region[0]), variation and variation.within(region)
        return usual.observe(volume[region], *Adjustment(stretch=stretch).of_blur(*part))[0]

    if adjusts_psf and is_widefield(kernels):
        stretch = choose_stretch(observed_in(field_around(volume, crop)), usual.regularisation)
    flips = distinct_flips(kernels, crop[0], stretch) if adjusts_psf else None
    best = choose_regularisation(observed_in(crop), usual.regularisation, usual.detector, flips, from_specimen)
    return best.regularisation.weight, Adjustment(best.psf_flip, stretch, best.psf_width)


def lacks_haze(volume: Volume, kernels: Array, detector: Detector) -> bool:
    """Tell whether no specimen could give this stack through a widefield PSF, because it is optically sectioned."""
    usual = usual_parameters(detector, mean_of(volume))
    field = field_around(volume, highest_contrast_crop(volume))
    return not explains(usual.observe(volume[field], kernels_at(kernels, field[0]))[0], usual.regularisation)


def mean_of(volume: Volume) -> float:
    planes, rows, columns = volume.shape
    rows_at_once = max(1, _READ_VOXELS // columns)
    total, count = 0.0, 0
    for z in range(planes):
        for row in range(0, rows, rows_at_once):
            piece = volume[z : z + 1, row : row + rows_at_once, :]
            piece = piece if (missing := gaps(piece)) is None else piece[~missing]
            total, count = total + float(piece.sum(dtype=np.float64)), count + piece.size
    return total / (count or 1)
