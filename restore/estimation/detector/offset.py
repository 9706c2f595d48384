"""What a stack's own noise says of the detector's offset.

It lies between the root of the photon-transfer curve and the darkest flat regions. Their skew shows their light:
read noise has none, and shot noise has a third cumulant of gain² times the light.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from restore.estimation.detector.noise import PhotonTransfer
from restore.estimation.detector.patches import Patches
from restore.estimation.detector.spectrum import Spectrum
from restore.objective.censoring import GAPS, clipped_mean

# In photons. The read noise of today's cameras stays under the first, and that of most older ones under the second.
_USUAL_READ_NOISE, _HIGH_READ_NOISE = 3.0, 6.0
# Of a dark region's variance, the share that the tails of structures and a camera's warm pixels can pass off as light.
_STRAY_LIGHT = 0.15
# In photons. So much of that stays in where the skew shows it, since subtracting a little too much erases dim spots.
_FAINT_HAZE = 0.05


@dataclass(frozen=True)
class Floor:
    """The darkest flat regions of a stack."""

    level: float
    error: float
    variance: float
    # Their noise's third cumulant, as if it were white.
    cumulant: float
    cumulant_error: float
    share: float  # of the stack that is as dark; 0 if more than noise shows there

    @property
    def is_wide(self) -> bool:
        return self.share > 0.1


def find_floor(patches: Patches, spectrum: Spectrum) -> Floor:
    """Take the patches' means for one level with noise, and for light above that."""
    order, voxels = np.argsort(patches.mean), patches.deviations[..., 0].size
    means, first = patches.mean[order], order[: len(order) // 20 + 1]
    noise = float(patches.contrast[first].mean()) / max(1 - spectrum.coarseness / voxels, 0.5)
    scatter = math.sqrt(min(noise, 2 * float(spectrum.fine[first].mean())) * spectrum.coarseness / voxels)
    sums, level = np.cumsum(means), float(min(means[len(first) - 1], means[len(means) // 200] + 3 * scatter))
    for _ in range(20):
        count = max(int(np.searchsorted(means, level + scatter / 2, "right")), 1)
        # A Gaussian that is cut off half a deviation above its mean loses as much below.
        level = float(sums[count - 1] / count + 0.51 * scatter)
    # The corner of a bright structure skews a patch long before it lifts its mean.
    low, typical = np.quantile(patches.contrast[order[:count]], (0.1, 0.5))
    dark = order[:count][patches.contrast[order[:count]] <= 1.0001 * typical + 3 * (typical - low)]
    variances, cubes = spectrum.cumulants(patches.deviations[..., dark[:: math.ceil(len(dark) / 3000)]])
    variance = float(variances.mean())
    chance = max(float(cubes.std()), math.sqrt(6 * variance**3 / voxels)) / math.sqrt(len(cubes))
    fine = float(spectrum.fine[dark].mean())
    texture = max(variance - fine, 0) / math.sqrt(spectrum.coarseness)
    error, share = 2 * scatter / math.sqrt(count), count / len(means) * bool(typical < 1.5 * fine)
    return Floor(level, error, variance, float(cubes.mean()), math.hypot(chance, texture**1.5), share)


def unclipped_floor(floor: Floor, line: PhotonTransfer) -> float:
    """Give the level at or below zero whose noise, once clipped, has the floor's mean."""
    deviation = math.sqrt(line.at(0))
    return min(deviation * float(np.interp(floor.level / deviation, clipped_mean(-GAPS[::-1]), -GAPS[::-1])), 0.0)


def with_skew(line: PhotonTransfer, floor: Floor) -> PhotonTransfer:
    """A floor of a few photons is skewed by its gain, which helps where too few levels show the line's slope."""
    if floor.cumulant - 2 * floor.cumulant_error <= 0.2 * floor.variance**1.5:
        return line
    # Read noise takes from the skew, and an amplifier's own noise adds to it.
    gain, error = floor.cumulant / floor.variance, floor.cumulant_error / floor.variance
    if not line.gain:
        return replace(line, gain=gain, gain_error=error)
    both = math.hypot(error, line.gain_error)
    if not -3.5 * both < line.gain - gain < 2 * both:
        return line
    return replace(
        line, gain=gain + (line.gain - gain) * (error / both) ** 2, gain_error=error * line.gain_error / both
    )


def offset_range(floor: Floor, line: PhotonTransfer, spectrum: Spectrum) -> tuple[float, float]:
    """Give the lowest offset that the noise allows and the highest that is likely. A dark floor is both."""
    if not line.gain:
        # If all of the floor were light, this would be the gain.
        gain = floor.variance / floor.level if floor.level > 0 else math.inf
        is_unskewed = abs(floor.cumulant) < 3 * floor.cumulant_error < 0.7 * gain * floor.variance - floor.cumulant
        # A camera's fixed pattern would hide the skew, and shows only as a correlation along Z.
        is_white = spectrum.coarseness == 1 and len(spectrum.along[0]) > 1
        is_dark = is_unskewed and is_white and floor.is_wide and gain < 2 * line.gain_error
        return floor.level if is_dark else -math.inf, floor.level
    least_gain, most_gain = (line.gain + errors * line.gain_error for errors in (-2, 2))
    photon, doubt = line.gain**2 * spectrum.coarseness, 2 * floor.cumulant_error
    may_be_dark = floor.cumulant < line.gain * min(_STRAY_LIGHT * floor.variance, photon) + 1.5 * doubt
    # A floor with no more than a camera's usual noise needs less proof, and a wide one none: smoothing takes skew away.
    is_usual = floor.variance < (_USUAL_READ_NOISE * most_gain) ** 2 * spectrum.coarseness
    is_not_all_light = floor.cumulant + (1 if is_usual else 1.5) * doubt < 0.7 * least_gain * floor.variance
    if may_be_dark and (is_not_all_light or (is_usual and floor.is_wide)):
        # The few darkest spots of a crowded field are seldom quite dark. There all the skew counts as light, and the
        # less certain it is, the more errors are kept in hand.
        all_light = floor.variance * line.gain or math.inf
        seen = floor.cumulant + 3 * (doubt / all_light) ** 2 * floor.cumulant_error
        seen = min(floor.cumulant - doubt, _FAINT_HAZE * line.gain**3) if floor.share > 0.02 else seen
        haze = min(max(seen, 0), all_light) / line.gain**2
        return floor.level - haze, floor.level - haze
    if spectrum.may_be_texture:
        return -math.inf, floor.level
    # A gain that is well known is taken as it is. The less certain it is, the more errors are kept in hand.
    margin = 15 * line.gain_error / line.gain
    lowest, safe_gain = line.root(-margin), line.gain - margin * line.gain_error
    if not may_be_dark and safe_gain > 0:
        lowest = max(lowest, floor.level - (floor.cumulant + doubt) / safe_gain**2)
    highest = min(
        line.root(2) + _HIGH_READ_NOISE**2 * photon / line.gain, floor.level - (floor.cumulant - doubt) / most_gain**2
    )
    return min(lowest, floor.level), min(max(highest, line.root(), lowest), floor.level)
