"""What `mmrestore simulate` does: make the blur that the options describe, image a specimen, and write the files."""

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

from cli.optics import OPTICS_KEYS, read_optics
from cli.options import COLOUR_DEFAULTS, GAUSSIAN_DEFAULTS
from cli.outputs import refuse_clashes
from cli.parsing import parse_length, parse_move, parse_shape, parse_triple, parse_wavelength
from cli.streams import is_stdout, writable
from psf import load_psf
from restore.arrays import Array
from restore.errors import InputError
from restore.settings import flag
from restore.simulation.acquisition import Acquisition, Series, acquire
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import BEAD_DIAMETER_UM, EVERYDAY, LIGHT_SHEET, TWO_PHOTON_LASER_UM, Microscope
from restore.simulation.optics import deepening_kernels
from restore.simulation.scene import BEADS, SceneOptions, simulate
from restore.stacks import StackInfo, create_stack
from restore.stacks.info import SHORTEST_TWO_PHOTON_UM
from restore.stacks.output.atomic import atomic_path, check_output, is_store
from restore.stacks.provenance import provenance_of, software_of
from restore.stacks.skew import given_skew

logger = logging.getLogger(__name__)

_ABERRATION_KEYS = ("astigmatism", "astigmatism_angle", "coma", "coma_angle", "spherical")
_DIFFRACTION_KEYS = (*OPTICS_KEYS, *_ABERRATION_KEYS, "depth_offset", "bead_diameter")
# Several copies of the specimen with its margins are held at once, some in double precision.
_BYTES_PER_VOXEL = 100
_WAVELENGTH_STEP = 1.13  # from one colour to the next, as from green to orange and on to red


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
    acquisition = _acquisition(params, wanted)
    stage = (
        wanted
        if acquisition.is_plain
        else replace(wanted, shape=acquisition.stage_shape, voxel_um=acquisition.upright_voxel_um)
    )
    _require_memory(params, stage.shape, acquisition)
    blurs, optics = [_blur(params, stage, colour) for colour in range(acquisition.colours)], {}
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


def _acquisition(params: Mapping[str, Any], wanted: SceneOptions) -> Acquisition:
    for needed, keys in (("colours", COLOUR_DEFAULTS), ("frames", ("drift", "bleaching"))):
        for key in (key for key in keys if params[key] is not None and params[needed] == 1):
            raise InputError(f"{flag(key)} has no effect without {flag(needed)}; give {flag(needed)} 2 or more")
    shift, magnification, rotation = (
        usual if params[key] is None else params[key] for key, usual in COLOUR_DEFAULTS.items()
    )
    is_skewed = params["skew_angle"] is not None or params["skew_axis"]
    if is_skewed and wanted.shape[0] == 1:
        raise InputError("one plane cannot be skewed; give --shape more planes")
    return Acquisition(
        shape=wanted.shape,
        voxel_um=wanted.voxel_um,
        skew=given_skew(None, params["skew_angle"], params["skew_axis"]) if is_skewed else None,
        colours=params["colours"],
        chromatic_shift_um=parse_move(shift, "--chromatic-shift"),
        magnification=magnification,
        rotation_deg=rotation,
        frames=params["frames"],
        drift_um=parse_move(params["drift"] or "0,0,0", "--drift"),
        bleaching=params["bleaching"] or 0.0,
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


def _blur(params: Mapping[str, Any], stage: SceneOptions, colour: int) -> Diffraction | Array:
    others = {key: params[key] for key in ("psf", *GAUSSIAN_DEFAULTS) if params[key] is not None}
    wider = _WAVELENGTH_STEP**colour
    if not others:
        first_depth_um, first = parse_length(params["depth_offset"], "--depth-offset") or 0.0, _microscope(params)
        microscope = replace(first, emission_um=wider * first.emission_um, excitation_um=wider * first.excitation_um)
        return Diffraction(microscope, stage.shape, stage.voxel_um, first_depth_um)
    if unused := [flag(key) for key in _DIFFRACTION_KEYS if params.get(key) is not None]:
        raise InputError(
            f"--{next(iter(others))} replaces the optics that {unused[0]} belongs to; leave out one of them"
        )
    if "psf" in others:
        if len(others) > 1:
            raise InputError(f"--{list(others)[1]} shapes a Gaussian, which --psf replaces; leave out one of them")
        kernels = load_psf(Path(others["psf"])).kernels(stage.shape, stage.voxel_um)
    else:
        fwhm, growth, tilt = (GAUSSIAN_DEFAULTS | others).values()
        z, y, x = (wider * width for width in parse_triple(fwhm, "--fwhm"))
        kernels = deepening_kernels(stage.shape[0], stage.voxel_um, (z, y, x), growth, tilt)
    # A skewed stack's planes are no depths.
    return kernels[:1] if params["skew_angle"] else kernels


def _microscope(params: Mapping[str, Any]) -> Microscope:
    """The everyday microscope, with whatever was typed in place of its own."""
    optics = read_optics({**params, "wavelength": None, "excitation": None})
    usual = LIGHT_SHEET if params["skew_angle"] else EVERYDAY
    modality = optics.modality or usual.modality
    if optics.sheet_thickness_um and modality != "light-sheet":
        raise InputError(
            f"--sheet-thickness has no meaning for {modality}; leave it out, or give --modality light-sheet"
        )
    if optics.pinhole_au is not None and modality != "confocal":
        raise InputError(f"--pinhole has no meaning for {modality}; leave it out, or give --modality confocal")
    emission_um, laser_um = (parse_wavelength(params[key], f"--{key}") for key in ("wavelength", "excitation"))
    stokes_ratio = EVERYDAY.emission_um / EVERYDAY.excitation_um
    if modality == "two-photon":
        laser_um = laser_um or emission_um or TWO_PHOTON_LASER_UM
        if laser_um < SHORTEST_TWO_PHOTON_UM:
            raise InputError(f"{1000 * laser_um:g}nm is no two-photon laser; give one such as --excitation 920nm")
    elif emission_um and not laser_um:
        laser_um = emission_um / stokes_ratio
    elif laser_um and not emission_um:
        emission_um = laser_um * stokes_ratio
    typed: dict[str, Any] = {
        "modality": modality,
        "numerical_aperture": optics.numerical_aperture,
        "immersion_index": optics.immersion_index,
        "sample_index": optics.sample_index,
        "pinhole_au": optics.pinhole_au,
        "sheet_thickness_um": optics.sheet_thickness_um,
        "emission_um": emission_um,
        "excitation_um": laser_um,
        **{f"{key}_um": parse_length(params[key], f"--{key}") for key in ("astigmatism", "coma", "spherical")},
        **{f"{key}_degrees": params[f"{key}_angle"] for key in ("astigmatism", "coma")},
    }
    microscope = replace(usual, **{name: value for name, value in typed.items() if value is not None})
    if params["skew_angle"] and microscope.sample_index != microscope.immersion_index:
        raise InputError(
            "a skewed stack is simulated with one PSF at all depths; give the sample the immersion's index"
        )
    return microscope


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
