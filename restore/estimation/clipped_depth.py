"""Find how far below zero the dark of a clipped stack lay, from the tails that its structures have lost.

The noise gives that depth only roughly, and with too little of it no image fits: the tails end sooner than the PSF's.
"""

import math
from dataclasses import replace

from restore.arrays import Array, Volume, kernels_at
from restore.compute import threads
from restore.estimation.crop import highest_contrast_crop
from restore.estimation.cross_validation import CrossValidation, blocks
from restore.estimation.detector.estimate import Detector, at_depth
from restore.estimation.tuning import mean_of, usual_parameters
from restore.operators.variation import Variation

_FACTORS = (0.45, 0.67, 1.0, 1.5, 2.25)  # of the depth that the noise gives, which is right to a factor of two
_TIE = 1.005  # a greater depth adds light, so it must predict better by this factor


def with_clipped_depth(detector: Detector, volume: Volume, kernels: Array, variation: Variation | None) -> Detector:
    """Give the detector with the offset that best predicts hidden voxels. The noise at zero stays as it is."""
    crop = highest_contrast_crop(volume)
    blur = kernels_at(kernels, crop[0]), variation and variation.within(crop)
    usual, candidates = (
        usual_parameters(detector, mean_of(volume)),
        [at_depth(detector, factor * detector.offset) for factor in _FACTORS],
    )

    def error(candidate: Detector) -> float:
        part = replace(usual, detector=candidate).observe(volume[crop], *blur)[0]
        test = CrossValidation(part, blocks)
        return float(test.errors(*blur, usual.regularisation).sum()) if test.enough else math.nan

    errors = threads.run(error, candidates)
    return next((each for each, own in zip(candidates, errors, strict=True) if own <= _TIE * min(errors)), detector)
