"""What counts as proof of a fault: a stack shows what the PSF forbids, by more than its noise explains."""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from restore.arrays import Array, Triple

# In standard deviations. Noise strays so far once in a billion tries, and a stack offers millions.
SIGNIFICANT = 6.0
# Of the light. Less changes no measurement, and no PSF's tails are known so well.
TRACE = 0.01
# Of a pattern's contrast. Where a PSF passes less, a specimen's spectrum is falling steeply to nothing.
STOPPED = 0.05


@dataclass(frozen=True)
class Sharpness:
    """The most that a PSF lets a stack change from voxel to voxel. Coarse sampling allows anything."""

    # Along Z, Y and X: the least share of the light, continued in a straight line, that the next voxel has.
    carried: Triple
    # Along Y and X, in cycles a pixel: the frequency from which on the PSF passes next to nothing.
    stops: tuple[float, float]

    @classmethod
    def of(cls, kernels: Array) -> Self:
        """Take the sharpest of the first, the middle and the last of the `kernels` (Z or 1, KZ, KY, KX).

        A profile with h[k-1] h[k+1] >= q h[k]² hands that on to the image of any specimen, which therefore has
        y[i+1] >= q (2 y[i] - y[i-1]). A Gaussian has one q for all k. Its square allows for a PSF that is 29% narrower.
        """
        carried, stops = [], []
        for kernel in kernels[sorted({0, len(kernels) // 2, len(kernels) - 1})]:
            peak = np.unravel_index(kernel.argmax(), kernel.shape)
            profiles = (np.pad(kernel[*peak[:axis], :, *peak[axis + 1 :]], 1) for axis in range(3))
            carried.append(
                [each[at] * each[at + 2] / each[at + 1] ** 2 for each, at in zip(profiles, peak, strict=True)]
            )
            # A thin specimen in focus is blurred by this plane alone.
            stops.append([_stop(kernel[peak[0]].sum(axis=axis)) for axis in (1, 0)])
        squares = np.min(carried, axis=0).clip(0) ** 2
        return cls(cast(Triple, tuple(squares.tolist())), tuple(np.max(stops, axis=0).tolist()))


def _stop(spread: Array) -> float:
    frequencies = np.linspace(0, 0.5)
    passed = np.abs(np.exp(2j * np.pi * np.outer(frequencies, np.arange(len(spread)))) @ spread)
    return float(frequencies[passed >= STOPPED * passed[0]][-1])


def falls_too_fast(light: Array, noise: Array, count: Array | float, carried: float, brightest: Array | float) -> Array:
    """Tell whether the last of three neighbours is darker than the two before it allow.

    Both arrays have the three first, as means over `count` voxels: the light, and a voxel's variance. The variance must
    fall too, since it rises with all the light, even with a background that passes for the detector's offset.
    """
    # Interpolation lowers the noise of some planes, so the noisier of the two counts.
    lacking, quieter = carried * (2 * light[1] - light[0]) - light[2], carried * noise[:2].max(axis=0) - noise[2]
    variance = noise[2] + carried * noise[1] + carried**2 * (4 * noise[1] + noise[0])
    return np.asarray(
        (quieter > 0) & (lacking > np.maximum(SIGNIFICANT * np.sqrt(variance / count), TRACE * brightest))
    )
