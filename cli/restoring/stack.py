"""The way of one stack: read -> PSF -> tune -> solve -> write."""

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
from cli.streams import is_stdout
from restore import tiles
from restore.stacks import Stack, StackWriter, create_stack, open_stack

if TYPE_CHECKING:
    from cli.reports.restoration import RestorationReport

logger = logging.getLogger(__name__)


def open_job(job: Job, recipe: Recipe, *, quiet: bool = False) -> Stack:
    return open_stack(job.path, axes=recipe.axes, voxel_um=recipe.voxel_um, series=recipe.series, quiet=quiet)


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
                    self._volume_job(job, stack, channel, frame, writer, slot)
                    for slot, channel in enumerate(channels)
                    for frame in frames(stack)
                ]
                labels = [f"channel {stack.info.channel_label(index)}" for index in indices for _ in frames(stack)]
                meter(labels[0], 0.0)
                outcomes = self.engine.restore(volumes, checkpoint, lambda share, at: meter(labels[at], share))
        record = _record(job, stack, channels, outcomes)
        logger.info(
            "%s (%d iterations, %.1f s%s)",
            "restored for standard output" if is_stdout(job.output) else f"wrote {job.output}",
            record["iterations"],
            record["seconds"],
            "" if record["converged"] else ", stopped before it had settled",
        )
        return record

    def _volume_job(
        self, job: Job, stack: Stack, channel: Channel, frame: tuple[int, int], writer: StackWriter, slot: int
    ) -> tiles.Job:
        show = None
        if self.report and frame == (0, 0):
            label = stack.info.channel_label(channel.index)
            show = self.report.viewer(
                job.source.name, label, stack.info.voxel_um, channel.psf.summary(), channel.tuning
            )
        return tiles.Job(
            stack.volume(channel.index, *frame),
            channel.kernels,
            channel.tuning,
            write=lambda block, corner: writer.write(block, slot, *frame, corner),
            show=show,
        )


def _record(job: Job, stack: Stack, channels: Sequence[Channel], outcomes: Sequence[tiles.Outcome]) -> Record:
    """The stack's part of the summary."""
    remaining, records = iter(outcomes), []
    for channel in channels:
        volumes = [_volume_record(*frame, next(remaining)) for frame in frames(stack)]
        estimates = {"psf": channel.psf.summary(), "tuning": asdict(channel.tuning)}
        records.append({"channel": channel.index + 1, **totals(volumes), **estimates, "volumes": volumes})
    return {
        "input": job.source,
        "output": job.output,
        "shape": stack.info.shape,
        "voxel_um": stack.info.voxel_um,
        **totals(records),
        "channels": records,
    }


def _volume_record(time: int, position: int, outcome: tiles.Outcome) -> Record:
    return {
        "position": position + 1,
        "time": time + 1,
        **totals([vars(outcome.statistics)]),
        "excluded": outcome.excluded,
        "tiles": outcome.tiles,
        "resumed": outcome.resumed,
    }
