"""Tell whether a stack shows detail beyond the cut-off of its PSF's optical transfer function.

Detail is told from noise by its coherence: the share of a frequency's power that neighbouring lines have in common.
Noise may be coherent too, as a camera's pattern is or as smoothing makes it, but then it is equally so at all
frequencies. Enlarging a stack, or shifting its odd rows, mirrors coarse detail into the fine frequencies, so that the
coherence rises again there. Only a specimen's falls steadily, as it sinks into the noise.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from restore.arrays import Array
from restore.operators.binning import pixel_sums

# In cycles per FWHM. Neither a Gaussian nor the focus of any modality passes more than 1.3% from here on.
CUT_OFF = 1.1
_PASSBAND, _BEYOND = (0.3, 0.5), (CUT_OFF, 1.4)
# Of the passband's power. Points, which have the most, stay under the first even if the PSF is a tenth too wide.
# The second is for where a sound stack has more: along Z, since stages jitter; and if this share was clipped below.
_LEAST_POWER, _LEAST_POWER_IN_DOUBT, _CLIPPED = 2e-3, 1e-2, 0.01
# A change of coherence counts from this size, and from so many standard errors.
_LEAST_CHANGE, _CERTAIN = 0.04, 4.0
# A median filter leaves noise whose coherence falls too: by up to this many times c (1 - c), where c is what remains.
_FILTERED = 1.5
# Lateral detail in a skewed or drifting stack passes for axial, but shifts its phase from line to line by over this.
_SKEWED = 0.3
_LOWEST = 4  # the window spreads what is smooth over the frequencies below this one
_BANDS = 8  # of frequencies; the last two show the noise
_BINNED = 3  # lines make one: detail that is fine both along and across them is faint, and would add only noise


@dataclass(frozen=True)
class _Coherence:
    value: float
    error: float

    def exceeds(self, other: Self) -> bool:
        return self.value - other.value > max(_LEAST_CHANGE, _CERTAIN * math.hypot(self.error, other.error))


class _Lines:
    """The spectra of a crop's lines along one axis, of which neighbours `beside` each other are compared."""

    def __init__(self, crop: Array, axis: int, beside: int) -> None:
        lines = crop.transpose(beside, 3 - axis - beside, axis).astype(np.float64)
        recorded, length = lines[np.isfinite(lines)], lines.shape[2]
        # The edges of gaps and of saturated voxels are sharp in any stack, so lines that have one are left out.
        if (top := lines == recorded.max()).sum() > 1:
            lines[top] = np.nan
        lines = pixel_sums(lines, binned := min(_BINNED, lines.shape[1]), 1)
        is_whole = np.isfinite(lines.sum(axis=2, keepdims=True))
        lines = np.where(is_whole, lines, 0)
        # What is the same all along Y or X may be stripes, or flicker.
        for across in (0, 1) if axis == 0 else (int(beside == 0),):
            lines -= is_whole * lines.sum(across, keepdims=True) / np.maximum(is_whole.sum(across, keepdims=True), 1)
        # Differences flatten the spectrum, so that a window which wastes little of the line leaks little too.
        window = np.minimum(2 * np.hanning(length + 1)[1:-1], 1)
        gains = 2 * np.sin(np.pi * np.maximum(np.arange(length // 2 + 1), 1) / length) * np.linalg.norm(window)
        self._spectra = np.fft.rfft(np.diff(lines) * window, length) / gains
        pairs = (is_whole[1:] & is_whole[:-1])[..., 0]
        one, other = self._spectra[1:][pairs], self._spectra[:-1][pairs]
        # Both as (pair, frequency).
        self.power, self.shared = (np.abs(one) ** 2 + np.abs(other) ** 2) / 2, (one * other.conj()).real
        step = np.diff(np.unique(recorded[:: max(recorded.size // 2**14, 1)])).min(initial=np.ptp(recorded))
        self._rounding = binned * step**2 / 12

    def shows_noise(self, band: slice) -> bool:
        """Smoothing may have left little but the error of rounding, which says nothing of the noise."""
        return bool(self.power[:, band].sum() > 2 * self._rounding * self.power[:, band].size)

    def coherence(self, band: slice) -> _Coherence:
        power, shared = self.power[:, band].sum(axis=1), self.shared[:, band].sum(axis=1)
        total = power.sum() - self._rounding * self.power[:, band].size
        value = float(shared.sum() / total)
        return _Coherence(value, float(np.linalg.norm(shared - value * power) / total))

    def is_skewed(self, band: slice) -> bool:
        part = self._spectra[..., band]
        phase_slopes = np.vdot(part[1:], part[:-1]).imag, np.vdot(part[:, 1:], part[:, :-1]).imag
        return bool(math.hypot(*phase_slopes) > _SKEWED * self.shared[:, band].sum())


def exceeds_cut_off(crop: Array, axis: int, widths: Array) -> bool:
    """Tell whether the `crop` has such detail along this `axis`, for a PSF of these `widths` in voxels."""
    count, per_cycle = crop.shape[axis] // 2 + 1, crop.shape[axis] / widths[axis]
    first, size = max(math.ceil(_BEYOND[0] * per_cycle), _LOWEST), max(count // _BANDS, 1)
    beyond = slice(first, min(max(int(_BEYOND[1] * per_cycle), first + size), count - size))
    if beyond.start >= beyond.stop or not np.isfinite(crop).any():
        return False
    # Neighbours in Z are the safest, since few filters mix planes; but they have to lie within the PSF.
    lines = _Lines(crop, axis, 0 if axis and len(crop) > 1 and widths[0] > 1 else 2 if axis == 1 else 1)
    low, high = (max(round(each * per_cycle), 1) for each in _PASSBAND)
    bands = list(filter(lines.shows_noise, (slice(end - size, end) for end in range(count, low + size - 1, -size))))
    if not (bands and bands[0].start >= beyond.stop and lines.shows_noise(beyond)):
        return False
    own = lines.coherence(beyond)
    noise = lines.coherence(slice(max(bands[0].start - size, beyond.stop), bands[0].stop))
    falls = own.exceeds(noise) and own.value > noise.value + _FILTERED * abs(noise.value * (1 - noise.value))
    rises = any(finer.exceeds(coarser) for finer, coarser in itertools.combinations(map(lines.coherence, bands), 2))
    if not falls or rises or (axis == 0 and lines.is_skewed(beyond)):
        return False
    in_doubt = axis == 0 or np.mean(crop == np.nanmin(crop)) > _CLIPPED
    least = (_LEAST_POWER_IN_DOUBT if in_doubt else _LEAST_POWER) * lines.shared[:, low : high + 1].mean()
    return bool((own.value - noise.value) * lines.power[:, beyond].mean() > least)
