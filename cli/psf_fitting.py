"""What `psf-fit` does: open the stacks, fit, and write every output or none."""

import itertools
import logging
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cli import microscope_check
from cli.messages import about
from cli.outputs import check_outputs
from cli.progress import show_progress
from cli.reports.beads_table import FittedChannel, bead_csv
from cli.streams import is_stdin, is_stdout, readable, writable
from psf import Optics
from psf.beads.check.record import Check, Limits
from psf.beads.colours import ColourFit, registered
from psf.beads.finding.pieces import BeadStack
from psf.beads.finding.usable import NoBeadsError
from psf.beads.fit import fit_stacks
from psf.file import encode
from psf.models.multicolour import Colour
from psf.voxel_limits import require_resolving_beads
from restore.arrays import Triple
from restore.errors import InputError
from restore.geometry.lean import doubt_of
from restore.geometry.shear import Shear
from restore.stacks import Stack, StackInfo, create_stack, find_inputs, open_stack
from restore.stacks.colors import channels_in_use
from restore.stacks.output.atomic import atomic_path
from restore.stacks.output.ownership import Kind
from restore.windows import Window

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class FitRequest:
    inputs: Sequence[Path]
    channels: Sequence[str]
    voxel_um: Triple | None
    axes: str | None
    series: int | None
    z_order: str | None
    skew_angle: float | None
    skew_axis: str | None
    depth_offsets_um: Sequence[float]
    bead_diameter_um: float
    model: str
    # One for all channels, or one for each.
    optics: Sequence[Optics]
    limits: Limits
    date: str | None
    lens: str | None
    output: Path
    table: Path | None
    report: Path | None
    kernels: Path | None
    overwrite: bool


def run(request: FitRequest) -> None:
    with ExitStack() as resources:
        files = _open_inputs(request, resources)
        inputs = [path for file in files for path in file.files]
        outputs: dict[str, tuple[Path | None, Kind]] = {
            "the PSF (-o)": (request.output, "text"),
            "--table": (request.table, "text"),
            "--report": (request.report, "text"),
            "--kernels": (request.kernels, "stack"),
        }
        check_outputs(outputs, request.overwrite, inputs)
        fitted = _fit_channels(files, request)
        colours = None
        if len(fitted) > 1:
            colours = registered(
                [each.colour for each in fitted], [each.fit for each in fitted], files[0].info.channels
            )
            colours.announce()
        checks = microscope_check.check_channels(files, fitted, colours, request.limits, request.date, request.lens)
        microscope_check.announce(fitted, checks)
        texts = _texts(request, fitted, colours, checks)
        # Files take their names only when all are written, so a failure in one leaves none.
        unnamed = []
        for path, text in texts.items():
            if not is_stdout(path):
                unnamed.append(file := resources.enter_context(ExitStack()))
                file.enter_context(atomic_path(path, request.overwrite, inputs, late=True)).write_bytes(text.encode())
        if request.kernels:
            unnamed.append(file := resources.enter_context(ExitStack()))
            _write_kernels(fitted, file.enter_context(writable(request.kernels)), request.overwrite, file)
        # A name that is taken costs none of the others, since a callback is not told of an earlier one's failure.
        with ExitStack() as naming:
            for file in unnamed:
                naming.callback(file.close)
    for path in filter(is_stdout, texts):
        sys.stdout.buffer.write(texts[path].encode())


def _open_inputs(request: FitRequest, resources: ExitStack) -> list[Stack]:
    if sum(map(is_stdin, request.inputs)) > 1:
        raise InputError("standard input can be read only once; give - once")
    paths = [resources.enter_context(readable(path)) for path in request.inputs]
    files = [
        resources.enter_context(
            open_stack(
                found.path,
                axes=request.axes,
                voxel_um=request.voxel_um,
                z_order=request.z_order,
                skew_angle=request.skew_angle,
                skew_axis=request.skew_axis,
                series=request.series,
            )
        )
        for found in find_inputs(paths)
    ]
    for file in files:
        file.require_restorable()
        require_resolving_beads(file.info.voxel_um, file.info.shape[0])
    # A shell's *.tif names the planes of one stack one by one, and most of those are out of focus.
    if len(files) > 2 and all(file.info.shape == (1, *files[0].info.shape[1:]) for file in files):
        raise InputError(f"these {len(files)} files hold one plane each; to read them as a stack, give their folder")
    return files


def _fit_channels(files: Sequence[Stack], request: FitRequest) -> list[FittedChannel]:
    """Fit each channel. One that holds no beads is passed over, unless it was named."""
    by_file = [_bead_channels(file, request.channels) for file in files]
    count = len(by_file[0])
    if any(len(each) != count for each in by_file):
        raise InputError("the stacks differ in their channels; say which hold the beads with --channel")
    if len(request.optics) not in (1, count):
        raise InputError(
            f"the wavelengths have {len(request.optics)} values for {count} channel(s); give one, or one for each"
        )
    fitted, failures = [], []
    for channels, optics in zip(zip(*by_file, strict=True), itertools.cycle(request.optics)):
        label = f"channel {files[0].info.channel_label(channels[0])}"
        try:
            with about(label * (count > 1)):
                fitted.append(_fit_channel(files, channels, optics, request))
        except NoBeadsError as error:
            if count == 1:
                raise
            failures.append(f"{label}: {error}")
            if request.channels or len(failures) == count:
                raise InputError(failures[-1]) from None
    for failure in failures:
        logger.warning("%s; it gets no PSF", failure.partition(";")[0])
    return fitted


def _fit_channel(files: Sequence[Stack], channels: Sequence[int], typed: Optics, request: FitRequest) -> FittedChannel:
    info = files[0].info
    optics = typed.completed_from(recorded := info.imaging_optics(channels[0]))
    theory = microscope_check.theory_for(typed, recorded)
    names, stacks = _bead_stacks(files, channels, request)
    for file, channel in zip(files, channels, strict=True):
        _check_skew(file, channel)
    with show_progress(1, else_log=True) as progress, progress.stack(names[0]) as meter:
        fit = fit_stacks(
            stacks, request.bead_diameter_um, request.model, optics=optics, with_detail=True, on_progress=meter
        )
    fit.announce()
    emission_um = typed.wavelength_um or recorded.emission_um
    return FittedChannel(
        Colour(fit.psf, channels[0] + 1, info.channel_name(channels[0]), emission_um), fit, names, theory
    )


def _check_skew(file: Stack, channel: int) -> None:
    """A bead shows its lean beyond doubt, and a PSF that has it by mistake would spoil every stack."""
    if doubt := doubt_of(Window(file.volume(channel), reverse=file.info.deep_first), file.info):
        if doubt.is_certain:
            raise InputError(f"in {file.path}, {doubt.finding.text}")
        logger.warning("%s: %s", file.path.name, doubt.finding.text)


def _bead_channels(file: Stack, named: Sequence[str]) -> list[int]:
    if named:
        return list(dict.fromkeys(map(file.channel_index, named)))
    in_use = channels_in_use(file)
    return [index for index in in_use if not file.info.channel_optics(index).transmitted] or list(in_use)


def _bead_stacks(
    files: Sequence[Stack], channels: Sequence[int], request: FitRequest
) -> tuple[list[str], list[BeadStack]]:
    offsets_um = list(request.depth_offsets_um) * (len(files) if len(request.depth_offsets_um) == 1 else 1)
    if len(offsets_um) != len(files):
        raise InputError(
            f"--depth-offset is given {len(offsets_um)} times for {len(files)} stack(s); give it once, or for each"
        )
    names, stacks = [], []
    for file, channel, offset_um in zip(files, channels, offsets_um, strict=True):
        if file.info.times > 1:
            logger.info(f"{file.path.name}: only the first of {file.info.times} time points is used (see --axes)")
        shear = Shear.of(file.info)
        for position in range(file.info.positions):
            names.append(file.path.name + (f", position {position + 1}" if file.info.positions > 1 else ""))
            stacks.append(
                BeadStack(
                    file.volume(channel, 0, position),
                    shear.voxel_um if shear else file.require_voxel_um(),
                    offset_um,
                    deep_first=file.info.deep_first,
                    shear=shear,
                )
            )
    return names, stacks


def _texts(
    request: FitRequest, fitted: Sequence[FittedChannel], colours: ColourFit | None, checks: Sequence[Check]
) -> dict[Path, str]:
    texts = {request.output: encode(colours or fitted[0].fit, checks)}
    if request.table:
        texts[request.table] = bead_csv(fitted)
    if request.report:
        from cli.reports.beads import bead_report

        texts[request.report] = bead_report(fitted, colours, checks).html()
    return texts


def _write_kernels(fitted: Sequence[FittedChannel], path: Path, overwrite: bool, resources: ExitStack) -> None:
    stack = fitted[0].fit.stacks[0]
    shape = len(stack.depths_um), stack.volume.shape[1], stack.volume.shape[2]
    kernels = [each.fit.psf.kernels(shape, stack.voxel_um, stack.depth_offset_um) for each in fitted]
    planes, *sizes = np.max([each.shape for each in kernels], axis=0).tolist()
    names = tuple(each.colour.name for each in fitted) if len(fitted) > 1 else ()
    info = StackInfo(
        shape=tuple(sizes), times=planes, channels=len(fitted), voxel_um=stack.voxel_um, channel_names=names
    )
    writer = resources.enter_context(create_stack(path, info, overwrite=overwrite, late=True))
    for (channel, own), plane in itertools.product(enumerate(kernels), range(planes)):
        lacking = [(each // 2,) * 2 for each in np.subtract(sizes, own.shape[1:])]
        writer.write(np.pad(own[plane % len(own)], lacking), channel, plane)
