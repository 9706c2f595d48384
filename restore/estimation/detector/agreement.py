"""Tell whether a stack's noise could have come from a given detector, or from the same one as another stack's."""

import math
from dataclasses import dataclass

import numpy as np

from restore.arrays import Volume
from restore.estimation.detector.estimate import Detector, shows_no_noise
from restore.estimation.detector.noise import PhotonTransfer, fit_photon_transfer
from restore.estimation.detector.offset import find_floor
from restore.estimation.detector.patches import sample_patches
from restore.estimation.detector.spectrum import noise_spectrum
from restore.text import figure

# Of the variance. Fields of one real recording differ by less, and twice the gain by more.
_SAME_VARIANCE = 1.6
# In photons. A floor this little below the offset is a matter of stray light, or of the specimen's tails.
_SAME_DARK = 0.5


@dataclass(frozen=True)
class NoiseSample:
    """What a volume shows of its noise, with no guess at the offset."""

    line: PhotonTransfer
    # The level of the darkest flat regions, and its standard error.
    floor: float
    floor_error: float
    highest: float
    saturation: float | None
    noiseless: bool


def sample_noise(volume: Volume) -> NoiseSample:
    patches = sample_patches([volume])
    spectrum = noise_spectrum(patches)
    line = fit_photon_transfer(patches, spectrum, None)
    floor = find_floor(patches, spectrum)
    if noiseless := shows_no_noise(patches, spectrum, line):
        line = PhotonTransfer(line.level, patches.least_noise**2, 0.0)
    elif not line.gain:  # which says only that the stack spans too few levels to show a slope
        line = PhotonTransfer(line.level, line.variance, 0.0, line.variance / (float(np.ptp(patches.mean)) or 1.0))
    return NoiseSample(line, floor.level, floor.error, patches.highest, patches.saturation, noiseless)


def are_alike(one: NoiseSample, other: NoiseSample) -> bool:
    return one.noiseless == other.noiseless and not (_refuted(one.line, other) or _refuted(other.line, one))


def contradiction(detector: Detector, sample: NoiseSample, known: NoiseSample | None = None) -> str | None:
    """Say how the sample contradicts the detector, if it does so in a way that the one `known` to suit it does not."""
    if sample.noiseless != (known or detector).noiseless:
        return "it shows no noise" if sample.noiseless else "it has noise, and the calibration's stack had none"
    slack = 3 * sample.floor_error + max(_SAME_DARK * detector.gain, detector.read_noise)
    if sample.floor < min(detector.offset, known.floor if known else math.inf) - slack:
        return (
            f"its darkest regions read {figure(sample.floor, 4)}, which is below the offset of "
            f"{figure(detector.offset, 4)}"
        )
    if known and are_alike(known, sample):
        return None
    return _refuted(PhotonTransfer(detector.offset, detector.read_noise**2, detector.gain), sample)


def _refuted(line: PhotonTransfer, sample: NoiseSample) -> str | None:
    """Compare the variances in the sample's darkest regions, at its usual level, and in its brightest."""
    own = sample.line
    for level in (own.level, sample.floor, sample.highest):
        doubt = sum(3 * each.gain_error * abs(level - each.level) for each in (line, own))
        doubt += _SAME_DARK * max(line.gain, own.gain) ** 2
        seen, expected = max(own.at(level), 0), max(line.at(level), 0)
        if max(seen, expected) - doubt > _SAME_VARIANCE * min(seen, expected):
            return (
                f"at {figure(level, 4)} counts its noise is {figure(math.sqrt(seen))}, where "
                f"{figure(math.sqrt(expected))} is expected"
            )
    return None
