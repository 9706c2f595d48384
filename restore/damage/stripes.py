"""Find the offsets that a camera adds to whole rows or columns, the same in every plane or new in each.

The proof is in detail that the PSF cannot pass, and that both halves of a line share. A pattern that is white there is
as strong at all other scales, where a Wiener filter parts it from the specimen.

Reference: Wiener, "Extrapolation, Interpolation, and Smoothing of Stationary Time Series" (1949).
"""

import math

import numpy as np

from restore.arrays import Array
from restore.damage.bins import mean_known
from restore.damage.proof import SIGNIFICANT, STOPPED

_DARKEST = 0.25  # the share of a line's bins that is taken to hold the least of the specimen
_SMOOTHING = 9  # frequencies in a running mean; a round figure, and odd so that the mean is centred


def line_offsets(bins: Array, stop: float) -> Array | None:
    """Give the offsets as (plane, line), from a few bins along each line as (plane, line, bin).

    From the frequency `stop` on, in cycles a line, the PSF passes nothing.
    """
    stopped = np.arange(int(2 * stop * bins.shape[1]) + 1, bins.shape[1] + 1)
    if len(stopped) < SIGNIFICANT or bins.shape[2] < 2:
        return None
    fixed = _offsets(_profiles([np.hstack(list(half))[None] for half in np.array_split(bins, 2, axis=2)]), stopped)
    changing = _offsets(_profiles(np.array_split(bins, 2, axis=2)) - fixed, stopped) if len(bins) > 1 else 0 * fixed
    offsets = fixed + changing if changing.any() else fixed
    return offsets.astype(np.float32) if offsets.any() else None


def _profiles(halves: list[Array]) -> Array:
    """Average the darkest bins in each half of a line, and then all its bins."""
    darkest = [np.sort(half, axis=2)[:, :, : math.ceil(_DARKEST * half.shape[2])] for half in halves]
    return np.array([mean_known(bins, 2) for bins in (*darkest, np.concatenate(halves, axis=2))], np.float64)


def _offsets(profiles: Array, stopped: Array) -> Array:
    """The three `profiles` are each (plane, line)."""
    lines, steps = profiles.shape[2], np.diff(profiles)
    known = np.isfinite(steps).all(axis=0)
    steps = np.where(known, steps, 0)
    # The specimen's slopes at the two ends would spread over all frequencies, but for the window.
    window = np.hanning(lines - 1)
    response = 2 * np.sin(np.pi / 2 * stopped / lines) * np.linalg.norm(window)
    first, second, whole = np.fft.rfft(steps * window, 2 * lines)[..., stopped] / response
    shared, noises = (first * second.conj()).real.mean(axis=0), np.mean(np.abs(first - second) ** 2, axis=1) / 4
    noise = float(noises.mean())
    # The median passes over the few strong frequencies of a ruled specimen.
    power = float(np.median(shared[len(shared) // 2 :]))
    profile = np.cumsum(np.pad(steps[:2].mean(axis=0), ((0, 0), (1, 0))), axis=1)
    spectrum = np.fft.rfft(np.hstack([profile, profile[:, ::-1]]))
    spectrum[:, 0] = 0
    padded = np.pad(np.mean(np.abs(spectrum) ** 2, axis=0) / (2 * lines), _SMOOTHING // 2, "reflect")
    seen = np.convolve(padded, np.full(_SMOOTHING, 1 / _SMOOTHING), "valid")
    # By Fisher's test on two variances. Below its own noise, a pattern is best left in.
    # One bright layer's noise outweighs that of all other planes, so they are counted by Satterthwaite's rule.
    freedom = first.size * known.mean() * noise**2 / (np.mean(noises**2) or 1)
    proven = power > noise > 0 and math.log1p(power / noise) * math.sqrt(freedom / 4) > SIGNIFICANT
    # Picking the darkest bins makes fine detail of its own, which the whole lines lack.
    proven &= 2 * np.mean(np.abs(whole) ** 2) > shared.mean()
    passed = seen[: stopped[0]]
    if not (proven and power > STOPPED * max(np.median(passed), STOPPED * passed.mean())):
        return np.zeros(profile.shape)
    power = max(power, float(np.median(shared)))
    # Chance alone makes the smoothed power stray from that of a white pattern.
    specimen = np.maximum(seen - (power + noise) * (1 + 2 * np.sqrt(2 / _SMOOTHING / len(spectrum))), 0)
    specimen[stopped] = 0
    return np.asarray(np.fft.irfft(spectrum * power / (power + noise + specimen))[:, :lines])
