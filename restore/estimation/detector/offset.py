"""The detector's offset: what it reads in the dark.

The offset lies between the root of the noise line and the stack's darkest flat regions. Whether those are really dark
shows in their skew: read noise has none, and shot noise has a third cumulant of gain² times the light.
"""

import math
from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.estimation.detector.fine_detail import NoiseColour, coarse_noise
from restore.estimation.detector.noise import NoiseLine
from restore.estimation.detector.patches import Patches

# Cameras' read noise stays under 15 electrons; a noisier background is lit.
_MOST_READ_NOISE_PHOTONS = 15.0


@dataclass(frozen=True)
class Floor:
    """The darkest flat regions of a stack."""

    level: float
    error: float
    variance: float
    third_moment: float
    third_moment_error: float
    share: float  # of the stack that is as dark


def find_floor(patches: Patches, colour: NoiseColour) -> Floor:
    """Even rows choose the dark patches and odd rows measure them, and the reverse, so that no low noise is picked."""
    even, odd = _row_means(patches, colour, margin=0)
    darkest = even <= np.quantile(even, 0.1) + 1e-5 * float(np.ptp(even))
    scatter = math.sqrt(float(np.mean((even - odd)[darkest] ** 2)) / 2)
    slack = 1e-6 * (abs(float(even.min())) + float(np.ptp(even)))
    # The tails of structures beside a patch light its rim.
    inner_even, inner_odd = _row_means(patches, colour, margin=min(patches.deviations.shape[1:3]) // 6)
    dark, also_dark = (_dark_patches(*rows, patches.around, scatter, slack) for rows in ((even, odd), (odd, even)))
    measured = np.concatenate([inner_odd[dark], inner_even[also_dark]])
    level = float(measured.mean())
    as_dark = even <= level + slack + 2 * scatter
    # The corner of a bright structure skews a patch long before it lifts its mean.
    quiet = dark | (as_dark & (patches.around <= level + slack + scatter))
    low, typical = np.quantile(patches.contrast[quiet], (0.1, 0.5))
    chosen = np.flatnonzero(quiet & (patches.contrast <= 1.0001 * typical + 2 * (typical - low)))
    chosen = chosen[:: math.ceil(len(chosen) / 2000)]
    deviations = patches.deviations[..., chosen].astype(np.float64)
    cubes = np.einsum("zyxp,zyxp,zyxp->p", deviations, deviations, deviations) / deviations[..., 0].size
    variance = float(patches.contrast[chosen].mean())
    cube_spread = max(float(cubes.std()), math.sqrt(6 * variance**3 / deviations[..., 0].size))
    return Floor(
        level=level,
        error=max(scatter, float(measured.std())) / math.sqrt(len(measured)),
        variance=variance,
        third_moment=float(cubes.mean()),
        third_moment_error=cube_spread / math.sqrt(len(chosen)),
        share=float(as_dark.mean()),
    )


def _row_means(patches: Patches, colour: NoiseColour, margin: int) -> tuple[Array, Array]:
    """Each patch's mean over its even rows and over its odd rows, without `margin` pixels on every side.

    Rows that were resampled share their noise with the next, so of those only every other one is taken.
    """
    height, width = patches.deviations.shape[1:3]
    rows = patches.mean + patches.deviations[:, margin : height - margin, margin : width - margin].mean(axis=(0, 2))
    if len(rows) == 1:
        return rows[0], rows[0]
    if colour.resampled[1] and len(rows) >= 4:
        return rows[-margin % 4 :: 4].mean(axis=0), rows[(2 - margin) % 4 :: 4].mean(axis=0)
    return rows[margin % 2 :: 2].mean(axis=0), rows[1 - margin % 2 :: 2].mean(axis=0)


def _dark_patches(guide: Array, measured: Array, around: Array, scatter: float, slack: float) -> Array:
    """Widen the choice for as long as that gains more in precision than it lets in of light."""
    start = float(np.quantile(guide, 0.005, method="higher"))
    choices = [guide <= start + slack + steps * scatter for steps in (0, 0.5, 1, 1.5, 2, 3, 4, 6)]
    # The faint tail of a structure above or below a patch is lost in its noise, but shows in the planes around it.
    choices += [at & (around <= measured[at].mean() + slack + scatter) for at in choices]
    return min(filter(np.any, choices), key=lambda at: measured[at].mean() + 3 * scatter / math.sqrt(at.sum()))


def offset_under(floor: Floor, line: NoiseLine, colour: NoiseColour) -> tuple[float, bool]:
    """The offset, and whether it was seen. Unseen, it is taken low: too high an offset cuts off dim structure."""
    lowest = min(floor.level, max(line.root - line.root_error, 0.0 if floor.level > 0 else -math.inf))
    if line.gain == 0:
        # Without shot noise only a wide, level background that lies clear of zero tells of an offset.
        seen = floor.level <= 3 * floor.error or (floor.share > 0.1 and floor.level**2 > floor.variance)
        return (floor.level if seen and abs(floor.level) > 3 * floor.error else 0.0), seen
    # A detector's memory averages photons, which lowers the variance per count but makes its noise more skewed for it.
    skew_per_count = line.gain**2 * (1 + colour.correlation[0] ** 2 / 2 if colour.correlation else 1)
    light, error = floor.third_moment / skew_per_count, floor.third_moment_error / skew_per_count
    plausible = line.at(floor.level) < (_MOST_READ_NOISE_PHOTONS * line.gain) ** 2
    # Light that makes under a quarter of the variance is as likely the tails of structures, or a camera's warm pixels.
    # Resampling takes the noise's skew away but not the tails', so there it takes more to tell.
    unlit = light < (4 if any(colour.resampled) else 3) * error or line.gain * light < 0.25 * floor.variance
    if plausible and unlit and (error < line.gain * coarse_noise(colour.resampled) or floor.share > 0.1):
        return floor.level, True
    return min(floor.level, max(lowest, floor.level - max(light, 0.0) - error)), False
