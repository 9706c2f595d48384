"""The parameters that suit most stacks of a given noise and brightness. Cross-validation starts from them."""

import math

import numpy as np

from restore.arrays import Triple, Volume
from restore.estimation.clipping import gaps
from restore.estimation.detector.estimate import Detector
from restore.estimation.parameters import Parameters
from restore.objective.regularisation import Regularisation

# Under shot noise a root is equally noisy at any brightness, so one weight nearly suits all stacks.
_USUAL_WEIGHT = 0.125
# The fit goes as 1 / σ² and the penalty on the root as 1 / √σ, so this power of σ² keeps their balance.
_WEIGHT_BY_NOISE = 0.75
_READ_VOXELS = 1 << 22  # bounds the memory that a mean takes
_FAINTEST = 0.1  # of the noise: about what the positive half of smoothed noise comes to


def usual_parameters(
    detector: Detector, mean: float, voxel_um: Triple | None = None, lean: tuple[int, int] = (0, 0)
) -> Parameters:
    """Give the typical noise of a stack with this `mean`, and the regularisation that trials start from."""
    noise = math.sqrt(detector.gain * max(mean - detector.offset, 0) + detector.read_noise**2) or detector.gain
    # Planes that lie further apart differ more; but by less than in proportion, since edges are sharp either way.
    depth_scale = float(np.clip((voxel_um[2] / voxel_um[0]) ** 0.25, 0.5, 1.0)) if voxel_um else 1.0
    return Parameters(
        detector, noise, Regularisation(_USUAL_WEIGHT * detector.coarseness**_WEIGHT_BY_NOISE, depth_scale, lean)
    )


def level_of(mean: float, parameters: Parameters) -> float:
    """Give the level that a solve would find in a whole stack with this `mean`."""
    return max((mean - parameters.detector.offset) / parameters.noise, _FAINTEST)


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
