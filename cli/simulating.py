"""What `mmrestore simulate` does: image a specimen as the options describe, and write the files."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tifffile

from cli.outputs import refuse_clashes
from cli.parsing import parse_length, parse_shape, parse_triple
from cli.simulated_microscope import read_acquisition, read_blur
from cli.streams import is_stdout, writable
from restore.arrays import Array
from restore.errors import InputError
from restore.simulation.acquisition import Acquisition, Series, acquire
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import BEAD_DIAMETER_UM
from restore.simulation.scene import BEADS, SceneOptions, simulate
from restore.stacks import StackInfo, create_stack
from restore.stacks.output.atomic import atomic_path, check_output, is_store
from restore.stacks.provenance import provenance_of, software_of

logger = logging.getLogger(__name__)

# Several copies of the specimen with its margins are held at once, some in double precision.
_BYTES_PER_VOXEL = 100


def run(params: Mapping[str, Any]) -> None:
    """`params` are the command's options, by name."""
    wanted = SceneOptions(
        shape=parse_shape(params["shape"], "--shape"),
        voxel_um=parse_triple(params["voxel_size"], "--voxel-size"),
        specimen=params["specimen"].lower(),
        detector=params["detector"].lower(),
        **{name: params[name] for name in ("photons", "beads", "seed")},
    )
    output, truth, kernels, overwrite = (params[name] for name in ("output", "truth", "kernels", "overwrite"))
    if any(map(is_stdout, (truth, kernels))) or (is_stdout(output) and truth is None):
        raise InputError("only the stack can go to standard output; give the others names, as with --truth FILE")
    truth = truth or _beside(output)
    if kernels and is_store(kernels, "simulation"):
        raise InputError(f"--kernels {kernels} would hold a TIFF, not what its name says; end it in .tif")
    outputs = {"-o": output, "--truth": truth, "--kernels": kernels}
    inputs = [params["psf"]] if params["psf"] else []
    refuse_clashes([(path, owner) for owner, path in outputs.items() if path], inputs)
    # Kernels that exist are judged once it is known whether they would change.
    for path in (output, truth, None if overwrite and kernels and kernels.is_file() else kernels):
        if path and not is_stdout(path):
            check_output(path, overwrite, inputs, kind="simulation")
    typed_um = parse_length(params["bead_diameter"], "--bead-diameter")
    if typed_um is not None and not (wanted.beads or wanted.specimen == BEADS):
        raise InputError("--bead-diameter has no effect with --no-beads; leave out one of them")
    diameter_um = BEAD_DIAMETER_UM if typed_um is None else typed_um
    acquisition = read_acquisition(params, wanted)
    stage = (
        wanted
        if acquisition.is_plain
        else replace(wanted, shape=acquisition.stage_shape, voxel_um=acquisition.upright_voxel_um)
    )
    _require_memory(params, stage.shape, acquisition)
    blurs, optics = [read_blur(params, stage, colour) for colour in range(acquisition.colours)], {}
    if isinstance(blur := blurs[0], Diffraction):
        optics = asdict(blur.microscope) | {"first_depth_um": blur.first_depth_um, "bead_diameter_um": diameter_um}
    sizes = np.multiply(2, blur.radii) if isinstance(blur := blurs[-1], Diffraction) else blur.shape[1:]
    _require_memory(params, np.add(stage.shape, sizes), acquisition)

    if acquisition.is_plain:
        scene = simulate(wanted, blur, diameter_um)
        series = Series(np.array([scene.channels]), scene.truth[None], scene.kernels)
    else:
        series, optics = acquire(wanted, acquisition, blurs, diameter_um), optics | asdict(acquisition)
    info = _described(wanted, acquisition, blurs, series.recorded.shape[1])
    true_info = replace(
        info.with_channels(range(acquisition.colours)),
        shape=series.truths.shape[1:],
        voxel_um=acquisition.upright_voxel_um,
        skew=None,
    )
    with writable(output) as stack_file:
        stacks = (stack_file, info, series.recorded), (truth, true_info, [series.truths] * info.times)
        _write(stacks, series.kernels, kernels, {"simulated": asdict(wanted) | optics}, overwrite)
    sensor, written = wanted.sensor, (str(path) for path in outputs.values() if path and not is_stdout(path))
    logger.info(
        f"wrote {', '.join(written)}; the detector has offset {sensor.offset:g}, "
        f"gain {sensor.gain:g} and read noise {sensor.read_noise:g}"
    )


def _require_memory(params: Mapping[str, Any], shape: Iterable[int], acquisition: Acquisition) -> None:
    needed = _BYTES_PER_VOXEL * math.prod(map(float, shape)) * (1 if acquisition.is_plain else 1 + acquisition.colours)
    needed += 8 * math.prod(acquisition.shape) * acquisition.frames * (1 + acquisition.colours)
    if needed > psutil.virtual_memory().available:
        cure = "give a smaller one" + ", or fewer frames and smaller shifts" * (not acquisition.is_plain)
        raise InputError(f"--shape {params['shape']} needs about {needed / 1e9:.1f} GB of memory; {cure}")


def _described(
    wanted: SceneOptions, acquisition: Acquisition, blurs: Sequence[Diffraction | Array], channels: int
) -> StackInfo:
    """Colours go by their emission, as far as there is one."""
    names = [wanted.specimen]
    if len(blurs) > 1:
        names = [
            f"{1000 * blur.microscope.emission_um:.0f}nm" if isinstance(blur, Diffraction) else f"colour {number}"
            for number, blur in enumerate(blurs, start=1)
        ]
    return StackInfo(
        shape=wanted.shape,
        voxel_um=wanted.voxel_um,
        skew=acquisition.skew,
        channel_names=(*names, "beads")[:channels],
        times=acquisition.frames,
        channels=channels,
    )


def _beside(output: Path) -> Path:
    suffix = "".join(output.suffixes[-2:]) if output.stem.lower().endswith(".ome") else output.suffix
    return output.parent / f"{output.name.removesuffix(suffix)}_truth{suffix}"


def _write(
    stacks: Iterable[tuple[Path, StackInfo, Sequence[Array] | Array]],
    kernels: Array,
    kernels_path: Path | None,
    provenance: dict[str, Any],
    overwrite: bool,
) -> None:
    """Write every file or none. A stack's voxels come by frame and channel."""
    with ExitStack() as files:
        for path, info, frames in stacks:
            # ImageJ has no signed integers; floats hold the same values.
            dtype = frames[0].dtype.name if frames[0].dtype.kind == "u" else "float32"
            writer = files.enter_context(
                create_stack(path, info, dtype=dtype, overwrite=overwrite, provenance=provenance)
            )
            for time, channel in np.ndindex(info.times, info.channels):
                writer.write(frames[time][channel], channel, time)
        if kernels_path is not None and not _holds(kernels_path, kernels):
            unfinished = files.enter_context(atomic_path(kernels_path, overwrite, kind="simulation"))
            record = provenance_of(provenance)
            tifffile.imwrite(
                unfinished, kernels, photometric="minisblack", software=software_of(record), metadata=record
            )


def _holds(path: Path, kernels: Array) -> bool:
    """Release 0.2.0 wrote kernels without a provenance. They are never replaced, but a repeated run need not."""
    with suppress(Exception):
        if path.is_file():
            with tifffile.TiffFile(path) as file:
                return file.series[0].shape == kernels.shape and np.allclose(file.asarray(), kernels)
    return False
