"""What the restoring panel's buttons do, away from the window.

All of it starts from the arguments of `restore`. A preview hands them to `restore.calibrate` and `restore.apply` in
this process, which keeps it quick. Whatever writes a stack is done by the command itself.
"""

import hashlib
import itertools
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

import typer

import restore
from cli.calling import Job, command_line
from cli.parsing import parse_sizes
from cli.program import build_program
from cli.restoring.calibrations import given_for
from cli.restoring.names import split_ending, unused
from cli.restoring.psfs import Psfs
from cli.restoring.request import Request, request_of
from cli.window.sources import Source, folder_for
from restore.arrays import Array
from restore.compute.jit import available
from restore.errors import InputError
from restore.pipeline.calibration_file import encode
from restore.pipeline.recording import Recording
from restore.settings import flag
from restore.stacks import find_inputs, open_stack
from restore.stacks.output.atomic import atomic_path, numbered, remove_abandoned

logger = logging.getLogger(__name__)

# A calibration settles none of these, so they go with it to a folder's stacks.
_BESIDE_A_CALIBRATION = (
    "voxel_size",
    "axes",
    "z_order",
    "skew_angle",
    "skew_axis",
    "dtype",
    "memory",
    "workers",
    "device",
    "scheduler",
)


@dataclass(frozen=True)
class Order:
    """An order is what the panel's fields say, as arguments."""

    source: Source
    # Those of `restore`, but for the stack, the strength and the outputs.
    options: tuple[str, ...]
    strength: float
    # Those of `psf-fit`, if the PSF comes from a stack of beads.
    bead_fit: tuple[str, ...] = ()

    def arguments(self, psf: str = "-", inputs: Sequence[str] | None = None) -> list[str]:
        # A calibration has a strength of its own, which would otherwise hold.
        strength = ["--strength", f"{self.strength:g}"] * (self.strength != 1 or "--calibration" in self.options)
        return [*(inputs or self.source.arguments), *["--psf", psf] * bool(self.bead_fit), *self.options, *strength]

    def command(self, outputs: Sequence[str]) -> str:
        """Give the line that does the same in a terminal."""
        line = command_line(["restore", *self.arguments(inputs=self.source.shown_arguments), *outputs])
        return f"{command_line(['psf-fit', *self.bead_fit])} | {line}" if self.bead_fit else line

    @property
    def key(self) -> object:
        """Whatever changes this calls for a new calibration."""
        return _stamped([*self.source.arguments, *self.options, *self.bead_fit])


def companions(result: Path) -> tuple[Path, Path]:
    """Name the calibration and the report that go beside a result."""
    stem = split_ending(result)[0]
    return result.with_name(f"{stem}.calibration.json"), result.with_name(f"{stem}.html")


def output_arguments(result: Path, with_report: bool) -> list[str]:
    calibration, report = map(str, companions(result))
    return ["-o", str(result), "--save-calibration", calibration, *["--report", report] * with_report]


class Work:
    """It keeps the last calibration, and the PSFs that were fitted to stacks of beads."""

    def __init__(self) -> None:
        self._calibrated: tuple[object, restore.Calibration] | None = None

    @cached_property
    def _spool(self) -> Path:
        return folder_for(self)

    def is_calibrated(self, order: Order) -> bool:
        return self._calibrated is not None and self._calibrated[0] == order.key

    def calibration(self, job: Job, order: Order) -> restore.Calibration:
        return self._calibration_of(job, order, *self._opened(job, order))

    def preview(
        self, job: Job, order: Order, part: Mapping[str, slice], show: Callable[[dict[int, Array], bool], None]
    ) -> None:
        """Have `show` called with each channel's frames in the file's order, as drafts and then as the final ones."""
        request, stack = self._opened(job, order)
        calibration = self._calibration_of(job, order, request, stack)
        job.advance(label := "Restoring the box; until it is done, it shows a draft", 0)
        for channel in calibration.channels:
            for warning in channel.warnings:
                logger.warning("channel %s: %s", stack._stack.info.channel_label(channel.index), warning.text)
        whole = stack._stack
        if (whole.info.shape, whole.info.times) != (order.source.info.shape, order.source.info.times):
            raise InputError(
                "there is no preview with --axes, which rearranges the stack that is shown; restore the whole stack"
            )
        stack = copy(stack)
        stack._stack = replace(whole, table=whole.table[part["P"]], info=replace(whole.info, positions=1))
        is_deep_first = whole.info.deep_first

        def frames(image: Array) -> dict[int, Array]:
            return {
                index: image[:, :, at, :: -1 if is_deep_first else 1] for at, index in enumerate(calibration.written)
            }

        result = restore.apply(
            stack,
            calibration,
            region=Recording(whole).upright((part["Z"], part["Y"], part["X"])),
            times=part["T"],
            on_progress=lambda share: job.advance(label, share),
            on_draft=lambda image: show(frames(image), False),
            **{name: getattr(request.settings, name) for name in ("workers", "memory", "device")},
            # The preview is to lie on the recording.
            deskew="none",
            correct_drift=False,
            drift_channel=None,
            correct_bleaching=False,
        )
        assert result.image is not None
        show(frames(result.image), True)

    def restore_whole(self, job: Job, order: Order, result: Path, with_report: bool) -> list[int]:
        """Write the result, its calibration and its report. Return the channels that it holds."""
        order.source.prepare(job, afresh=True)
        arguments = order.arguments(self._psf(job, order))
        try:
            job.call(["restore", *arguments, *output_arguments(result, with_report)])
        finally:
            remove_abandoned(result)  # on Windows, a command that is stopped cannot do that itself
        calibration = restore.load_calibration(companions(result)[0])
        self._calibrated = order.key, calibration
        return calibration.written

    def restore_folder(
        self, job: Job, order: Order, folder: Path, with_report: bool, together: bool, offer: Callable[[Path], None]
    ) -> None:
        """Restore into a new folder beside the stacks, or resume in one that was begun with the same calibration.

        The report's path is offered even if some stacks fail.
        """
        _require_alike_voxels(order, folder)
        calibration = None if together else self.calibration(job, order)
        text = calibration and encode(calibration)
        for target in itertools.chain([usual := folder / "restored"], numbered(usual)):
            if not target.exists() or (text and _holds(target / "calibration.json", text)):
                break
        target.mkdir(exist_ok=True)
        kept, report = target / "calibration.json", unused(target / "report.html")
        if text:
            with atomic_path(kept, overwrite=True) as temporary:
                temporary.write_text(text, encoding="utf-8")
            arguments = [str(folder), "--calibration", str(kept), *_beside_a_calibration(order), "--skip-existing"]
        else:
            arguments = [*order.arguments(self._psf(job, order), [str(folder)]), "--save-calibration", str(kept)]
        try:
            job.call(["restore", *arguments, "-o", f"{target}/", *["--report", str(report)] * with_report])
        finally:
            if any(target.iterdir()):
                offer(report)
            else:
                target.rmdir()

    def _calibration_of(
        self, job: Job, order: Order, request: Request, stack: restore.StackReader
    ) -> restore.Calibration:
        if not (self._calibrated and self.is_calibrated(order)):
            self._calibrated = order.key, _calibrate(job, request, stack)
        return self._calibrated[1].with_options(strength=request.settings.strength)

    def _psf(self, job: Job, order: Order) -> str:
        """Fit the order's beads, once, and name the file with their PSF."""
        if not order.bead_fit:
            return ""
        digest = hashlib.sha256(repr(_stamped(order.bead_fit)).encode()).hexdigest()[:16]
        path = self._spool / f"beads-{digest}.json"
        if not path.exists():
            job.call(["psf-fit", *order.bead_fit, "-o", str(path)])
        return str(path)

    def _opened(self, job: Job, order: Order) -> tuple[Request, restore.StackReader]:
        order.source.prepare(job, afresh=False)
        request = request_of(_parsed(order.arguments(self._psf(job, order))))
        names = "series", "axes", "voxel_um", "z_order", "skew_angle", "skew_axis"
        return request, restore.StackReader(
            request.stacks[0], **{name: getattr(request.recipe, name) for name in names}
        )


def _parsed(arguments: list[str]) -> typer.Context:
    try:
        context: typer.Context = build_program("restore", arguments).make_context("restore", arguments)
    except typer.TyperException as error:
        raise InputError(f"{' '.join(error.format_message().split())}; correct the other options") from None
    return context


def _calibrate(job: Job, request: Request, stack: restore.StackReader) -> restore.Calibration:
    if given := request.calibration:
        return given_for(given, request.recipe, Recording(stack._stack).skewed_like(given.acquisition.skew))
    job.advance("Getting ready; the very first time takes about a minute")
    available()
    sources = Psfs(request.recipe, request.typed).sources(Recording(stack._stack))
    return restore.calibrate(
        stack,
        dict(sources.psfs.items()),
        channels=[*sources.psfs, *sources.copied],
        bead_channel=sources.bead_channel,
        bead_diameter_um=sources.bead_diameter_um,
        bead_model=sources.bead_model,
        depth_offset_um=sources.placement.depth_offset_um,
        field_offset_um=sources.placement.field_offset_um,
        on_progress=lambda share: job.advance("Measuring the PSF and the noise", share),
        **asdict(request.settings),
    )


def _beside_a_calibration(order: Order) -> list[str]:
    """Pick out the options that say how to read and write files."""
    typed = _parsed(order.arguments()).params
    given = {name: typed[name] for name in _BESIDE_A_CALIBRATION if typed[name] is not None}
    return [word for name, value in given.items() for word in (flag(name), str(value))]


def _require_alike_voxels(order: Order, folder: Path) -> None:
    """A size that was typed for one stack would silently overrule what a stack of another size records."""
    if not (typed := parse_sizes(_parsed(order.arguments()).params["voxel_size"], "--voxel-size")):
        return
    expected = list(zip((None, *typed)[-3:], order.source.info.voxel_um, strict=True))
    for found in find_inputs([folder], split_projects=True):
        try:
            recorded = open_stack(found.path, series=found.series, quiet=True).info.voxel_um
        except InputError:  # it will say so in its turn
            continue
        for size, ours in zip(recorded, expected, strict=True):
            if size and not any(math.isclose(size, each, rel_tol=0.01) for each in ours if each):
                raise InputError(f"{found.path} records another voxel size than this stack; move it out of the folder")


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.read_text(encoding="utf-8", errors="replace") == text


def _stamped(arguments: Sequence[str]) -> list[tuple[str, int | None]]:
    """Pair each argument that names a file with the time of its last change."""

    def changed(word: str) -> int | None:
        with suppress(OSError, ValueError):
            return Path(word).stat().st_mtime_ns if Path(word).is_absolute() else None
        return None

    return [(word, changed(word)) for word in arguments]
