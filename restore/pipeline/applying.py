"""Restore a stack with a calibration. Only what belongs to this one recording is found here: its damage."""

import itertools
import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from psf.models.sampled import PlaneKernels
from psf.models.theoretical import TheoreticalPsf
from restore.arrays import Array, Region, Shape, corner_of, kernels_at, region_at
from restore.checks.findings import Finding, of_detector, of_volume
from restore.damage import Screening
from restore.damage.messages import remarks
from restore.estimation.detector.agreement import contradiction
from restore.evidence.crop import Effort
from restore.geometry.frames import translation
from restore.geometry.warped import Warped
from restore.pipeline.blurs import Sampler
from restore.pipeline.calibrating import Progress
from restore.pipeline.calibration import Calibration, ChannelCalibration
from restore.pipeline.corrections import Corrections
from restore.pipeline.examining import Examination, examination
from restore.pipeline.finishing import finishing
from restore.pipeline.part import Part, Write
from restore.pipeline.recording import Frame, Recording, survey_of, typical
from restore.pipeline.statistics import Record, calibration_record, check_record, once_each, totals, volume_record
from restore.pipeline.voxel_size import skew_doubts
from restore.solving.objectives import objective_of
from restore.stacks.info import VoxelSize
from restore.text import figure
from restore.tiles import Checkpoint, Engine, Job, Outcome, Sample

logger = logging.getLogger(__name__)

# At a time, so that even a mosaic's plane keeps within a small --memory.
_COPIED_VOXELS = 2**22

_Finish = Callable[[Array, Region], Array]


@dataclass(frozen=True)
class Result:
    """What `apply` returns.

    - `image`: float32 in the stack's units less the offset, with the shallowest plane first. It has an array's own
      axes, or for a `StackReader` (position, time, channel, Z, Y, X). It is None if it went to a file.
    - `warnings`: why it may be wrong, each with a `kind` and a `text`. They are logged too.
    - `statistics`: a dictionary for each restored channel, with the fields of `channels[]` in a run's summary.
    - `voxel_um`: that of the image, which deskewing changes.
    - `corrections`: the skew, chromatic shifts, drift and bleaching that were undone, as in a run's summary.
    """

    image: Array | None
    warnings: tuple[Finding, ...]
    statistics: tuple[Record, ...]
    voxel_um: VoxelSize
    corrections: Record


def apply(
    recording: Recording,
    calibration: Calibration,
    corrections: Corrections,
    write: Write,
    engine: Engine,
    sampler: Sampler,
    progress: Progress,
    *,
    is_own: bool = False,
    checkpoint: Checkpoint | None = None,
    show: Callable[[int, Sample], None] | None = None,
    examine: Callable[[int, Callable[[], Examination]], None] | None = None,
    folder: Path | None = None,
    on_draft: Callable[[], object] | None = None,
) -> Result:
    """A calibration `is_own` if it was just made for this stack. `show` gets each channel's index and sample.

    `examine` gets the index of each channel that can give evidence, and a function that gathers it. That is left for
    the caller to run, once the result is safe.

    Tiles that are to be resampled wait in the `folder`, or else among the system's temporary files. With
    `on_draft`, unfinished volumes are written too, and it is called after each.
    """
    part, strength = corrections.part, calibration.settings.strength
    channels = [_Channel(recording, calibration, each, part, sampler, is_own) for each in calibration.channels]
    for channel in channels[:1]:
        channel.warnings += corrections.timeline.warnings
    labels = [channel.label for channel in channels for _ in channel.frames]
    with finishing(write, corrections, calibration.written, engine.settings.workers, folder) as finish:
        for index in calibration.copied:
            _copy(recording, index, part, finish, calibration.written.index(index), is_all=not channels)
        jobs = [job for channel in channels for job in channel.jobs(finish, corrections, show, on_draft)]
        solved = (
            engine.restore(jobs, checkpoint, lambda share, at: progress(labels[at], share), strength) if jobs else []
        )
    outcomes = iter(solved)
    records = tuple(channel.checked([next(outcomes) for _ in channel.frames]) for channel in channels)
    for channel, record in zip(channels, records, strict=True):
        if examine and channel.can_give_evidence(record["iterations"]):
            effort = Effort(record["iterations"], len(channels))
            examine(channel.channel.index, partial(channel.examined, engine, effort))
    warnings = tuple(Finding(**each) for record in records for each in record["warnings"])
    return Result(None, warnings, records, corrections.info.voxel_um, corrections.record)


class _Channel:
    """One channel's frames, each screened over the part and its margin."""

    def __init__(
        self,
        recording: Recording,
        calibration: Calibration,
        channel: ChannelCalibration,
        part: Part,
        sampler: Sampler,
        is_own: bool,
    ) -> None:
        self.recording, self.calibration, self.channel, self.part = recording, calibration, channel, part
        info, mends = recording.info, objective_of(calibration.settings).models_noise
        self.label, self.frames = f"channel {info.channel_label(channel.index)}", recording.frames(part.times)
        self.blur = sampler.blur(channel.index, channel.psf, info, calibration.placement)
        self.extent = part.extent(info.shape, self.blur, calibration.settings)
        self.screenings = recording.screenings(channel.index, mends, part.times, self.extent)
        self.parameters, self.warnings = channel.parameters, list(self.blur.warnings)
        # The calibration's level stands for that of the whole volume, which a region cannot see.
        if self.extent == recording.whole and not self.parameters.lockstep:
            self.parameters = replace(self.parameters, level=None)
        if mends and not is_own:
            self._hold_against_detector()
            if info.skew and channel is calibration.channels[0]:
                self.warnings += skew_doubts(recording, typical(self.screenings), calibration.settings)
        if mends:
            self.screenings = [frame.seen_through(self.blur.sharpness, self.blur.hazy) for frame in self.screenings]
        self.numbers = [position * info.times + time for time, position in self.frames]
        planes = range(info.shape[0])[:: -1 if info.deep_first else 1][self.extent[0]]
        self.damage = []
        for text, kind, advice in remarks(self.screenings, self.numbers, planes):
            self.damage.append(text)
            if kind:
                self.warnings.append(Finding(kind, f"{text}; {advice}"))
            else:
                logger.info("%s: %s", self.label, text)
        if mends:
            detector = self.parameters.detector
            logger.info(
                "%s: %s",
                self.label,
                "; ".join((f"subtracted an offset of {figure(detector.offset, 5)}", *detector.notes)),
            )
            self.warnings += of_detector(detector)
        self._warn(self.warnings)
        # A theoretical PSF's depth has a say in its fit to the specimen, even where it does not vary.
        is_flat = not (channel.psf.summary().get("varies_with_depth") or isinstance(channel.psf.model, TheoreticalPsf))
        if calibration.placement.depth_offset_um and (is_flat or isinstance(channel.psf.model, PlaneKernels)):
            logger.warning("%s: --depth-offset has no effect, since the PSF does not depend on depth", self.label)
        if calibration.placement.field_offset_um and not (channel.psf.model.over_field or channel.chromatic_shift):
            logger.warning("%s: --field-offset has no effect, since the PSF is the same over the field", self.label)

    def jobs(
        self,
        write: Write,
        corrections: Corrections,
        show: Callable[[int, Sample], None] | None,
        on_draft: Callable[[], object] | None,
    ) -> list[Job]:
        kernels, variation = kernels_at(self.blur.kernels, self.extent[0]), self.blur.variation
        variation, reader_bytes = variation and variation.within(self.extent), self.recording.stack.reader_bytes
        shown, index = self._shown, self.channel.index

        def job(frame: Frame, screening: Screening) -> Job:
            move, volume, finish = corrections.move(index, frame), screening.volume, screening.mended.finish
            if move.warp is not None:
                corner = np.array(corner_of(self.extent))
                warp = translation(-corner) @ move.warp @ translation(corner)
                volume = warped = Warped(screening, warp, self.parameters.detector, kernels[len(kernels) // 2])
                finish = warped.finish

            def report(sample: Sample) -> None:
                if show:
                    show(index, self._as_in_file(sample, finish, screening.excluded))

            def draft(image: Array) -> None:
                if on_draft:
                    writer(image, (0, 0, 0))
                    on_draft()

            writer, sampled = self._writer(write, frame, finish), report if show and screening is shown else None
            return Job(
                volume,
                kernels,
                self.parameters,
                writer,
                sampled,
                reader_bytes,
                variation,
                move.fraction,
                corrections.shear,
                draft=draft if on_draft else None,
            )

        jobs = list(map(job, self.frames, self.screenings))
        self._shown_job = next(job for job, each in zip(jobs, self.screenings, strict=True) if each is shown)
        return jobs

    def can_give_evidence(self, iterations: int) -> bool:
        """Only a recording with noise of its own in each plane can be split."""
        is_flat = self._shown.is_one_plane or len(self._shown.planes) < min(self._shown.volume.shape[0], 2)
        is_noisy = objective_of(self.calibration.settings).models_noise and not self.parameters.detector.noiseless
        return bool(iterations and is_noisy and not is_flat)

    def examined(self, engine: Engine, effort: Effort) -> Examination:
        # The calibration's level stands for the whole volume, as for a region.
        job = replace(self._shown_job, parameters=replace(self.parameters, level=self.channel.parameters.level))
        settings = replace(engine.settings, strength=self.calibration.settings.strength)
        return examination(job, self.recording, self.part.region, self.extent, self.blur, engine, settings, effort)

    @property
    def _shown(self) -> Screening:
        """A report shows the first frame with data."""
        return next((each for each in self.screenings if each.planes), self.screenings[0])

    def checked(self, outcomes: Sequence[Outcome]) -> Record:
        """Warn of what the last check finds, and return the channel's statistics."""
        info, settings, findings = self.recording.info, self.calibration.settings, []
        for number, frame, outcome in zip(self.numbers, self.screenings, outcomes, strict=True):
            check = outcome.check.moved(corner_of(self.extent))
            check = check.upside_down(info.shape[0]) if info.deep_first else check
            solved = outcome.statistics.converged, self.blur.kernels, len(frame.planes), settings, self.parameters
            findings += [(number, each) for each in of_volume(check, outcome.excluded, *solved)]
        self._warn(last := once_each(findings, info.times * info.positions > 1))
        volumes = list(map(volume_record, self.frames, self.screenings, outcomes))
        return {
            "channel": self.channel.index + 1,
            **totals(volumes),
            **calibration_record(self.channel, settings.strength, self.blur.variation is not None),
            "damage": self.damage,
            "check": check_record(outcomes),
            "warnings": list(map(asdict, (*self.channel.warnings, *self.warnings, *last))),
            "volumes": volumes,
        }

    def _warn(self, findings: Sequence[Finding]) -> None:
        for finding in findings:
            logger.warning("%s: %s", self.label, finding.text)

    def _hold_against_detector(self) -> None:
        is_whole = self.extent == self.recording.whole and len(self.part.times) == self.recording.info.times
        survey = self.recording.survey(self.channel.index, True) if is_whole else survey_of(self.screenings)
        if not (noise := survey.noise):
            return
        detector, known = self.parameters.detector, self.channel.noise_sample
        cause = contradiction(detector, noise, known)
        # A part may be unlike the rest, so the whole stack is read after all, and decides.
        if cause and (whole := self.recording.survey(self.channel.index, True).noise):
            cause = contradiction(detector, whole, known)
        if cause:
            text = (
                f"the noise of {self.recording.name} does not match the calibration, so its intensities may be wrong: "
                f"{cause}; "
            )
            cure = (
                "if it had another gain or offset, calibrate it separately; if not, calibrate on all the stacks "
                "together"
            )
            self.warnings.append(Finding("detector", text + cure))
        # What this stack exceeds was no ceiling of the detector, and must not cost it its brightest voxels.
        if detector.saturation is not None and noise.highest > detector.saturation:
            self.parameters = replace(self.parameters, detector=replace(detector, saturation=noise.saturation))

    def _writer(self, write: Write, frame: Frame, mark_gaps: _Finish) -> Callable[[Array, Shape], None]:
        """Mark the gaps in each block of the extent, and pass on what lies within the part."""
        place = self.calibration.written.index(self.channel.index), self.part.times.index(frame[0]), frame[1]
        shift = np.subtract(corner_of(self.extent), corner_of(self.part.region))
        sizes = [run.stop - run.start for run in self.part.region]

        def finish(block: Array, corner: Shape) -> None:
            block = mark_gaps(block, region_at(corner, block.shape))
            low, high = (np.clip(shift + corner + more, 0, sizes) for more in (0, block.shape))
            if (low < high).all():
                write(block[region_at(low - shift - corner, high - low)], *place, corner_of(region_at(low, sizes)))

        return finish

    def _as_in_file(self, sample: Sample, mark_gaps: _Finish, excluded: dict[str, int]) -> Sample:
        """Mark the gaps in a sample, and count and order its planes as the file does."""
        result, order = sample.restoration, slice(None, None, -1 if self.recording.info.deep_first else 1)
        image = np.nan_to_num(mark_gaps(result.image, sample.region))[order]
        residual = None if result.residual is None else result.residual[order]
        corner = np.add(corner_of(self.extent), corner_of(sample.region))
        region = self.recording.upright(region_at(corner, image.shape))
        result = replace(result, image=image, residual=residual, excluded=result.excluded | excluded)
        return Sample(region, region == self.recording.whole, sample.observed[order], result)


def _copy(recording: Recording, index: int, part: Part, write: Write, slot: int, *, is_all: bool) -> None:
    logger.log(
        logging.WARNING if is_all else logging.INFO,
        "channel %s is brightfield (transmitted light), and is passed through unchanged; "
        "if it is fluorescence, give it a --wavelength or --psf of its own, as in --wavelength %d=520nm",
        recording.info.channel_label(index),
        index + 1,
    )
    for time, position in recording.frames(part.times):
        volume = recording.volume(index, (time, position), part.region)
        rows = max(1, _COPIED_VOXELS // volume.shape[2])
        for z, top in itertools.product(range(volume.shape[0]), range(0, volume.shape[1], rows)):
            write(volume[z : z + 1, top : top + rows, :], slot, part.times.index(time), position, (z, top, 0))
