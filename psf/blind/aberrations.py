"""Fit a few aberrations of the pupil to the crops, by the steps of `sharpness.py`."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psf.blind.crops import Crop, CropGrid
from psf.blind.detail import CropsAtDepth, crops_by_depth, has_detail
from psf.blind.sharpness import Sharpened, Sharpness, transfer
from psf.complete_optics import CompleteOptics
from psf.models.theoretical import TheoreticalPsf
from psf.optics import INDICES
from psf.waves import aberrated
from psf.waves.aberrations import Aberrations
from restore.arrays import Array
from restore.compute import threads

logger = logging.getLogger(__name__)

_FEWEST_CROPS, _FEWEST_VOXELS, _FEWEST_AXIAL_WIDTHS = 4, (8, 24, 24), 4  # less gives no standard error, or no tails
# Voxels this many widths apart alias most of the detail that shows an aberration.
_COARSEST = 1.3
# The unknowns: five Zernike terms, the last of them spherical aberration, the sample's index, and the depth's shift.
_SPHERICAL, _INDEX, _SHIFT, _UNKNOWNS = 4, 5, 6, 7
# Each is in units of what is usual.
_USUAL_WAVES, _USUAL_INDEX, _USUAL_SHIFT_UM = 0.1, 0.05, 10.0
# Of cells in a buffer and of mountants with glycerol; and the range, from water to the densest clearing agents.
_USUAL_INDICES, _LEAST_INDEX, _GREATEST_INDEX = (1.35, 1.46), INDICES["water"], 1.56
# An aberration of the usual size must sharpen by half of this. A true one gains ten times as much, or more.
_RIDGE = 0.002
# A bound on the time; then, in those units, the longest step, one small enough to stop at, and a finite difference.
_MOST_STEPS, _LONGEST_STEP, _SETTLED, _NUDGE = 10, 0.8, 0.02, 0.03
# The phases' slopes cost a PSF for each unknown, and serve for this distance.
_SLOPES_HOLD = 0.4
# Another index or depth must add this to the sharpness, and this share of what the lens alone gained.
_CLEAR_GAIN, _CLEAR_SHARE = 0.001, 0.03
# A specimen's own lopsided shapes, such as domed cells on a flat coverslip, give about this with no aberration.
_LEAST_GAIN = 0.005
# Of the usual spherical aberration. The cause of less makes no difference.
_NOTABLE = 0.3
# In standard errors. Fitting noise, or one crop's own shapes, gives less.
_LEAST_Z_SCORE = 3.5
# A period, in lateral widths. A specimen with nothing finer shows its own shapes, and not the PSF's.
_FINE_WIDTHS = 3


@dataclass(frozen=True)
class _Point:
    unknowns: Array
    sharpened: Sharpened

    @property
    def sharpness(self) -> float:
        return self.sharpened.total


def _shows_aberrations(crops: Sequence[Crop], grid: CropGrid) -> bool:
    is_thin = grid.shape[0] < _FEWEST_AXIAL_WIDTHS * grid.widths[0] or np.less(grid.shape, _FEWEST_VOXELS).any()
    return not (is_thin or len(crops) < _FEWEST_CROPS or grid.widths.min() < 1 / _COARSEST)


def fit_aberrations(
    plain: TheoreticalPsf,
    crops: Sequence[Crop],
    grid: CropGrid,
    depth_of: Callable[[float], float],
    ends_um: tuple[float, float],
) -> list[TheoreticalPsf]:
    """Give the sharpest pupil, and any other account of its spherical aberration, which phases tell apart poorly.

    `depth_of` gives the depth of a plane, and `ends_um` are those of the stack's first and last.
    """
    if not _shows_aberrations(crops, grid):
        logger.debug("the stack is too small or too coarse to show an aberration")
        return []
    theory = plain.microscope
    if not has_detail(crops[0].observation, grid, _FINE_WIDTHS * theory.scale_um[1]):
        return []
    layers = crops_by_depth(crops, grid, transfer(theory, Aberrations(), 0.0, grid))
    if sum(len(layer.spectra) for layer in layers) < _FEWEST_CROPS:
        return []
    fit = _Fit(theory, layers, grid, [depth_of(layer.plane) for layer in layers])
    points = _best_points(fit, theory.is_mismatched, sum(ends_um))
    gain = points[0].sharpness - fit.start.sharpness
    z_score = fit.sharpness.z_score(points[0].sharpened, fit.start.sharpened)
    logger.debug("the best pupil sharpens the crops by %.4f, or %.1f standard errors", gain, z_score)
    if gain <= _LEAST_GAIN or z_score < _LEAST_Z_SCORE:
        return []
    # The tails of a strong spherical aberration are lost in the noise, so the fit finds too little of it.
    if 0 < fit.share_of_mismatch(points[0].unknowns) < 1:
        held = fit.maximised(fit.start, _SPHERICAL)
        if held.sharpness - fit.start.sharpness > _LEAST_GAIN:
            points.append(held)
    return [TheoreticalPsf(*fit.optics(point.unknowns)) for point in points]


def _best_points(fit: "_Fit", index_is_given: bool, both_ends_um: float) -> list[_Point]:
    """Give the best pupil, and then one whose spherical aberration comes from the sample, if that is as good."""

    def gain(point: _Point) -> float:
        return point.sharpness - fit.start.sharpness

    lens = fit.maximised(fit.start, _INDEX)
    if gain(lens) < _LEAST_GAIN / 2 and not index_is_given:
        return [lens]
    # Much spherical aberration has a maximum of its own, far from the theory.
    start = max(map(fit.at, fit.far_starts(lens, both_ends_um)), key=gain)
    if gain(start) < gain(lens) / 3:
        return [lens]
    sample = fit.maximised(start, _UNKNOWNS)
    if gain(sample) > gain(lens) + max(_CLEAR_GAIN, _CLEAR_SHARE * gain(lens)):
        return [sample]
    return [lens, sample] if abs(lens.unknowns[_SPHERICAL]) > _NOTABLE and not index_is_given else [lens]


class _Fit:
    def __init__(
        self, theory: CompleteOptics, layers: Sequence[CropsAtDepth], grid: CropGrid, depths_um: list[float]
    ) -> None:
        self._theory, self._grid, self._depths_um = theory, grid, depths_um
        self._units = np.array([*[_USUAL_WAVES * theory.excitation_um] * _INDEX, _USUAL_INDEX, _USUAL_SHIFT_UM])
        indices = min(_LEAST_INDEX, theory.sample_index), max(_GREATEST_INDEX, theory.sample_index)
        self._index_bounds = np.subtract(indices, theory.sample_index) / _USUAL_INDEX
        otfs = self._otfs(np.zeros(_UNKNOWNS))
        self.sharpness = Sharpness(layers, grid, otfs)
        self.start = _Point(np.zeros(_UNKNOWNS), self.sharpness.under(otfs))

    def at(self, unknowns: Array) -> _Point:
        return _Point(unknowns, self.sharpness.under(self._otfs(unknowns)))

    def share_of_mismatch(self, unknowns: Array) -> float:
        """Give the spherical aberration in the crops, over the theory's; 1 if that has none."""
        depth_um = float(np.mean(self._depths_um))
        expected_um = aberrated.spherical_um(self._theory, Aberrations(), depth_um)
        is_expected = self._theory.is_mismatched and expected_um
        return aberrated.spherical_um(*self.optics(unknowns), depth_um) / expected_um if is_expected else 1.0

    def far_starts(self, lens: _Point, both_ends_um: float) -> list[Array]:
        """Give starts with a mismatched sample for the lens's spherical aberration, imaged downwards and upwards."""
        usual = [index for index in _USUAL_INDICES if abs(index - self._theory.immersion_index) > _USUAL_INDEX / 2]
        changes = [0.0] if self._theory.is_mismatched else np.subtract(usual, self._theory.sample_index)
        return [
            np.array([*lens.unknowns[:_SPHERICAL], 0, change / _USUAL_INDEX, shift_um / _USUAL_SHIFT_UM])
            for change in changes
            for shift_um in (0, -both_ends_um)
        ]

    def maximised(self, point: _Point, count: int) -> _Point:
        """Maximise over the first `count` unknowns. Zernike terms are drawn towards 0, and the others to their start.

        The minorant is cautious, so its curvature is corrected by the gradients that the steps meet (BFGS).
        """
        centre = point.unknowns * (np.arange(_UNKNOWNS) >= _INDEX)

        def value(point: _Point) -> float:
            return point.sharpness - _RIDGE / 2 * float(np.sum((point.unknowns - centre) ** 2))

        def minorant(point: _Point) -> tuple[Array, Array]:
            gradient, curvature = self.sharpness.minorant(point.sharpened, slopes)
            # A step of twice the minorant's own still does not go down.
            return gradient - _RIDGE * (point.unknowns - centre)[:count], curvature / 2 + _RIDGE * np.eye(count)

        anchor, slopes, longest = point, self._slopes(point, count), _LONGEST_STEP
        gradient, curvature = minorant(point)
        for _ in range(_MOST_STEPS):
            step = np.pad(np.linalg.solve(curvature, gradient), (0, _UNKNOWNS - count))
            unknowns = point.unknowns + step * min(1, longest / (np.linalg.norm(step) or 1))
            unknowns[_INDEX] = np.clip(unknowns[_INDEX], *self._index_bounds)
            step = (unknowns - point.unknowns)[:count]
            if np.linalg.norm(step) < _SETTLED:
                break
            if value(trial := self.at(unknowns)) <= value(point):
                longest = float(np.linalg.norm(step)) / 3
                continue
            if np.linalg.norm(unknowns - anchor.unknowns) > _SLOPES_HOLD:
                anchor, slopes = trial, self._slopes(trial, count)
            point, previous, gradient = trial, gradient, minorant(trial)[0]
            curvature = _damped_bfgs_update(curvature, step, previous - gradient)
        return point

    def _slopes(self, point: _Point, count: int) -> Array:
        def along(nudge: Array) -> Array:
            return self.sharpness.phase_changes(point.sharpened.otfs, self._otfs(point.unknowns + nudge))

        return np.asarray(np.array(threads.run(along, list(_NUDGE * np.eye(_UNKNOWNS)[:count]))) / np.float32(_NUDGE))

    def optics(self, unknowns: Array) -> tuple[CompleteOptics, Aberrations]:
        values = (unknowns * self._units).tolist()
        aberrations = Aberrations(
            astigmatism_um=(values[0], values[1]),
            coma_um=(values[2], values[3]),
            spherical_um=values[_SPHERICAL],
            depth_shift_um=values[_SHIFT],
        )
        return replace(self._theory, sample_index=self._theory.sample_index + values[_INDEX]), aberrations

    def _otfs(self, unknowns: Array) -> list[Array]:
        microscope, aberrations = self.optics(unknowns)
        if not microscope.is_mismatched:
            return [transfer(microscope, aberrations, 0.0, self._grid)] * len(self._depths_um)
        return threads.run(lambda depth_um: transfer(microscope, aberrations, depth_um, self._grid), self._depths_um)


def _damped_bfgs_update(curvature: Array, step: Array, fall: Array) -> Array:
    """Make a BFGS update with Powell's damping: where the gradient did not fall, the curvature is only lowered."""
    expected = curvature @ step
    share = min(1, 0.8 * (step @ expected) / max(step @ (expected - fall), 1e-30))
    fall = share * fall + (1 - share) * expected
    return np.asarray(
        curvature + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / (step @ expected)
    )
