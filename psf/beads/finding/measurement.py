"""Fit every spot of a bead stack, and note what is wrong with each on its own."""

from collections.abc import Callable, Iterator

import numpy as np

from psf.beads.bead import Bead, Reason
from psf.beads.finding.detection import Spots, find_spots, typical_sigma, weighted_median
from psf.beads.finding.least_squares import WindowModel
from psf.beads.finding.pieces import BeadStack, Block, blocks, cut_windows
from restore.arrays import Array

# Windows are sized by the typical bead, and must hold a deep one that is twice as wide.
WINDOW_IN_SIGMAS = 5.5
LARGEST_RADII = (40, 48, 48)  # of a window, in voxels; round figures that bound time and memory
FITTED_IN_SIGMAS = 6.0  # further out the Gaussian is nothing, and the voxels would only add a neighbour's light
TOUCHING_IN_SIGMAS = 5.0  # two beads that are nearer still have 4% of their peaks midway between them
# In voxels. A pixel alone is 0.29 wide, so what is narrower than this is a burst of noise.
SMALLEST_SIGMA = 0.38
BATCH_VOXELS = 2**20  # a round figure that bounds memory


def measure_beads(stack: BeadStack, index: int, advance: Callable[[float], None]) -> list[Bead]:
    """`advance` is told the share of the stack that each block was."""
    sigma = typical_sigma(stack)
    if sigma is None:
        return []
    shape = np.array(stack.volume.shape)
    radii = np.minimum(np.ceil(WINDOW_IN_SIGMAS * sigma), np.minimum(LARGEST_RADII, shape - 1)).astype(int)
    model = WindowModel(radii, sigma)
    beads = []
    for block in blocks(stack, radii + 2):
        spots = find_spots(block.values, sigma, block.blank)
        owned = block.owns(spots.positions)
        places = spots.positions + block.corner
        on_border = ((places == 0) | (places == shape - 1))[:, shape > 1].any(1)
        unfit = spots.hot | (on_border & (spots.strengths < 0.1 * spots.bright))
        for position, hot in zip(places[owned & unfit], spots.hot[owned & unfit], strict=True):
            beads.append(_unfitted(index, position, stack.depth_um(position), Reason.HOT_PIXEL if hot else Reason.EDGE))
        chosen = np.flatnonzero(owned & ~unfit)
        batch_size = max(BATCH_VOXELS // model.offsets.shape[1], 1)
        for first in range(0, len(chosen), batch_size):
            batch = _Batch(model, radii, block, spots, chosen[first : first + batch_size])
            beads.extend(batch.beads(stack, index))
        advance(float((block.own[1] - block.own[0]).prod() / shape.prod()))
    return beads


def _unfitted(stack: int, position: Array, depth_um: float, reason: Reason) -> Bead:
    return Bead(stack, position.astype(float), depth_um, reason, np.full((3, 3), np.nan), np.full(3, np.nan))


class _Batch:
    """Windows around some spots of one block, fitted first with even weights and then by their noise."""

    def __init__(self, model: WindowModel, radii: Array, block: Block, spots: Spots, chosen: Array) -> None:
        self.model, self.radii, self.block, self.spots, self.chosen = model, radii, block, spots, chosen
        self.positions = spots.positions[chosen]
        raw, inside = (part.reshape(len(chosen), -1) for part in cut_windows(block.values, self.positions, radii))
        distance_squared = ((model.offsets / model.sigma[:, None]) ** 2).sum(0)
        core = raw[:, distance_squared <= 3]
        self.cores = raw[:, distance_squared <= 9]
        self.level = np.median(raw[:, ::7], axis=1)
        self.scale = np.maximum(core.max(1) - self.level, 1e-30)
        self.windows = np.clip((raw - self.level[:, None]) / self.scale[:, None], -1e3, 1e3)
        self.saturated = _saturated(np.where(inside, raw, self.level[:, None]), core.max(1), block)
        self.usable = inside & self._clear_of_neighbours(distance_squared)
        self.cut: Array = np.zeros(len(chosen), bool)
        if block.missing is not None and block.blank is not None:
            missing, blank = (
                cut_windows(part, self.positions, radii)[0].reshape(raw.shape) > 0
                for part in (block.missing, block.blank)
            )
            self.usable &= ~missing
            self.cut |= blank[:, distance_squared <= 4].any(axis=1)

        parameters = model.start(np.full(len(chosen), 0.9), np.zeros(len(chosen)))
        near = self.usable & (distance_squared < WINDOW_IN_SIGMAS**2)
        parameters = model.fit(parameters, self.windows, near.astype(np.float32), tolerance=0.02)
        self.weights = self._noise_weights(parameters)
        self.parameters = model.fit(parameters, self.windows, self.weights, tolerance=1e-3)

    def _clear_of_neighbours(self, distance_squared: Array) -> Array:
        """Each voxel goes to the nearest spot; a hot pixel takes only its own column."""
        clear = np.ones(self.windows.shape, bool)
        for row, index in enumerate(self.chosen):
            apart = self.spots.positions - self.spots.positions[index]
            close = (np.abs(apart) <= 1.5 * self.radii).all(1) & (np.arange(len(apart)) != index)
            for offset in apart[close & ~self.spots.hot & (self.spots.strengths > 0.1 * self.spots.strengths[index])]:
                to_neighbour = (((self.model.offsets - offset[:, None]) / self.model.sigma[:, None]) ** 2).sum(0)
                clear[row] &= to_neighbour > np.minimum(1.5 * distance_squared, WINDOW_IN_SIGMAS**2)
            for offset in apart[self.spots.hot & (np.abs(apart[:, 1:]) <= self.radii[1:]).all(1)]:
                clear[row] &= (self.model.offsets[1:] != offset[1:, None]).any(0)
        return clear

    def _noise_weights(self, parameters: Array) -> Array:
        """Give one over the variance, in which the beads' usual departure from a Gaussian counts as noise too.

        Shot noise alone would let the faint skirt of a real PSF outweigh its core, and widen the fit.
        """
        gaussians = self.model.gaussians(parameters)
        spot = self.model.spot(parameters)
        residual = self.windows - spot - self.model.background(parameters)
        self.usable &= self.model.exponent(parameters) > -0.5 * FITTED_IN_SIGMAS**2
        self.variance = self._noise_variance(spot, residual)
        # Cosmic rays and hot pixels too close to a bead to be found on their own.
        self.usable &= residual < 0.5 + 6 * np.sqrt(self.variance)
        usual_misfit = weighted_median(self._misfit(spot, residual)[0], self.scale * gaussians.peaked)
        floor = np.float32(max(usual_misfit, 0.003) ** 2)
        variance = self.variance + floor
        return np.asarray(self.usable * (variance.min(1, keepdims=True) / variance))

    def _noise_variance(self, spot: Array, residual: Array) -> Array:
        """Fit the variance as a line in the signal, from the residual's finest detail, which a smooth misfit lacks."""
        shape = (-1, *(2 * self.radii + 1))
        detail, signal, valid = residual.reshape(shape), spot.reshape(shape), self.usable.reshape(shape)
        # Not along X, where a photomultiplier's noise is correlated.
        for axis in 1 + np.flatnonzero(self.radii[:2]):
            even, odd = ((*[slice(None)] * axis, slice(start, start - 1 or None, 2)) for start in (0, 1))
            detail = (detail[even] - detail[odd]) * np.float32(0.5**0.5)
            signal, valid = (signal[even] + signal[odd]) / 2, valid[even] & valid[odd]
        power, signal, valid = (part.reshape(len(spot), -1) for part in (detail**2, signal, valid))
        dark, bright = valid & (signal < 0.03), valid & (signal >= 0.03)
        dark_variance = (power * dark).sum(1) / np.maximum(dark.sum(1), 1)
        excess = ((power - dark_variance[:, None]) * bright).sum(1) / np.maximum((signal * bright).sum(1), 1e-6)
        # The gain is the detector's, so the beads share it; a median of so few squares falls short of their mean.
        gain = 1.15 * max(weighted_median(excess * self.scale, self.scale), 0.0) / self.scale
        return np.asarray(dark_variance[:, None].astype(np.float32) + np.minimum(gain, 1e3)[:, None] * spot)

    def _misfit(self, spot: Array, residual: Array) -> tuple[Array, Array]:
        body = self.usable & (spot > 0.01 * spot.max(1, keepdims=True))
        energy, noise, total = (
            (part * body).sum(1, dtype=np.float64) for part in (spot**2, self.variance, residual**2)
        )
        energy = np.maximum(energy, 1e-12)
        return np.sqrt(np.maximum(total - noise, 0) / energy), np.sqrt(noise / energy)

    def beads(self, stack: BeadStack, index: int) -> Iterator[Bead]:
        shape, voxel = np.array(stack.volume.shape), np.array(stack.voxel_um)
        model, parameters = self.model, self.parameters
        gaussians = model.gaussians(parameters)
        errors = model.width_errors(parameters, self.windows, self.weights)
        spot = model.spot(parameters)
        misfits, noises = self._misfit(spot, self.windows - spot - model.background(parameters))
        light = spot * self.usable
        seen_planes = self.positions[:, 0] + (light @ model.offsets[0].astype(np.float32)) / (light.sum(1) + 1e-12)
        # A single plane shows no Z width.
        seen = np.outer(shape > 1, shape > 1)
        for row, position in enumerate(self.positions + self.block.corner):
            depth_um = stack.depth_um(np.array([seen_planes[row] + self.block.corner[0], *position[1:]]))
            sigma = np.sqrt(np.diag(gaussians.covariances[row]))
            fitted = gaussians.peaked[row] and (np.abs(gaussians.centres[row]) < 2 * sigma + 1).all()
            fitted = fitted and (sigma < self.radii + 1)[shape > 1].all()
            centre = position + gaussians.centres[row] if fitted else position
            reason = None
            if self.saturated[row]:
                reason = Reason.SATURATED
            elif self.cut[row] or _at_edge(centre, sigma if fitted else model.sigma, shape):
                reason = Reason.EDGE
            elif self._touching(row, np.minimum(sigma, 2 * model.sigma) if fitted else model.sigma):
                reason = Reason.TOUCHING
            elif fitted and (sigma[1:] < SMALLEST_SIGMA)[shape[1:] > 1].any():
                reason = Reason.NARROW
            if not fitted:
                yield _unfitted(index, position, depth_um, reason or Reason.NO_PEAK)
                continue
            # Half a bead cannot tell its Z width from its lopsidedness, which no residual would reveal.
            room = min(centre[0], shape[0] - 1 - centre[0]) / sigma[0]
            errors[row, 0] = np.hypot(errors[row, 0], 0.1 * np.exp(-0.5 * room**2))
            yield Bead(
                index,
                centre,
                depth_um,
                reason,
                gaussians.covariances[row] * np.outer(voxel, voxel) * seen,
                errors[row] * (shape > 1),
                amplitude=float(gaussians.amplitudes[row] * self.scale[row]),
                background=float(self.level[row] + parameters[row, 10] * self.scale[row]),
                misfit=float(misfits[row]),
                noise=float(noises[row]),
                fingerprint=hash((int(position[0]), self.cores[row].tobytes())),
            )

    def _touching(self, row: int, sigma: Array) -> bool:
        distances = np.linalg.norm((self.spots.positions - self.positions[row]) / sigma, axis=1)
        rivals = ~self.spots.hot & (self.spots.strengths > 0.2 * self.spots.strengths[self.chosen[row]])
        return bool((rivals & (distances < TOUCHING_IN_SIGMAS)).sum() > 1)


def _at_edge(centre: Array, sigma: Array, shape: Array) -> bool:
    """A bead cut by the first or last plane is all that tells of those depths, so it need only have its peak inside."""
    room = np.minimum(centre, shape - 1 - centre)
    return bool((room < sigma * (0.5, 2, 2))[shape > 1].any())


def _saturated(windows: Array, peaks: Array, block: Block) -> Array:
    """Find what is at the top of the type or of a 10- to 15-bit range, or flat-topped at the block's largest value."""
    flat_voxels = (windows == peaks[:, None]).sum(1)
    highest = peaks == block.values.max()
    # A noise-free bead between voxel centres has 2, 4 or 8 equal peaks.
    flat = (flat_voxels > 2) & ~np.isin(flat_voxels, (4, 8))
    full_range = np.isin(peaks, 2 ** np.arange(10, 17) - 1) & (flat_voxels > 1)
    enough_levels = (peaks - windows.min(1) > 50) | (peaks != np.round(peaks))
    return np.asarray((peaks >= block.ceiling) | full_range | (highest & flat & enough_levels))
