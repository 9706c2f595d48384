"""The way of one stack: read -> screen -> PSF -> tune -> solve -> write -> check."""

import itertools
import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cli.progress import ProgressDisplay
from cli.restoring.channels import Channel, chosen_channels, frames, passed_through, prepare_channels
from cli.restoring.psfs import Psfs
from cli.restoring.recipe import Recipe
from cli.restoring.request import Request
from cli.restoring.saved_psfs import psf_paths, save_psfs
from cli.restoring.summary import Record, plain, totals
from cli.restoring.targets import Target
from cli.restoring.verdicts import figures, findings_of
from cli.streams import is_stdout
from restore import tiles
from restore.damage import Screening
from restore.damage.words import describe
from restore.stacks import BlockWriter, Stack, create_stack, open_stack
from restore.tiles.checkpoint import Checkpoint

if TYPE_CHECKING:
    from cli.reports.restoration import RestorationReport

logger = logging.getLogger(__name__)

# At a time, so that even a mosaic's plane keeps within a small --memory.
_COPIED_VOXELS = 2**22


def open_target(target: Target, recipe: Recipe, *, quiet: bool = False) -> Stack:
    series = target.series or recipe.series
    stack = open_stack(
        target.path, axes=recipe.axes, voxel_um=recipe.voxel_um, z_order=recipe.z_order, series=series, quiet=quiet
    )
    stack.require_restorable()
    return stack


@dataclass(frozen=True)
class Restorer:
    """Holds what all the stacks of a run share."""

    request: Request
    psfs: Psfs
    engine: tiles.Engine
    progress: ProgressDisplay
    report: "RestorationReport | None"

    def restore(self, target: Target, output: Path) -> Record:
        """`output` is the target's, or the file that stands in for standard output."""
        request = self.request
        with (
            self.progress.stack(target.source.name + target.part) as meter,
            open_target(target, request.recipe) as stack,
        ):
            written = chosen_channels(stack, request.recipe)
            if stack.info.rgb and not request.recipe.channel and len(written) < stack.info.channels:
                logger.info("%s: of its red, green and blue, only the colour in use is restored", stack.path)
            copied = passed_through(stack, request.recipe, written)
            indices = [index for index in written if index not in copied]
            psf_files = psf_paths(request, stack, indices)
            settings = request.stored_options() | ({"series": target.series} if target.series else {})
            with (
                tiles.keep_checkpoint(None if is_stdout(target.output) else output) as checkpoint,
                create_stack(
                    output,
                    stack.info.with_channels(written),
                    dtype=request.recipe.dtype,
                    overwrite=request.overwrite,
                    provenance={"settings": plain(settings)},
                    inputs=stack.files,
                ) as writer,
            ):
                channels = prepare_channels(stack, indices, self.psfs, self.engine, meter) if indices else []
                for index in copied:
                    _copy_channel(stack, index, writer, written.index(index), is_all=not indices)
                volumes = [
                    self._volume_job(target, stack, channel, frame, screening, writer, written.index(channel.index))
                    for channel in channels
                    for frame, screening in zip(frames(stack), channel.frames, strict=True)
                ]
                labels = [f"channel {stack.info.channel_label(index)}" for index in indices for _ in frames(stack)]
                outcomes = iter(self._solved(volumes, checkpoint, lambda share, at: meter(labels[at], share)))
                # Before the result is named, so that it has its warnings even if its name is taken.
                parts = [self._judged(target, stack, each, [next(outcomes) for _ in each.frames]) for each in channels]
        save_psfs(psf_files, channels, request.overwrite)
        record = _record(target, stack, parts) | {"passed_through": [index + 1 for index in copied]}
        logger.info(
            "%s (%d iterations, %.1f s%s)",
            "restored for standard output" if is_stdout(target.output) else f"wrote {target.output}",
            record["iterations"],
            record["seconds"],
            "" if record["converged"] else ", stopped before it had settled",
        )
        return record

    def _solved(
        self, volumes: Sequence[tiles.Job], checkpoint: Checkpoint | None, on_progress: Callable[[float, int], None]
    ) -> list[tiles.Outcome]:
        if not volumes:
            return []
        on_progress(0.0, 0)
        return self.engine.restore(volumes, checkpoint, on_progress)

    def _volume_job(
        self,
        target: Target,
        stack: Stack,
        channel: Channel,
        frame: tuple[int, int],
        screening: Screening,
        writer: BlockWriter,
        slot: int,
    ) -> tiles.Job:
        show = None
        if self.report and screening is next((each for each in channel.frames if each.planes), channel.frames[0]):
            label = stack.info.channel_label(channel.index)
            show = self.report.viewer(
                (target, channel.index),
                target.source.name + target.part,
                label,
                stack.info.voxel_um,
                channel.psf_summary(),
                channel.tuning,
                screening,
            )
        return tiles.Job(
            screening.volume,
            channel.kernels,
            channel.tuning,
            write=screening.finishing(lambda block, corner: writer.write(block, slot, *frame, corner)),
            show=show,
            reader_bytes=stack.reader_bytes,
            variation=channel.variation,
        )

    def _judged(self, target: Target, stack: Stack, channel: Channel, outcomes: Sequence[tiles.Outcome]) -> Record:
        """Warns of what the last check finds, and returns the channel's part of the summary."""
        findings = findings_of(channel, outcomes, self.request.settings)
        for finding in findings:
            logger.warning("channel %s: %s", stack.info.channel_label(channel.index), finding.text)
        findings = [*channel.doubts, *findings]
        if self.report:
            self.report.warn((target, channel.index), [finding.text for finding in findings])
        volumes = list(map(_volume_record, frames(stack), channel.frames, outcomes))
        return {
            "channel": channel.index + 1,
            **totals(volumes),
            "psf": channel.psf_summary(),
            "tuning": asdict(channel.tuning) | {"psf_width": channel.psf_width},
            "damage": list(describe(channel.frames)),
            "check": figures(outcomes),
            "warnings": list(map(asdict, findings)),
            "volumes": volumes,
        }


def _copy_channel(stack: Stack, index: int, writer: BlockWriter, slot: int, *, is_all: bool) -> None:
    logger.log(
        logging.WARNING if is_all else logging.INFO,
        "channel %s is brightfield (transmitted light), and is passed through unchanged; "
        "if it is fluorescence, give it a --wavelength or --psf of its own, as in --wavelength %d=520nm",
        stack.info.channel_label(index),
        index + 1,
    )
    depth, height, width = stack.info.shape
    rows = max(1, _COPIED_VOXELS // width)
    for frame in frames(stack):
        volume = stack.volume(index, *frame)
        for z, top in itertools.product(range(depth), range(0, height, rows)):
            writer.write(volume[z : z + 1, top : top + rows], slot, *frame, (z, top, 0))


def _record(target: Target, stack: Stack, channels: Sequence[Record]) -> Record:
    """The stack's part of the summary."""
    return {
        "input": target.source,
        "series": target.series,
        "output": target.output,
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
