"""Find the offsets that a camera adds to whole rows or columns, the same in every plane or new in each.

The proof is in detail that the PSF cannot pass, and that both halves of a line share. A pattern that is white there is
as strong at all other scales, where a Wiener filter parts it from the specimen.
"""

import numpy as np

from restore.arrays import Array
from restore.damage.bins import mean_known
from restore.damage.proof import SIGNIFICANT, STOPPED

# Of the power that the coarser half of the stopped frequencies has, the finer half's. A specimen has far less.
_WHITE = 0.3
_SMOOTHING = 9  # samples in a running mean; a round figure, and odd so that the mean is centred
_QUIETEST = 0.1  # the share of the bins that is taken to hold no specimen
_BINS_AT_ONCE = 1 << 17  # a round figure that bounds memory


def line_offsets(bins: Array, stop: float) -> Array | None:
    """Give the offsets as (plane, line), from a few bins along each line as (plane, line, bin).

    From the frequency `stop` on, in cycles a line, the PSF passes nothing.
    """
    stopped = np.arange(int(2 * stop * bins.shape[1]) + 1, bins.shape[1] + 1)
    if len(stopped) < 2 * SIGNIFICANT or bins.shape[2] < 2:
        return None
    steps, weights = np.empty((2, 2, bins.shape[0], bins.shape[1] - 1))
    at_once = 1 + _BINS_AT_ONCE // bins[0].size
    for planes in (slice(first, first + at_once) for first in range(0, len(bins), at_once)):
        for half, part in enumerate(np.array_split(np.diff(bins[planes].transpose(1, 2, 0), axis=0), 2, axis=1)):
            steps[half, planes], weights[half, planes] = (result.T for result in _common_steps(part))
    fixed = _offsets(mean_known(steps, 1, weights)[:, None], stopped)
    changing = _offsets(steps - np.diff(fixed), stopped) if len(bins) > 1 else 0 * fixed
    offsets = fixed + changing if changing.any() else fixed
    return offsets.astype(np.float32) if offsets.any() else None


def _common_steps(steps: Array) -> tuple[Array, Array]:
    """What the bins share of each step from line to line, and its weight, from (line, bin, plane).

    A bin counts by how closely it follows the others, which a specimen in it does not.
    """
    known, steps = np.isfinite(steps), np.nan_to_num(steps).astype(np.float64)
    weights = known.astype(np.float64)
    for _ in range(2):
        common = (weights * steps).sum(axis=1, keepdims=True) / (
            weights.sum(axis=1, keepdims=True) + np.finfo(float).tiny
        )
        scatter = _running_mean(known * (steps - common) ** 2)
        weights = known / (scatter + (np.quantile(scatter[scatter > 0], _QUIETEST) if scatter.any() else 1))
    total = weights.sum(axis=1)
    return (weights * steps).sum(axis=1) / np.where(total > 0, total, np.nan), total


def _offsets(steps: Array, stopped: Array) -> Array:
    """Take the steps that each half of the lines shows, as (half, plane, step)."""
    steps = np.where(np.isnan(steps).any(axis=0), 0, steps)
    profiles = np.cumsum(np.pad(steps, ((0, 0), (0, 0), (1, 0))), axis=-1)
    # The specimen's slopes at the two ends would spread over all frequencies, but for a window on the differences.
    response = 2 * np.sin(np.pi / 2 * stopped / profiles.shape[-1])
    window = np.hanning(steps.shape[-1] + 2)[1:-1]
    first, second = (
        np.fft.rfft(steps * window, 2 * profiles.shape[-1])[..., stopped] / response / np.linalg.norm(window)
    )
    shared, noise = (first * second.conj()).real.mean(axis=0), float(np.mean(np.abs(first - second) ** 2) / 4)
    coarser, finer = (float(np.median(part)) for part in np.array_split(shared, 2))
    # A median, since a ruled specimen has a few strong frequencies. Below its own noise, a pattern is best left in.
    if not (finer > _WHITE * coarser and min(finer, coarser) > noise * max(1, SIGNIFICANT * np.sqrt(8 / first.size))):
        return np.zeros(profiles.shape[1:])
    profile = profiles.mean(axis=0)
    spectrum = np.fft.rfft(np.concatenate([profile, profile[:, ::-1]], axis=-1))
    spectrum[:, 0], power = 0, float(np.median(shared))
    seen = _running_mean(np.mean(np.abs(spectrum) ** 2, axis=0)) / (2 * profile.shape[-1])
    if finer < STOPPED * np.median(seen[: stopped[0]]):
        return np.zeros(profile.shape)
    # Chance alone makes the smoothed power stray from that of a white pattern.
    specimen = np.maximum(seen - (power + noise) * (1 + 2 * np.sqrt(2 / _SMOOTHING / len(spectrum))), 0)
    specimen[stopped] = 0
    return np.asarray(np.fft.irfft(spectrum * power / (power + noise + specimen))[:, : profile.shape[-1]])


def _running_mean(values: Array) -> Array:
    """Along the first axis."""
    padded = np.pad(values, [(_SMOOTHING // 2,) * 2, *[(0, 0)] * (values.ndim - 1)], "reflect")
    return np.asarray(sum(padded[start : start + len(values)] for start in range(_SMOOTHING)) / _SMOOTHING)
