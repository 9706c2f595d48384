"""What the residual and the light of a restoration say of it, as sums that add up over its tiles."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Self, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from restore.arrays import Array, Region, Shape, corner_of
from restore.compute import algebra, devices, threads
from restore.estimation.parameters import Parameters
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.binning import pixel_sums

# About the size of a PSF: sums over such blocks keep what the specimen left in the residual, and average noise away.
_BLOCK = (2, 4, 4)
_FEWEST_BLOCKS = 300  # with fewer, the brightest blocks' mean is unsure
_BRIGHT_SHARE = 0.1  # of the blocks: a wrong PSF shows where there is light
# In standard deviations of the noise.
_WANDER, _OFF, _CERTAIN = 0.1, 2.0, 7.0
# A hole lacks this share of the light that its surroundings call for.
_HOLLOW = 0.6
# Of nine blocks' light. No PSF is exact, so a bright stack always has some structure left, which changes no count.
_MUCH = 0.12
# The middle one of five planes, less what a cubic through the other four foretells.
_DEPARTURE = np.array([1, -4, 6, -4, 1]) / 6


@dataclass(frozen=True)
class Check:
    """Light is in the stack's units, less the offset. Checkpoints store these fields."""

    # Over the voxels that had a say in the fit.
    voxels: int = 0
    recorded: float = 0.0
    restored: float = 0.0
    predicted: float = 0.0  # by the result, blurred again
    # Over the brightest blocks: their number, and that of those which are off by more than noise explains.
    blocks: int = 0
    blocks_off: int = 0
    # Their residuals' squares over the noise's variance; the same squares less that variance; their light's squares.
    power: float = 0.0
    excess: float = 0.0
    signal: float = 0.0
    # Pieces of a plane that are far darker than those beside them allow, the light they lack, and where the worst is.
    holes: int = 0
    lacking: float = 0.0
    worst_hole: tuple[float, int, int, int] = (0.0, 0, 0, 0)
    # By what share the most deviant plane is brighter than the four beside it foretell, and which it is.
    worst_plane: tuple[float, int] = (0.0, 0)
    # Blocks whose residual stands out from that around them, and misses much of their light.
    structures: int = 0
    # The worst of them, and the worst of all blocks: by how many deviations the stack is brighter there, and where.
    worst_structure: tuple[float, int, int, int] = (0.0, 0, 0, 0)
    worst_residual: tuple[float, int, int, int] = (0.0, 0, 0, 0)

    @property
    def misfit(self) -> float | None:
        """Give the residual's power in the bright regions over that of noise; None if the image is too small."""
        return self.power / self.blocks if self.blocks else None

    @property
    def missed(self) -> float:
        """Give the residual beyond noise in the bright regions, as a share of their light."""
        return math.sqrt(max(self.excess, 0) / self.signal) if self.signal else 0.0

    @property
    def light(self) -> float | None:
        return self.restored / self.recorded if self.recorded > 0 else None

    def moved(self, corner: Shape) -> Self:
        """Count its places in a volume that has this part at `corner`."""
        plane = self.worst_plane[0], self.worst_plane[1] + corner[0]
        return self._relocated(lambda z, y, x: (z + corner[0], y + corner[1], x + corner[2]), plane)

    def upside_down(self, planes: int) -> Self:
        """Count its planes from the other end of a volume that has so many."""
        plane = self.worst_plane[0], planes - 1 - self.worst_plane[1]
        return self._relocated(lambda z, y, x: (planes - 1 - z, y, x), plane)

    def _relocated(self, move: Callable[[int, int, int], Shape], plane: tuple[float, int]) -> Self:
        worsts = self.worst_hole, self.worst_structure, self.worst_residual
        hole, structure, residual = ((size, *move(z, y, x)) for size, z, y, x in worsts)
        return replace(self, worst_hole=hole, worst_structure=structure, worst_residual=residual, worst_plane=plane)

    def __add__(self, other: Self) -> "Check":
        def joined(ours: object, theirs: object) -> object:
            if isinstance(ours, int | float):
                return ours + cast(float, theirs)
            return max(cast(list[tuple[float, ...]], [ours, theirs]), key=lambda worst: abs(worst[0]))

        return Check(*(joined(getattr(self, each.name), getattr(other, each.name)) for each in fields(self)))  # type: ignore[arg-type]


def measure(fit: LeastSquares, image: Array, parameters: Parameters, core: Region) -> Check:
    """Measure the `core` of a solved tile, whose `image` is (Z, Y, X). Places are counted from the tile's corner."""
    parts = [part[core] for part in (fit.residual, fit.data, image, cast(Array, fit.weights))]
    if 0 in parts[0].shape:
        return Check()
    block = tuple(map(min, _BLOCK, parts[0].shape))

    def in_blocks(planes: slice) -> Array:
        *values, weights = (part[planes] for part in parts)
        counted = devices.full(weights, weights.shape, 1)
        if not weights.all():
            counted *= weights > 0
            values = [part * counted for part in values]
        return np.array([devices.fetch(pixel_sums(part, *block[1:])) for part in (*values, counted)])

    residual, data, restored, voxels = np.concatenate(
        threads.run(in_blocks, algebra.runs_of(parts[0], 1)), axis=1, dtype=np.float64
    )
    residual, data = residual * parameters.noise, data * parameters.noise
    predicted, detector = np.maximum(residual + data, 0), parameters.detector
    # A few photons that the result lacks have a variance all the same.
    variance = (detector.gain * np.maximum(predicted, data) + parameters.dark_variance * voxels) * detector.coarseness
    check = Check(int(voxels.sum()), float(data.sum()), float(restored.sum()), float(predicted.sum()))
    if predicted.size >= block[0] * _FEWEST_BLOCKS:
        check += _in_bright_blocks(residual, predicted, variance, block[0])
        check += _in_holes(residual, predicted, variance, block)
        area = block[1] * block[2]
        # Where voxels had no say, the light that belongs in them is misplaced, and other warnings say so.
        check += _in_structures(np.where(voxels == area, residual, np.nan), predicted, variance, block)
        check += _in_planes(np.where(voxels == area, data, np.nan), variance, area)
    return check.moved(corner_of(core))


def _in_bright_blocks(residual: Array, predicted: Array, variance: Array, planes: int) -> Check:
    residual, predicted, variance = (
        part[: len(part) // planes * planes].reshape(-1, planes, part[0].size).sum(axis=1)
        for part in (residual, predicted, variance)
    )
    bright = (predicted >= np.quantile(predicted, 1 - _BRIGHT_SHARE)) & (variance > 0)
    squares, variance = residual[bright] ** 2, variance[bright]
    return Check(
        blocks=squares.size,
        blocks_off=int(np.count_nonzero(squares > _OFF**2 * variance)),
        power=float(np.sum(squares / variance)),
        excess=float(np.sum(squares - variance)),
        signal=float(np.sum(predicted[bright] ** 2)),
    )


def _in_holes(residual: Array, predicted: Array, variance: Array, block: tuple[int, ...]) -> Check:
    lacks = residual * ((residual > _HOLLOW * predicted) & (residual**2 > _CERTAIN**2 * variance))
    z, y, x = map(int, np.unravel_index(lacks.argmax(), lacks.shape))
    worst = float(lacks.max()), z, y * block[1], x * block[2]
    return Check(holes=int(np.count_nonzero(lacks)), lacking=float(lacks.sum()), worst_hole=worst)


def _in_structures(residual: Array, predicted: Array, variance: Array, block: tuple[int, ...]) -> Check:
    """Noise leaves no block far from the mean of its eight neighbours. A spot that was lost, or invented, does."""
    if min(residual.shape[1:]) < 3:
        return Check()

    def around(part: Array) -> Array:
        rows = part[:, :-2] + part[:, 1:-1] + part[:, 2:]
        return np.asarray(rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:] - part[:, 1:-1, 1:-1])

    unexplained = np.nan_to_num(around(residual) / 8 - residual[:, 1:-1, 1:-1])
    deviations = unexplained / np.sqrt(variance[:, 1:-1, 1:-1] + around(variance) / 64 + 1e-30)
    is_much = np.abs(unexplained) > _MUCH * (predicted[:, 1:-1, 1:-1] + around(predicted))
    plain = deviations * (is_much & (np.abs(deviations) > _CERTAIN))

    def worst(sizes: Array) -> tuple[float, int, int, int]:
        z, y, x = map(int, np.unravel_index(np.abs(sizes).argmax(), sizes.shape))
        return float(sizes[z, y, x]), z, int((y + 1.5) * block[1]), int((x + 1.5) * block[2])

    return Check(
        structures=int(np.count_nonzero(plain)), worst_structure=worst(plain), worst_residual=worst(deviations)
    )


def _in_planes(data: Array, variance: Array, area: int) -> Check:
    """Go by the recording alone, since the penalty leaves a residual in any thin layer."""
    if len(data) < len(_DEPARTURE):
        return Check()
    # Each five planes are summed over the blocks that all of them have.
    data, variance = (sliding_window_view(part.reshape(len(part), -1), len(_DEPARTURE), 0) for part in (data, variance))
    known = ~np.isnan(data).any(axis=2, keepdims=True)
    light, noise = (part.sum(axis=1, where=known) for part in (data, variance))
    departures = light @ _DEPARTURE
    # An amplifier's baseline wanders from plane to plane, by a little of a voxel's noise.
    chance = np.maximum(_CERTAIN, _WANDER * np.sqrt(area * known.sum(axis=(1, 2)))) * np.sqrt(noise @ _DEPARTURE**2)
    beyond_noise = np.maximum(np.abs(departures) - chance, 0)
    # A plane with little light can be off by a large share and do no harm.
    shares = beyond_noise / np.maximum(np.abs(light).max(axis=1), np.abs(light).mean() or 1)
    # An odd plane shows in five departures, or in fewer near the ends.
    reach = np.sqrt(np.convolve(np.ones(len(light)), _DEPARTURE**2))
    matches = np.convolve(departures, _DEPARTURE) / reach
    plane = int(shares.argmax()) + int(np.abs(matches[shares.argmax() :][: len(_DEPARTURE)]).argmax())
    return Check(worst_plane=(math.copysign(shares.max(), matches[plane]), plane))


def sharpest_departure(kernels: Array) -> float:
    """Give the share by which the plane of a point departs from the four beside it, for the sharpest kernel."""
    axes = np.pad(kernels.max(axis=(2, 3)), ((0, 0), (2, 2)))
    departures = sliding_window_view(axes, len(_DEPARTURE), 1) @ _DEPARTURE
    return float(np.max(np.abs(departures).max(axis=1) / axes.max(axis=1)))
