"""Settle what happens to a result once it is restored: deskewing, aligning its colours, and evening out a series."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import cast

import numpy as np

from restore.arrays import Array, Region, Shape, corner_of
from restore.checks.findings import Finding
from restore.errors import InputError
from restore.geometry.drift import Drift
from restore.geometry.frames import Grid, coverslip_grid, objective_grid, translation
from restore.geometry.moves import Move, shared_out
from restore.geometry.shear import Shear
from restore.geometry.warped import can_be_warped
from restore.operators.haze import focus_widths
from restore.pipeline.blurs import Sampler
from restore.pipeline.calibration import Calibration, ChannelCalibration
from restore.pipeline.part import Part
from restore.pipeline.recording import Frame, Recording
from restore.pipeline.series import Series
from restore.pipeline.statistics import Record
from restore.settings import Settings, flag
from restore.solving.objectives import objective_of
from restore.stacks import StackInfo
from restore.stacks.colors import channels_in_use

logger = logging.getLogger(__name__)

_SIGMAS_PER_FWHM = 0.425
# Of the frames. If more than this share was not matched, the drift is not known.
_MOST_UNMATCHED = 0.2
# In µm. Where a stack's place in the beads' field is a guess, that is said if it could be so far wrong.
_MATTERS_UM = 0.02


def output_grid(
    recording: Recording, settings: Settings, part: Part, channels: Sequence[int]
) -> tuple[StackInfo, Grid]:
    """Describe the result, and map its indices to those of the `part`."""
    info = part.info(recording, channels)
    if settings.deskew == "none" or not (shear := Shear.of(recording.info)):
        if settings.deskew not in (None, "none"):
            raise InputError(f"--deskew has no effect, since {recording.name} is not skewed; give --skew-angle too")
        return info, Grid(info.shape, np.eye(4))
    is_rotated = settings.deskew != "objective"
    grid = (coverslip_grid if is_rotated else objective_grid)(info.shape, shear)
    z_order = None if is_rotated else info.z_order
    return replace(info, shape=grid.shape, voxel_um=shear.voxel_um, skew=None, z_order=z_order), grid


@dataclass
class Corrections:
    """It is made by `settle`. Indices are the recording's, with the shallowest plane first."""

    recorded_shape: Shape
    # Of the result.
    info: StackInfo
    # What is restored: the part that was asked for, and what may be moved into it.
    part: Part
    # From the result's indices to the recording's, for a channel that has no shift of its own.
    matrix: Array
    # Of the recording.
    shear: Shear | None
    # By channel, by position, and by both.
    colours: dict[int, Array] = field(default_factory=dict)
    drifts: dict[int, Drift] = field(default_factory=dict)
    factors: dict[tuple[int, int], Array] = field(default_factory=dict)
    # The channels whose PSF can take a fraction of a voxel, each with whether its recording may be warped too.
    may_warp: dict[int, bool] = field(default_factory=dict)
    # As a summary and an output's provenance hold it.
    record: Record = field(default_factory=dict)
    warnings: list[Finding] = field(default_factory=list)

    @property
    def resamples(self) -> bool:
        return bool((self.shear and not self.info.skew) or self.colours or self.drifts)

    def move(self, channel: int, frame: Frame) -> Move:
        """The specimen drifts before the optics see it."""
        drifted = translation(self.drifts[frame[1]].shifts[frame[0]]) if self.drifts else np.eye(4)
        matrix = self.colours.get(channel, np.eye(4)) @ drifted
        if channel not in self.may_warp:
            return Move(matrix)
        return shared_out(matrix, self.recorded_shape, may_warp=self.may_warp[channel])

    def factor(self, channel: int, frame: Frame) -> float:
        factors = self.factors.get((channel, frame[1]))
        return 1.0 if factors is None else float(factors[frame[0]])


def settle(recording: Recording, calibration: Calibration, part: Part, sampler: Sampler) -> Corrections:
    """Measure what belongs to this recording, and say what will be done."""
    settings, whole = calibration.settings, recording.info
    info, grid = output_grid(recording, settings, part, calibration.written)
    corrections = Corrections(
        whole.shape, info, part, translation(corner_of(part.region)) @ grid.to_recording, Shear.of(whole)
    )
    if whole.skew:
        frame = settings.deskew or "coverslip"
        corrections.record["skew"] = asdict(whole.skew) | {"step_um": whole.voxel_um[0], "deskew": frame}
        into = "left so" if info.skew else f"deskewed into the {frame}'s frame"
        logger.info("the stack is skewed by %s; it is restored on its own grid, and then %s", whole.skew, into)
    for channel in calibration.channels if settings.align_channels else ():
        _align(corrections, recording, calibration, channel)
    if whole.times > 1:
        _Timeline(recording, calibration, sampler, corrections).settle()
    for name in ("correct_drift", "correct_bleaching") if whole.times == 1 else ():
        if getattr(settings, name):
            logger.warning("%s has no effect, since %s has one time point", flag(name), recording.name)
    for channel in calibration.channels if corrections.colours or corrections.drifts else ():
        kernels = sampler.blur(channel.index, channel.psf, whole, calibration.placement).kernels
        is_fit = objective_of(settings).models_noise and can_be_warped(kernels, channel.parameters.detector)
        corrections.may_warp[channel.index] = is_fit
    corrections.part = Part(_with_what_moves_in(corrections, part, whole.shape), part.times)
    return corrections


def _align(
    corrections: Corrections, recording: Recording, calibration: Calibration, channel: ChannelCalibration
) -> None:
    if not (shift := channel.chromatic_shift):
        return
    info, shear, label = recording.info, Shear.of(recording.info), recording.info.channel_label(channel.index)
    voxel_um = shear.voxel_um if shear else recording.stack.require_voxel_um()
    shift = replace(shift, shift_um=(0.0, *shift.shift_um[1:])) if info.shape[0] == 1 else shift
    extent_um, corner_um = np.multiply(info.shape[1:], voxel_um[1:]), calibration.placement.field_offset_um
    middle_um = extent_um / 2 if corner_um is None else np.divide(shift.extent_um, 2) - corner_um
    corrections.colours[channel.index] = shift.to_colour(voxel_um, middle_um / voxel_um[1:] - 0.5, shear)
    corrections.record.setdefault("chromatic_shift", []).append({"channel": channel.index + 1, **asdict(shift)})
    logger.info(
        "channel %s: aligned to the reference colour, which undoes %s; the rim that it did not record is zero",
        label,
        shift,
    )
    if corner_um is None and abs(shift.spread) * np.abs(extent_um - shift.extent_um).max() / 2 > _MATTERS_UM:
        logger.info(
            "channel %s: the stack's field is not the beads', and is taken to have the same middle; "
            "for a crop give its corner as --field-offset Y,X",
            label,
        )


def _with_what_moves_in(corrections: Corrections, part: Part, shape: Shape) -> Region:
    ends = np.array([(run.start, run.stop) for run in part.region]).T
    corners = np.array([[*ends[list(picks), range(3)], 1] for picks in np.ndindex(2, 2, 2)]).T
    reach = np.max(
        [np.zeros(3), *(np.abs(each @ corners - corners)[:3].max(axis=1) for each in corrections.colours.values())],
        axis=0,
    )
    reach += np.max(
        [np.zeros(3), *(np.abs(each.shifts[part.times]).max(axis=0) for each in corrections.drifts.values())], axis=0
    )
    # Interpolation looks three voxels further.
    margin = np.where(reach > 0, np.ceil(reach) + 3, 0).astype(int)
    return cast(
        Region, tuple(map(slice, (ends[0] - margin).clip(0).tolist(), np.minimum(ends[1] + margin, shape).tolist()))
    )


@dataclass(frozen=True)
class _Timeline:
    """It corrects what was asked for from the whole series, so that a preview agrees; of the rest it gives notice."""

    recording: Recording
    calibration: Calibration
    sampler: Sampler
    corrections: Corrections

    def settle(self) -> None:
        info, settings, part = self.recording.info, self.calibration.settings, self.corrections.part
        mends, looks = objective_of(settings).models_noise, part.region == self.recording.whole and len(part.times) > 1
        for position in range(info.positions):
            whole, shown = (Series(self.recording, position, times, mends) for times in (range(info.times), part.times))
            where = f"at position {position + 1}, " * (info.positions > 1)
            if settings.correct_drift:
                self._follow(whole, where)
            elif looks and self.calibration.channels:
                self._mention_drift(shown, where)
            for channel in self.calibration.channels:
                label, offset = (
                    f"channel {info.channel_label(channel.index)}: {where}",
                    channel.parameters.detector.offset,
                )
                if settings.correct_bleaching:
                    self._even_out(whole, channel.index, offset, label)
                elif looks and (lost := shown.seen_bleaching(channel.index, offset)):
                    logger.info(
                        "%sthe light fades by over %.0f%%; --correct-bleaching would even that out", label, 100 * lost
                    )

    def _sigmas(self) -> Array:
        if not self.calibration.channels:
            return np.ones(3)
        first = self.calibration.channels[0]
        blur = self.sampler.blur(first.index, first.psf, self.recording.info, self.calibration.placement)
        return _SIGMAS_PER_FWHM * focus_widths(blur.kernels)

    def _in_file(self, shifts: Array) -> Array:
        return np.asarray(shifts * (-1 if self.recording.info.deep_first else 1, 1, 1) + 0.0)

    def _mention_drift(self, series: Series, where: str) -> None:
        if (shift := series.seen_drift(self.calibration.channels[0].index, self._sigmas())) is not None:
            text = "%sthe specimen moves by %.1f, %.1f, %.1f voxels (Z, Y, X); --correct-drift would follow it"
            logger.info(text, where, *self._in_file(shift))

    def _follow(self, series: Series, where: str) -> None:
        stack, given = self.recording.stack, self.calibration.settings.drift_channel
        if given is None:
            in_use = channels_in_use(stack)
            fluorescent = [index for index in in_use if not stack.info.channel_optics(index).transmitted]
            index = series.steadiest(fluorescent or in_use, self._sigmas())
        else:
            index = stack.channel_index(given) if isinstance(given, str) else stack.channel_from_0(given)
        drift = self.corrections.drifts[series.position] = series.drift(index, self._sigmas())
        shifts, unmatched = self._in_file(drift.shifts), (np.flatnonzero(~drift.found) + 1).tolist()
        record = {"channel": index + 1, "shifts": shifts.round(3).tolist(), "unmatched": unmatched}
        self.corrections.record.setdefault("drift", []).append({"position": series.position + 1, **record})
        label, greatest = stack.info.channel_label(index), np.abs(shifts).max(axis=0)
        logger.info(
            "%sundid a drift of up to %.1f, %.1f, %.1f voxels (Z, Y, X), followed in channel %s",
            where,
            *greatest,
            label,
        )
        if unmatched:
            text = f"{where}frame {unmatched[0]}{f' and {len(unmatched) - 1} more' * (len(unmatched) > 1)} "
            text += f"could not be matched in channel {label}, so the drift there is that of the frames around"
            if len(unmatched) <= _MOST_UNMATCHED * len(shifts):
                logger.info(text)
            else:
                self.corrections.warnings.append(Finding("drift", f"{text}; name a steadier one with --drift-channel"))
                logger.warning(self.corrections.warnings[-1].text)

    def _even_out(self, series: Series, index: int, offset: float, label: str) -> None:
        light, left = series.bleaching(index, offset, self.corrections.drifts.get(series.position))
        self.corrections.factors[index, series.position] = 1 / left
        measured = [None if np.isnan(each) else float(f"{each:.6g}") for each in light]
        record = {
            "position": series.position + 1,
            "channel": index + 1,
            "light": measured,
            "factors": (1 / left).round(5).tolist(),
        }
        self.corrections.record.setdefault("bleaching", []).append(record)
        logger.info(
            "%sevened out a bleaching of %.0f%%, by factors of up to %.2f", label, 100 * (1 - left[-1]), 1 / left[-1]
        )
