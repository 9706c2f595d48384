"""What `mmrestore simulate` does: make the blur that the options describe, image a specimen, and write the files."""

import logging
import math
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tifffile

from cli.optics import OPTICS_KEYS, read_optics
from cli.options import GAUSSIAN_DEFAULTS
from cli.outputs import refuse_clashes
from cli.parsing import parse_length, parse_shape, parse_triple, parse_wavelength
from cli.streams import is_stdout, writable
from psf import load_psf
from restore.arrays import Array
from restore.errors import InputError
from restore.settings import flag
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import BEAD_DIAMETER_UM, EVERYDAY, TWO_PHOTON_LASER_UM, Microscope
from restore.simulation.optics import deepening_kernels
from restore.simulation.scene import Scene, SceneOptions, simulate
from restore.stacks import StackInfo, create_stack
from restore.stacks.info import SHORTEST_TWO_PHOTON_UM
from restore.stacks.output.atomic import atomic_path, check_output, is_store
from restore.stacks.provenance import provenance_of, software_of

logger = logging.getLogger(__name__)

_ABERRATION_KEYS = ("astigmatism", "astigmatism_angle", "coma", "coma_angle", "spherical")
_DIFFRACTION_KEYS = (*OPTICS_KEYS, *_ABERRATION_KEYS, "depth_offset", "bead_diameter")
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
    if typed_um is not None and not wanted.beads:
        raise InputError("--bead-diameter has no effect with --no-beads; leave out one of them")
    diameter_um = BEAD_DIAMETER_UM if typed_um is None else typed_um
    blur, optics = _blur(params, wanted), {}
    if isinstance(blur, Diffraction):
        sizes = [2 * radius + 1 for radius in blur.radii]
        optics = asdict(blur.microscope) | {"first_depth_um": blur.first_depth_um, "bead_diameter_um": diameter_um}
    else:
        sizes = list(blur.shape[1:])
    needed = _BYTES_PER_VOXEL * math.prod(side + size for side, size in zip(wanted.shape, sizes, strict=True))
    if needed > psutil.virtual_memory().available:
        raise InputError(f"--shape {params['shape']} needs about {needed / 1e9:.1f} GB of memory; give a smaller one")

    with writable(output) as stack_file:
        _write(simulate(wanted, blur, diameter_um), wanted, optics, stack_file, truth, kernels, overwrite)
    sensor, written = wanted.sensor, (str(path) for path in outputs.values() if path and not is_stdout(path))
    logger.info(
        f"wrote {', '.join(written)}; the detector has offset {sensor.offset:g}, "
        f"gain {sensor.gain:g} and read noise {sensor.read_noise:g}"
    )


def _blur(params: Mapping[str, Any], wanted: SceneOptions) -> Diffraction | Array:
    others = {key: params[key] for key in ("psf", *GAUSSIAN_DEFAULTS) if params[key] is not None}
    if not others:
        first_depth_um = parse_length(params["depth_offset"], "--depth-offset") or 0.0
        return Diffraction(_microscope(params), wanted.shape, wanted.voxel_um, first_depth_um)
    if unused := [flag(key) for key in _DIFFRACTION_KEYS if params.get(key) is not None]:
        raise InputError(
            f"--{next(iter(others))} replaces the optics that {unused[0]} belongs to; leave out one of them"
        )
    if "psf" in others:
        if len(others) > 1:
            raise InputError(f"--{list(others)[1]} shapes a Gaussian, which --psf replaces; leave out one of them")
        return load_psf(Path(others["psf"])).kernels(wanted.shape, wanted.voxel_um)
    fwhm, growth, tilt = (GAUSSIAN_DEFAULTS | others).values()
    return deepening_kernels(wanted.shape[0], wanted.voxel_um, parse_triple(fwhm, "--fwhm"), growth, tilt)


def _microscope(params: Mapping[str, Any]) -> Microscope:
    """The everyday microscope, with whatever was typed in place of its own."""
    optics = read_optics({**params, "wavelength": None, "excitation": None})
    modality = optics.modality or EVERYDAY.modality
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
        "emission_um": emission_um,
        "excitation_um": laser_um,
        **{f"{key}_um": parse_length(params[key], f"--{key}") for key in ("astigmatism", "coma", "spherical")},
        **{f"{key}_degrees": params[f"{key}_angle"] for key in ("astigmatism", "coma")},
    }
    return replace(EVERYDAY, **{name: value for name, value in typed.items() if value is not None})


def _beside(output: Path) -> Path:
    suffix = "".join(output.suffixes[-2:]) if output.stem.lower().endswith(".ome") else output.suffix
    return output.parent / f"{output.name.removesuffix(suffix)}_truth{suffix}"


def _write(
    scene: Scene,
    wanted: SceneOptions,
    optics: dict[str, Any],
    output: Path,
    truth: Path,
    kernels: Path | None,
    overwrite: bool,
) -> None:
    """Write every file or none."""
    provenance = {"simulated": asdict(wanted) | optics}
    with ExitStack() as files:
        for path, channels in ((output, scene.channels), (truth, [scene.truth])):
            names = (wanted.specimen, "beads")[: len(channels)]
            info = StackInfo(shape=wanted.shape, channels=len(names), voxel_um=wanted.voxel_um, channel_names=names)
            # ImageJ has no signed integers; floats hold the same values.
            dtype = channels[0].dtype.name if channels[0].dtype.kind == "u" else "float32"
            stack = create_stack(path, info, dtype=dtype, overwrite=overwrite, provenance=provenance)
            writer = files.enter_context(stack)
            for index, volume in enumerate(channels):
                writer.write(volume, index)
        if kernels is not None and not _holds(kernels, scene.kernels):
            unfinished = files.enter_context(atomic_path(kernels, overwrite, kind="simulation"))
            record = provenance_of(provenance)
            tifffile.imwrite(
                unfinished, scene.kernels, photometric="minisblack", software=software_of(record), metadata=record
            )


def _holds(path: Path, kernels: Array) -> bool:
    """Release 0.2.0 wrote kernels without a provenance. They are never replaced, but a repeated run need not."""
    with suppress(Exception):
        if path.is_file():
            with tifffile.TiffFile(path) as file:
                return file.series[0].shape == kernels.shape and np.allclose(file.asarray(), kernels)
    return False
