"""What `psf-fit` does: open the stacks, fit, and write every output or none."""

import logging
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from cli.outputs import check_outputs
from cli.progress import show_progress
from cli.reports.beads_table import bead_csv
from cli.streams import is_stdin, is_stdout, readable, writable
from psf import Optics
from psf.beads.finding.pieces import BeadStack
from psf.beads.fit import BeadFit, fit_stacks
from psf.beads.theory import Comparison, compare_with_theory
from psf.complete_optics import CompleteOptics
from psf.file import encode
from psf.recorded import BEYOND_THEORY
from psf.voxel_limits import require_resolving_beads
from restore.arrays import Triple
from restore.errors import InputError
from restore.stacks import Stack, StackInfo, create_stack, find_inputs, open_stack
from restore.stacks.colors import channels_in_use
from restore.stacks.output.atomic import atomic_path
from restore.stacks.output.ownership import Kind

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class FitRequest:
    inputs: Sequence[Path]
    channel: str | None
    voxel_um: Triple | None
    axes: str | None
    series: int | None
    z_order: str | None
    depth_offsets_um: Sequence[float]
    bead_diameter_um: float
    model: str
    optics: Optics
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
        channels = [_bead_channel(file, request.channel) for file in files]
        optics = request.optics.completed_from(recorded := files[0].info.channel_optics(channels[0]))
        microscope = _microscope(optics, typed=request.optics != Optics())
        names, stacks = _bead_stacks(files, channels, request)
        with show_progress(1, else_log=True) as progress, progress.stack(names[0]) as meter:
            fit = fit_stacks(
                stacks, request.bead_diameter_um, request.model, optics=optics, with_detail=True, on_progress=meter
            )
        fit.announce()
        theory = compare_with_theory(fit, microscope) if microscope else None
        if theory:
            logger.info(theory.describe())
            if recorded.acquisition_mode not in BEYOND_THEORY and (doubt := theory.doubt()):
                logger.warning(doubt)
        texts = _texts(request, fit, names, theory)
        # Files take their names only when all are written, so a failure in one leaves none.
        unnamed = []
        for path, text in texts.items():
            if not is_stdout(path):
                unnamed.append(file := resources.enter_context(ExitStack()))
                file.enter_context(atomic_path(path, request.overwrite, inputs, late=True)).write_bytes(text.encode())
        if request.kernels:
            unnamed.append(file := resources.enter_context(ExitStack()))
            _write_kernels(fit, file.enter_context(writable(request.kernels)), request.overwrite, file)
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
                found.path, axes=request.axes, voxel_um=request.voxel_um, z_order=request.z_order, series=request.series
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


def _bead_channel(file: Stack, channel: str | None) -> int:
    if channel is not None:
        return file.channel_index(channel)
    in_use = channels_in_use(file)
    candidates = [index for index in in_use if not file.info.channel_optics(index).transmitted] or in_use
    if len(candidates) > 1:
        labels = ", ".join(map(file.info.channel_label, candidates))
        raise InputError(f"{file.path} has several channels; say which holds the beads with --channel: {labels}")
    return candidates[0]


def _microscope(optics: Optics, typed: bool) -> CompleteOptics | None:
    try:
        microscope, assumed = optics.settled()
    except InputError:
        # Lacking or odd metadata must not stop a fit that does not need them.
        if not typed:
            return None
        raise
    if assumed:
        logger.info(f"assumed for the theoretical widths: {', '.join(assumed)}")
    return microscope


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
        for position in range(file.info.positions):
            names.append(file.path.name + (f", position {position + 1}" if file.info.positions > 1 else ""))
            stacks.append(
                BeadStack(
                    file.volume(channel, 0, position),
                    file.require_voxel_um(),
                    offset_um,
                    deep_first=file.info.deep_first,
                )
            )
    return names, stacks


def _texts(request: FitRequest, fit: BeadFit, names: Sequence[str], theory: Comparison | None) -> dict[Path, str]:
    texts = {request.output: encode(fit)}
    if request.table:
        texts[request.table] = bead_csv(fit, names)
    if request.report:
        from cli.reports.beads import bead_report

        texts[request.report] = bead_report(fit, names, theory).html()
    return texts


def _write_kernels(fit: BeadFit, path: Path, overwrite: bool, resources: ExitStack) -> None:
    stack = fit.stacks[0]
    planes, rows, columns = stack.volume.shape
    kernels = fit.psf.kernels((planes, rows, columns), stack.voxel_um, stack.depth_offset_um)
    info = StackInfo(shape=kernels.shape[1:], times=len(kernels), voxel_um=stack.voxel_um)
    writer = resources.enter_context(create_stack(path, info, overwrite=overwrite, late=True))
    for plane, kernel in enumerate(kernels):
        writer.write(kernel, time=plane)
