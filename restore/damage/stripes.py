"""Find the offsets that a camera adds to whole rows or columns, the same in every plane or new in each.

They reach the finest scale, as noise does, but both halves of a line share them.
"""

import math
from collections.abc import Callable

import numpy as np

from restore.arrays import Array
from restore.damage.bins import mean_known
from restore.damage.whiteness import fine_band, profiles, running_mean, smoothed_power, spectra, white_part

_FEWEST_LINES = 32  # fewer have too few fine frequencies to tell a pattern from chance
# In standard errors. Few lines cannot reach it, so it also bounds what a small image needs to be judged.
_SIGNIFICANCE = 4.5
# The halves must agree this well, or taking their mean off would add as much noise as it removes.
_LEAST_AGREEMENT = 0.3
# The finest quarter of the frequencies has at least this share of the variance that the next one shows.
_WHITE = 0.4
# Times the typical power at a frequency.
_PERIODIC = 100
_DARKEST = 0.2  # the share of a line's bins that is taken to hold no specimen
_BINS_AT_ONCE, _NOISE_ROWS = 1 << 17, 64  # round figures that bound memory and time
# Of the pixels' noise. A fixed pattern adds up over the planes, so less of it matters.
_LEAST_FIXED, _LEAST_CHANGING = 0.04, 0.15
# Beyond this there is no noise to speak of, and the image was computed.
_MOST = 30


def pixel_noise(window: Array) -> list[float]:
    """The typical noise, by a difference that no line's offset enters; nothing, if the window cannot show it."""
    corners = np.abs(np.diff(np.diff(window[:_NOISE_ROWS].astype(np.float64), axis=0), axis=1))
    corners = corners[np.isfinite(corners)]
    return [float(np.median(corners)) / 1.35] if corners.size else []


def line_offsets(bins: Array, noises: list[float]) -> Array | None:
    """The offsets as (plane, line), from the means of a few bins along each line as (plane, line, bin)."""
    # Counted photons, and values that are mostly clipped or rounded flat, have no offset to be seen.
    noise = float(np.median(noises)) if noises else 0.0
    if bins.shape[1] < _FEWEST_LINES or bins.shape[2] < 4 or not noise:
        return None
    middle, at_once = bins.shape[2] // 2, 1 + _BINS_AT_ONCE // bins[0].size
    steps, weights = np.empty((2, 2, bins.shape[0], bins.shape[1] - 1))
    for first in range(0, len(bins), at_once):
        planes = slice(first, first + at_once)
        differences = np.diff(bins[planes].transpose(1, 2, 0) / np.float32(noise), axis=0)
        for half, part in enumerate((differences[:, :middle], differences[:, middle:])):
            steps[half, planes], weights[half, planes] = (result.T for result in _common_steps(part))
    steps *= noise
    fixed = _offsets(mean_known(steps, 1, weights)[:, None], lambda: _floors(np.hstack(list(bins))[None]))
    changing = _offsets(steps - np.diff(fixed), lambda: _floors(bins) - fixed) if len(bins) > 1 else 0 * fixed
    # The specimen's slope at the two ends passes for an offset there.
    found = [
        part
        for part, least in ((fixed, _LEAST_FIXED), (changing, _LEAST_CHANGING))
        if least < part[..., 3:-3].std() / noise < _MOST
    ]
    return np.asarray(sum(found), np.float32) if found else None


def _common_steps(steps: Array) -> tuple[Array, Array]:
    """What the bins share of each step from line to line, and its weight, from (line, bin, plane).

    A bin counts by how closely it follows the others, which a specimen in it does not.
    """
    known, steps = np.isfinite(steps), np.nan_to_num(steps)
    weights = known.astype(np.float32)
    for _ in range(2):
        common = (weights * steps).sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + 1e-20)
        scatter = running_mean(known * (steps - common) ** 2)
        sample = scatter[scatter > 0][:: 1 + scatter.size // 2000]
        weights = known / (scatter + (np.quantile(sample, 0.1) if sample.size else 1))
    total = weights.sum(axis=1)
    return (weights * steps).sum(axis=1) / np.where(total > 0, total, np.nan), total


def _floors(bins: Array) -> Array:
    """The mean of each line's darkest bins."""
    return mean_known(np.sort(bins, axis=2)[:, :, : math.ceil(_DARKEST * bins.shape[2])], 2)


def _offsets(steps: Array, floors: Callable[[], Array]) -> Array:
    """From the steps that each half of the lines shows, as (half, plane, step), and from the lines' floors."""
    halves = spectra(np.nan_to_num(np.where(np.isnan(steps), steps[::-1], steps)))
    shared = (halves[0] * halves[1].conj()).real
    # Two amplifiers that take the lines in turn add the shortest period. A longer one could be a ruled specimen.
    periodic = shared.mean(axis=0) > _PERIODIC * np.median(np.abs(fine_band(shared)).mean(axis=0))
    periodic[: round(0.9 * len(periodic))] = False
    offsets = profiles(halves.mean(axis=0) * periodic)
    shared, halves = shared * ~periodic, halves * ~periodic
    power, own = float(fine_band(shared).mean()), fine_band(np.mean(np.abs(halves) ** 2, axis=0))
    chance = np.sqrt(np.sum(own.mean(axis=1) ** 2) * own.shape[1]) / own.size
    white = fine_band(shared, 0.25).mean() > _WHITE * power
    if white and power > max(_SIGNIFICANCE * chance, _LEAST_AGREEMENT * own.mean()):
        # At coarse scales the steps add up the specimen's slopes. A floor has none of it, if every line has some dark.
        by_steps, by_floors = halves.mean(axis=0), spectra(np.nan_to_num(np.diff(floors()))) * ~periodic
        quieter = np.where(smoothed_power(by_floors) < smoothed_power(by_steps), by_floors, by_steps)
        offsets += white_part(quieter, power, float(own.mean() - power) / 2)
    return offsets
