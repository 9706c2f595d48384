"""Settle what happens to a result once it is restored: deskewing, aligning its colours, and evening out a series."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import cast

import numpy as np

from restore.arrays import Array, Region, Shape, corner_of
from restore.errors import InputError
from restore.geometry.frames import Grid, coverslip_grid, objective_grid, translation
from restore.geometry.moves import Move, shared_out
from restore.geometry.shear import Shear
from restore.geometry.warped import can_be_warped
from restore.pipeline.blurs import Sampler
from restore.pipeline.calibration import Calibration, ChannelCalibration
from restore.pipeline.part import Part
from restore.pipeline.recording import Frame, Recording
from restore.pipeline.statistics import Record
from restore.pipeline.timeline import Timeline
from restore.settings import Settings
from restore.solving.objectives import objective_of
from restore.stacks import StackInfo

logger = logging.getLogger(__name__)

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
    timeline: Timeline
    # By channel, from the reference colour's indices to its own.
    colours: dict[int, Array] = field(default_factory=dict)
    # The channels whose PSF can take a fraction of a voxel, each with whether its recording may be warped too.
    may_warp: dict[int, bool] = field(default_factory=dict)
    # As a summary and an output's provenance hold it.
    record: Record = field(default_factory=dict)

    @property
    def resamples(self) -> bool:
        return bool((self.shear and not self.info.skew) or self.colours or self.timeline.drifts)

    def move(self, channel: int, frame: Frame) -> Move:
        """The specimen drifts before the optics see it."""
        drifted = translation(self.timeline.drifts[frame[1]].shifts[frame[0]]) if self.timeline.drifts else np.eye(4)
        matrix = self.colours.get(channel, np.eye(4)) @ drifted
        if channel not in self.may_warp:
            return Move(matrix)
        return shared_out(matrix, self.recorded_shape, may_warp=self.may_warp[channel])


def settle(recording: Recording, calibration: Calibration, part: Part, sampler: Sampler) -> Corrections:
    """Measure what belongs to this recording, and say what will be done."""
    settings, whole = calibration.settings, recording.info
    info, grid = output_grid(recording, settings, part, calibration.written)
    corrections = Corrections(
        whole.shape,
        info,
        part,
        translation(corner_of(part.region)) @ grid.to_recording,
        Shear.of(whole),
        Timeline(recording, calibration, sampler, part),
    )
    if whole.skew:
        frame = settings.deskew or "coverslip"
        corrections.record["skew"] = asdict(whole.skew) | {"step_um": whole.voxel_um[0], "deskew": frame}
        into = "left skewed" if info.skew else f"deskewed into the {frame}'s coordinates"
        logger.info("the stack is skewed by %s; it is restored as recorded, and then %s", whole.skew, into)
    for channel in calibration.channels if settings.align_channels else ():
        _align(corrections, recording, calibration, channel)
    corrections.timeline.settle()
    corrections.record |= corrections.timeline.record
    for channel in calibration.channels if corrections.colours or corrections.timeline.drifts else ():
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
        "channel %s: aligned to the reference colour, correcting %s; edges that it did not record are zero",
        label,
        shift,
    )
    if corner_um is None and abs(shift.spread) * np.abs(extent_um - shift.extent_um).max() / 2 > _MATTERS_UM:
        logger.info(
            "channel %s: the stack's field of view differs from the beads', and is assumed to have the same centre; "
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
        [np.zeros(3), *(np.abs(each.shifts[part.times]).max(axis=0) for each in corrections.timeline.drifts.values())],
        axis=0,
    )
    # Interpolation looks three voxels further.
    margin = np.where(reach > 0, np.ceil(reach) + 3, 0).astype(int)
    return cast(
        Region, tuple(map(slice, (ends[0] - margin).clip(0).tolist(), np.minimum(ends[1] + margin, shape).tolist()))
    )
