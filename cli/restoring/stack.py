"""The way of one stack through the command: it is calibrated, restored at each strength, written and recorded."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cli.parsing import parse_region, parse_times
from cli.progress import Meter, ProgressDisplay
from cli.restoring.calibrations import Calibrations
from cli.restoring.recipe import Recipe
from cli.restoring.request import Request
from cli.restoring.targets import Target
from cli.streams import is_stdout
from psf import Psf
from psf.file import document_of, json_text
from psf.models.multicolour import Colour, MulticolourPsf
from restore.errors import InputError
from restore.pipeline.applying import apply
from restore.pipeline.blurs import Sampler
from restore.pipeline.calibration import Calibration, ChannelCalibration
from restore.pipeline.calibration_file import encode
from restore.pipeline.corrections import Corrections, output_grid, settle
from restore.pipeline.part import Part, writing
from restore.pipeline.recording import Recording
from restore.pipeline.statistics import Record, totals
from restore.settings import CORRECTIONS
from restore.stacks.output.atomic import atomic_path, check_output, working_folder
from restore.stacks.output.writing import require_writable
from restore.text import plain
from restore.tiles import Engine, keep_checkpoint

if TYPE_CHECKING:
    from cli.reports.restoration import RestorationReport

logger = logging.getLogger(__name__)


def part_of(recording: Recording, recipe: Recipe) -> Part:
    part = Part.of(recording, parse_region(recipe.region, "--region"), parse_times(recipe.time, "--time"))
    return Part(recording.upright(part.region), part.times)


def _with_shift(channel: ChannelCalibration) -> Psf:
    return (
        MulticolourPsf((Colour(channel.psf, shift=channel.chromatic_shift),))
        if channel.chromatic_shift
        else channel.psf
    )


@dataclass
class Restorer:
    """It holds what all the stacks of a run share."""

    request: Request
    calibrations: Calibrations
    engine: Engine
    progress: ProgressDisplay
    report: "RestorationReport | None"
    # Each target's file, or the one that stands in for standard output.
    outputs: Mapping[Target, Path]
    # The calibration to save, if that was asked for.
    used: Calibration | None = None
    _own: dict[str, tuple[Calibration, bool, Corrections]] = field(default_factory=dict)

    def restore(self, targets: Sequence[Target]) -> list[Record]:
        """The `targets` are those of one stack."""
        recording, sampler, records = self.calibrations.recording(targets[0]), Sampler(self.calibrations.sampler), []
        try:
            for target in targets:
                with self.progress.stack(target.source.name + target.part) as meter:
                    records.append(self._restore(target, recording, sampler, meter))
        finally:
            recording.screened.clear()
            self._own.pop(targets[0].title, None)
        self.calibrations.sampler = sampler
        return records

    def save(self) -> None:
        """Write what --save-calibration and --save-psf ask for."""
        if self.used is None:
            return
        paths = self._psf_paths([channel.index for channel in self.used.channels])
        texts = {
            path: json_text(document_of(_with_shift(each)))
            for path, each in zip(paths, self.used.channels, strict=False)
        }
        if self.request.save_calibration:
            texts[self.request.save_calibration] = encode(self.used)
        for path, text in texts.items():
            with atomic_path(path, self.request.overwrite, late=True) as temporary:
                temporary.write_text(text, encoding="utf-8")
            logger.info("wrote %s", path)

    def _psf_paths(self, indices: Sequence[int]) -> list[Path]:
        if (path := self.request.save_psf) is None:
            return []
        if not indices:
            raise InputError("the stack has no channel to restore, and so no PSF; leave --save-psf out")
        return [path] if len(indices) == 1 else [path.with_stem(f"{path.stem}-{index + 1}") for index in indices]

    def _restore(self, target: Target, recording: Recording, sampler: Sampler, meter: Meter) -> Record:
        request, part, info = self.request, part_of(recording, self.request.recipe), recording.info
        restored, written = self.calibrations.channels(recording)
        if info.rgb and not request.recipe.channel and len(written) < info.channels:
            logger.info(
                "%s: this is an RGB image, and only the colour that holds data is restored", recording.stack.path
            )
        for path in self._psf_paths(restored):
            check_output(path, request.overwrite, [*recording.stack.files, *request.recipe.psf_files])
        settings = request.stored_options() | {
            "strength": target.strength,
            "series": target.series or request.recipe.series,
        }
        output, own = self.outputs[target], output_grid(recording, request.settings, part, written)[0]
        options: dict[str, Any] = {
            "dtype": request.recipe.dtype,
            "overwrite": request.overwrite,
            "inputs": recording.stack.files,
        }
        require_writable(output, own, **options)
        with keep_checkpoint(None if is_stdout(target.output) else output) as checkpoint:
            if target.title not in self._own:
                calibration, is_own = self.calibrations.of(target, self.engine, sampler, meter, checkpoint)
                # A calibration that was kept from an earlier run may have had other corrections.
                calibration = calibration.with_options(
                    **{name: getattr(request.settings, name) for name in CORRECTIONS}
                )
                if info.times > 1:
                    meter("drift and bleaching", None)
                self._own[target.title] = calibration, is_own, settle(recording, calibration, part, sampler)
            calibration, is_own, corrections = self._own[target.title]
            if request.save_psf or request.save_calibration:
                self.used = calibration.with_options(strength=request.settings.strength)
            calibration = calibration.with_options(strength=target.strength)
            entry = self.report.entry(target, info, calibration) if self.report else None
            provenance = {"settings": plain(settings), "corrections": corrections.record}
            with writing(output, own, provenance=provenance, late=True, **options) as write:
                # Before the result is named, so that it has its warnings even if its name is taken.
                result = apply(
                    recording,
                    calibration,
                    corrections,
                    write,
                    self.engine,
                    sampler,
                    meter,
                    is_own=is_own,
                    checkpoint=checkpoint,
                    show=entry.show if entry else None,
                    examine=entry.examine if entry else None,
                    folder=working_folder(output),
                )
        channels: Sequence[Record] = result.statistics
        if entry:
            meter("resolution and faint spots", None)
            channels = entry.finished(channels, result.corrections)
        record = {
            "input": target.source,
            "series": target.series,
            "output": target.output,
            "shape": own.shape,
            "voxel_um": own.voxel_um,
            "z_order": "deep-first" if own.deep_first else "shallow-first",
            "strength": target.strength,
            "calibration": next(iter(calibration.stacks), None),
            **totals(result.statistics),
            "channels": channels,
            "corrections": result.corrections,
            "passed_through": [index + 1 for index in calibration.copied],
        }
        logger.info(
            "%s (%d iterations, %.1f s%s)",
            "restored for standard output" if is_stdout(target.output) else f"wrote {target.output}",
            record["iterations"],
            record["seconds"],
            "" if record["converged"] else "; not converged, so raise --max-iterations before you measure",
        )
        return record
