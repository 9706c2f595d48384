"""Find the spots that may be beads, at whatever size they have."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from psf.beads.finding.pieces import BeadStack, blocks, cut_windows
from psf.models.gaussian import FWHM_PER_SIGMA
from restore.arrays import Array
from restore.operators.filters import smooth

# Gaussian noise passes 6.5 standard deviations about once in 10^10 voxels.
THRESHOLD_IN_NOISE = 6.5
MOST_SPOTS_PER_BLOCK = 600  # a round figure that bounds the time; the strongest are kept
# Noise has heavier tails than a Gaussian; what is this much fainter than the brightest spots is not worth a fit.
FAINTEST_SHARE = 0.01


@dataclass(frozen=True)
class Spots:
    """Strongest first."""

    positions: Array  # (spot, 3), in whole voxels of the block
    strengths: Array
    hot: Array  # which are hot pixels
    bright: float
    """The strength of a bright bead: one or two far stronger spots among many clear ones are clumps."""


def typical_sigma(stack: BeadStack) -> Array | None:
    """Give the rough size of the bright spots in voxels, from the first blocks that show enough of them."""
    strengths: list[float] = []
    sigmas: list[Array] = []
    for index, block in enumerate(blocks(stack, np.zeros(3, int))):
        spots = find_spots(block.values, np.full(3, 1.5), block.blank)
        for position, strength in zip(spots.positions[~spots.hot][:40], spots.strengths[~spots.hot], strict=False):
            strengths.append(min(strength, spots.bright))
            sigmas.append(_half_maximum_sigma(block.values, position))
        if index >= 3 and sum(strength > 0.1 * max(strengths) for strength in strengths) >= 20:
            break
    if not sigmas:
        return None
    # Many faint specks must not outvote the beads, nor one bright clump.
    votes = np.sqrt(strengths) * (np.array(strengths) > 0.04 * max(strengths))
    return np.array([weighted_median(axis, votes) for axis in np.transpose(sigmas)])


def find_spots(values: Array, sigma: Array, blank: Array | None) -> Spots:
    """Find the peaks of a difference of Gaussians, which is blind to an uneven background.

    `sigma` is a bead's, in voxels.
    """
    narrow = np.maximum(0.7 * sigma, 0.7)
    response = smooth(values, narrow)
    response -= smooth(response, 2.5 * narrow)
    thresholds = THRESHOLD_IN_NOISE * _noise_by_plane(response, values, narrow, blank)
    if _is_one_bead(values):
        thresholds = np.minimum(thresholds, response.max() / 2)
    positions = _local_maxima(response, thresholds)
    if blank is not None:
        positions = positions[~blank[tuple(positions.T)]]
    strengths = response[tuple(positions.T)]
    order = np.argsort(-strengths, kind="stable")[: 8 * MOST_SPOTS_PER_BLOCK]
    positions, strengths = positions[order], strengths[order]
    positions, hot = _hot_pixels(values, positions)
    # A camera's hot pixel shows in every plane; list it once.
    first_of_pixel = np.unique(positions[hot, 1:], axis=0, return_index=True)[1]
    listed = np.zeros(len(hot), bool)
    listed[np.flatnonzero(hot)[np.sort(first_of_pixel)][:MOST_SPOTS_PER_BLOCK]] = True
    others = np.flatnonzero(~hot)[: 2 * MOST_SPOTS_PER_BLOCK]
    others = others[~_satellites(positions[others] / sigma, strengths[others])][:MOST_SPOTS_PER_BLOCK]
    inner = ((positions[others] > 0) & (positions[others] < np.array(values.shape) - 1))[:, np.array(values.shape) > 1]
    clear = strengths[others[inner.all(1) & (strengths[others] > 3 * thresholds[positions[others, 0]])]]
    bright = float(clear[min(2, len(clear) // 5)] if len(clear) else strengths[others].max(initial=0))
    listed[others[strengths[others] > FAINTEST_SHARE * bright]] = True
    return Spots(positions[listed], strengths[listed], hot[listed], bright)


def is_crowded(stack: BeadStack) -> bool:
    """Say whether the first block is so full of spots that they, and not its noise, set the threshold."""
    values = next(blocks(stack, np.zeros(3, int))).values
    if min(values.shape[1:]) < 8:
        return False
    noise = np.diff(np.diff(values, 3, axis=1), 3, axis=2).std() / 20
    return bool((smooth(values, np.ones(3)) - smooth(values, np.full(3, 2.5))).std() > noise)


def weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), 0.5 * weights.sum())])


def _noise_by_plane(response: Array, values: Array, narrow: Array, blank: Array | None) -> Array:
    stride = 1 + int(np.sqrt(response[0].size / 3000))
    sample = np.abs(response[:, ::stride, ::stride]).reshape(len(response), -1)
    # The lower quartile of the magnitudes still sees the noise where beads and their halos fill half the plane.
    if blank is not None:
        sample = np.where(blank[:, ::stride, ::stride].reshape(sample.shape), np.inf, sample)
    noise = np.sort(sample)[np.arange(len(sample)), np.isfinite(sample).sum(axis=1) // 4] / 0.3186
    sample = values[:, ::stride, ::stride]
    voxels_averaged = np.prod(np.minimum(2 * np.sqrt(np.pi) * narrow, values.shape))
    typical = np.median(noise[np.isfinite(noise)]) if np.isfinite(noise).any() else 0.0
    floor = max(1e-5 * max(np.abs(sample).max(), response.max()), _rounding_noise(sample) / np.sqrt(voxels_averaged))
    return np.asarray(np.maximum(np.clip(noise, 0.5 * typical, 3 * typical), floor), np.float32)


def _is_one_bead(values: Array) -> bool:
    """A tight crop has no background to measure noise on, but its bead towers over the finest detail."""
    if values.size > 30_000:
        return False
    detail = values
    for axis in np.flatnonzero(np.array(values.shape) > 2):
        detail = np.diff(detail, 2, axis=axis) / 6**0.5
    return bool(values.max() - np.median(values) > 30 * max(np.median(np.abs(detail)), _rounding_noise(values)))


def _rounding_noise(values: Array) -> float:
    """A background of small whole numbers may be flat for the most part, and flicker by a count here and there."""
    return 0.5 if (values == np.rint(values)).all() else 0.0


def _local_maxima(response: Array, thresholds: Array) -> Array:
    above = np.flatnonzero(response > thresholds[:, None, None])
    flat = response.ravel()
    # Most voxels lose against a neighbour in their own row or column, which flat indices test cheaply.
    for axis, stride in ((2, 1), (1, response.shape[2])):
        for step in (-1, 1):
            inside = (above // stride % response.shape[axis]) != (0 if step < 0 else response.shape[axis] - 1)
            above = above[flat[above] >= flat[above + step * stride * inside]]
    positions = np.stack(np.unravel_index(above, response.shape), 1)
    for offset in product((-1, 0, 1), repeat=3):
        neighbours = np.clip(positions + offset, 0, np.array(response.shape) - 1)
        positions = positions[response[tuple(positions.T)] >= response[tuple(neighbours.T)]]
    return positions


def _hot_pixels(values: Array, positions: Array) -> tuple[Array, Array]:
    """A pixel is hot when the four beside it get next to none of its light; no lens focuses that well."""
    if not len(positions):
        return positions, np.zeros(0, bool)
    windows, inside = cut_windows(values, positions, np.array([0, 3, 3]))
    planes = np.where(inside, windows, np.median(windows, axis=(1, 2, 3), keepdims=True))[:, 0]
    planes -= np.median(planes, axis=(1, 2), keepdims=True)
    row, column = 2 + np.array(np.divmod(planes[:, 2:5, 2:5].reshape(-1, 9).argmax(1), 3))
    spot = np.arange(len(planes))
    beside = sum(planes[spot, row + down, column + right] for down, right in ((0, 1), (1, 0), (0, -1), (-1, 0))) / 4
    peak = planes[spot, row, column]
    # Noise alone lifts one pixel of a wide, dim bead above the rest; a hot pixel towers over the whole patch.
    deviations = np.sort(np.where(inside[:, 0], np.abs(planes), np.inf).reshape(len(planes), -1))
    scatter = np.maximum(deviations[spot, inside.sum((1, 2, 3)) // 2], _rounding_noise(windows))
    hot = (beside < 0.07 * peak) & (peak > 8 * scatter)
    return positions + hot[:, None] * np.stack([0 * row, row - 3, column - 3], 1), hot


def _satellites(positions_in_sigmas: Array, strengths: Array) -> Array:
    """Mark the rings, side lobes and cones of a brighter spot, which fall off with the square of the distance."""
    squares = (positions_in_sigmas**2).sum(1)
    distance_squared = squares[:, None] + squares - 2 * positions_in_sigmas @ positions_in_sigmas.T
    share = np.where(distance_squared < 1.5**2, np.inf, np.minimum(0.3, 8 / np.maximum(distance_squared, 1)))
    return np.asarray(np.tril(strengths[:, None] < share * strengths, -1).any(1))


def _half_maximum_sigma(values: Array, position: Array) -> Array:
    sigmas = []
    for axis in range(3):
        near = [slice(max(index - 1, 0), index + 2) for index in position]
        near[axis] = slice(max(position[axis] - 60, 0), position[axis] + 61)
        profile = values[tuple(near)].mean(tuple({0, 1, 2} - {axis}))
        centre = position[axis] - near[axis].start
        profile = profile - np.sort(profile)[len(profile) // 5]
        half = profile[max(centre - 1, 0) : centre + 2].max() / 2
        reaches = []
        for side in (profile[centre:], profile[centre::-1]):
            end = int(np.argmax(side < half))
            if end:
                reaches.append(end - (half - side[end]) / (side[end - 1] - side[end]))
        sigmas.append(2 * np.mean(reaches) / FWHM_PER_SIGMA if reaches else min(len(profile) / 4, 2.0))
    return np.maximum(sigmas, 0.5)
