"""The way of one stack: read -> screen -> PSF -> tune -> solve -> write -> check."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cli.progress import Progress
from cli.restoring.channels import Channel, chosen_channels, frames, prepare_channels
from cli.restoring.jobs import Job
from cli.restoring.psfs import Psfs
from cli.restoring.recipe import Recipe
from cli.restoring.request import Request
from cli.restoring.summary import Record, plain, totals
from cli.restoring.verdicts import figures, findings_of
from cli.streams import is_stdout
from restore import tiles
from restore.damage import Screening
from restore.damage.words import describe
from restore.stacks import Stack, StackWriter, create_stack, open_stack

if TYPE_CHECKING:
    from cli.reports.restoration import RestorationReport

logger = logging.getLogger(__name__)


def open_job(job: Job, recipe: Recipe, *, quiet: bool = False) -> Stack:
    return open_stack(
        job.path, axes=recipe.axes, voxel_um=recipe.voxel_um, z_order=recipe.z_order, series=recipe.series, quiet=quiet
    )


@dataclass(frozen=True)
class Restorer:
    """Holds what all the stacks of a run share."""

    request: Request
    psfs: Psfs
    engine: tiles.Engine
    progress: Progress
    report: "RestorationReport | None"

    def restore(self, job: Job, output: Path) -> Record:
        """`output` is the job's, or the file that stands in for standard output."""
        request = self.request
        with self.progress.stack(job.source.name) as meter, open_job(job, request.recipe) as stack:
            indices = chosen_channels(stack, request.recipe)
            with (
                tiles.keep_checkpoint(None if is_stdout(job.output) else output) as checkpoint,
                create_stack(
                    output,
                    stack.info.with_channels(indices),
                    dtype=request.recipe.dtype,
                    overwrite=request.overwrite,
                    provenance={"settings": plain(request.stored_options())},
                    inputs=stack.files,
                ) as writer,
            ):
                channels = prepare_channels(stack, indices, self.psfs, self.engine, meter)
                volumes = [
                    self._volume_job(job, stack, channel, frame, screening, writer, slot)
                    for slot, channel in enumerate(channels)
                    for frame, screening in zip(frames(stack), channel.frames, strict=True)
                ]
                labels = [f"channel {stack.info.channel_label(index)}" for index in indices for _ in frames(stack)]
                meter(labels[0], 0.0)
                outcomes = self.engine.restore(volumes, checkpoint, lambda share, at: meter(labels[at], share))
        remaining = iter(outcomes)
        parts = [self._judged(job, stack, channel, [next(remaining) for _ in channel.frames]) for channel in channels]
        record = _record(job, stack, parts)
        logger.info(
            "%s (%d iterations, %.1f s%s)",
            "restored for standard output" if is_stdout(job.output) else f"wrote {job.output}",
            record["iterations"],
            record["seconds"],
            "" if record["converged"] else ", stopped before it had settled",
        )
        return record

    def _volume_job(
        self,
        job: Job,
        stack: Stack,
        channel: Channel,
        frame: tuple[int, int],
        screening: Screening,
        writer: StackWriter,
        slot: int,
    ) -> tiles.Job:
        show = None
        if self.report and screening is next((each for each in channel.frames if each.planes), channel.frames[0]):
            label = stack.info.channel_label(channel.index)
            show = self.report.viewer(
                (job.source, channel.index),
                job.source.name,
                label,
                stack.info.voxel_um,
                channel.psf.summary(),
                channel.tuning,
                screening,
            )
        return tiles.Job(
            screening.volume,
            channel.kernels,
            channel.tuning,
            write=screening.finishing(lambda block, corner: writer.write(block, slot, *frame, corner)),
            show=show,
        )

    def _judged(self, job: Job, stack: Stack, channel: Channel, outcomes: Sequence[tiles.Outcome]) -> Record:
        """Warns of what the last check finds, and returns the channel's part of the summary."""
        findings = findings_of(channel, outcomes, self.request.settings)
        for finding in findings:
            logger.warning("channel %s: %s", stack.info.channel_label(channel.index), finding.text)
        findings = [*channel.doubts, *findings]
        if self.report:
            self.report.warn((job.source, channel.index), [finding.text for finding in findings])
        volumes = list(map(_volume_record, frames(stack), channel.frames, outcomes))
        return {
            "channel": channel.index + 1,
            **totals(volumes),
            "psf": channel.psf.summary(),
            "tuning": asdict(channel.tuning),
            "damage": list(describe(channel.frames)),
            "check": figures(outcomes),
            "warnings": list(map(asdict, findings)),
            "volumes": volumes,
        }


def _record(job: Job, stack: Stack, channels: Sequence[Record]) -> Record:
    """The stack's part of the summary."""
    return {
        "input": job.source,
        "output": job.output,
        "shape": stack.info.shape,
        "voxel_um": stack.info.voxel_um,
        "z_order": "deep-first" if stack.info.deep_first else "shallow-first",
        **totals(channels),
        "channels": channels,
    }


def _volume_record(frame: tuple[int, int], screening: Screening, outcome: tiles.Outcome) -> Record:
    return {
        "position": frame[1] + 1,
        "time": frame[0] + 1,
        **totals([vars(outcome.statistics)]),
        "excluded": {"saturated": 0, "hot": 0} | outcome.excluded | screening.excluded,
        "check": figures([outcome]),
        "tiles": outcome.tiles,
        "resumed": outcome.resumed,
    }
