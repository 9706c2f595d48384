"""`mmrestore simulate`: a stack whose truth is known."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from cli.optics import OPTICS_KEYS, read_optics
from cli.options import Overwrite
from cli.parsing import parse_length, parse_shape, parse_triple, parse_wavelength
from cli.streams import is_stdout, writable
from restore.errors import InputError
from restore.simulation.microscope import EVERYDAY, Microscope

if TYPE_CHECKING:
    from restore.arrays import Array
    from restore.simulation.diffraction import Diffraction
    from restore.simulation.scene import Scene, SceneOptions

_OPTICS, _OTHER_BLURS, _DETECTOR = "Optics", "In place of the optics", "Detector"
_ABERRATION_KEYS = ("astigmatism", "astigmatism_angle", "coma", "coma_angle", "spherical")
# Spinning disks and light sheets are not simulated.
_OPTICS_KEYS = tuple(key for key in OPTICS_KEYS if key not in ("pinhole_spacing", "sheet_thickness"))
_DIFFRACTION_KEYS = (*_OPTICS_KEYS, *_ABERRATION_KEYS, "depth_offset", "bead_diameter")
_GAUSSIAN_DEFAULTS: dict[str, Any] = {"fwhm": "0.9,0.3,0.3", "growth": 1.5, "tilt": 6.0}
_BEAD_DIAMETER_UM, _TWO_PHOTON_LASER_UM = 0.1, 0.92
# Several copies of the specimen with its margins are held at once, some in double precision.
_BYTES_PER_VOXEL = 100


def _optics(metavar: str, help: str, default: object) -> Any:
    """Its default is only shown, so that an option that was typed can be told from one that was not."""
    return Option(metavar=metavar, help=f"{help}  [default: {default}]", rich_help_panel=_OPTICS)


def _gaussian(key: str, metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=f"{help}  [default: {_GAUSSIAN_DEFAULTS[key]}]", rich_help_panel=_OTHER_BLURS)


def command(
    context: Context,
    output: Annotated[Path, Option("-o", "--output", help="The stack to write; - for standard output.")] = Path(
        "simulated.tif"
    ),
    truth: Annotated[
        Path | None, Option(help="Where the true specimen goes; by default NAME_truth.tif beside the stack.")
    ] = None,
    specimen: Annotated[
        str, Option(metavar="KIND", help="cell, filaments, mitochondria, nuclei, puncta (sparse) or tissue (dense).")
    ] = "cell",
    shape: Annotated[str, Option(metavar="Z,Y,X", help="The stack's size in voxels.")] = "28,128,128",
    voxel_size: Annotated[str, Option(metavar="Z,Y,X", help="The voxel size in µm.")] = "0.25,0.1,0.1",
    beads: Annotated[bool, Option(help="Put beads, seen through the same optics, in channel 2.")] = True,
    seed: Annotated[int, Option(help="The same seed gives the same stack.")] = 0,
    overwrite: Overwrite = False,
    kernels: Annotated[Path | None, Option(help="Also write the true kernels, as `restore --psf` takes them.")] = None,
    modality: Annotated[str | None, _optics("NAME", "widefield, confocal or two-photon.", EVERYDAY.modality)] = None,
    na: Annotated[
        float | None, _optics("NUMBER", "The objective's numerical aperture.", EVERYDAY.numerical_aperture)
    ] = None,
    wavelength: Annotated[
        str | None,
        _optics(
            "NM",
            "The emission; for two-photon, the laser.",
            f"{1000 * EVERYDAY.emission_um:g}nm, or {1000 * _TWO_PHOTON_LASER_UM:g}nm",
        ),
    ] = None,
    excitation: Annotated[
        str | None,
        _optics(
            "NM", "The laser. Given alone, either wavelength moves the other.", f"{1000 * EVERYDAY.excitation_um:g}nm"
        ),
    ] = None,
    immersion_index: Annotated[
        str | None,
        _optics("N", "A refractive index, or air, water, silicone, glycerol or oil.", EVERYDAY.immersion_index),
    ] = None,
    sample_index: Annotated[
        str | None, _optics("N", "The same for the sample; a mismatch blurs more with depth.", EVERYDAY.sample_index)
    ] = None,
    pinhole: Annotated[float | None, _optics("AU", "The confocal pinhole in Airy units.", EVERYDAY.pinhole_au)] = None,
    depth_offset: Annotated[str | None, _optics("UM", "The depth of the first plane below the coverslip.", 0)] = None,
    astigmatism: Annotated[
        str | None, _optics("UM", "Its root-mean-square error of the wavefront.", EVERYDAY.astigmatism_um)
    ] = None,
    astigmatism_angle: Annotated[
        float | None,
        _optics(
            "DEGREES", "The way a bead is drawn out before its focus, from X towards Y.", EVERYDAY.astigmatism_degrees
        ),
    ] = None,
    coma: Annotated[str | None, _optics("UM", "Its root-mean-square error of the wavefront.", EVERYDAY.coma_um)] = None,
    coma_angle: Annotated[
        float | None, _optics("DEGREES", "The way its flare points, from X towards Y.", EVERYDAY.coma_degrees)
    ] = None,
    spherical: Annotated[
        str | None,
        _optics(
            "UM", "The same for spherical aberration; above 0 it adds to that of oil into water.", EVERYDAY.spherical_um
        ),
    ] = None,
    bead_diameter: Annotated[str | None, _optics("UM", "The size of the beads.", _BEAD_DIAMETER_UM)] = None,
    fwhm: Annotated[
        str | None, _gaussian("fwhm", "Z,Y,X", "Blur with a Gaussian of these widths at the first plane, in µm.")
    ] = None,
    growth: Annotated[
        float | None, _gaussian("growth", "FACTOR", "Blur with a Gaussian this many times as wide at the last plane.")
    ] = None,
    tilt: Annotated[
        float | None,
        _gaussian("tilt", "DEGREES", "Blur with a Gaussian that leans this far along X at the last plane."),
    ] = None,
    psf: Annotated[Path | None, Option(help="Blur with this PSF file or TIFF.", rich_help_panel=_OTHER_BLURS)] = None,
    detector: Annotated[
        str, Option(metavar="KIND", help="camera, pmt, counting, 8-bit, signed or float.", rich_help_panel=_DETECTOR)
    ] = "camera",
    photons: Annotated[
        float | None,
        Option(help="Photons in the brightest voxel; by default what suits the detector.", rich_help_panel=_DETECTOR),
    ] = None,
) -> None:
    """Make a blurred, noisy stack and its truth, to try settings on.

    The truth is in the stack's units less the detector's offset, as a restoration is.
    """
    import logging
    import math

    import psutil

    from restore.simulation.diffraction import Diffraction
    from restore.simulation.scene import SceneOptions, simulate
    from restore.stacks.output.atomic import check_output

    recipe = SceneOptions(
        shape=parse_shape(shape, "--shape"),
        voxel_um=parse_triple(voxel_size, "--voxel-size"),
        specimen=specimen.lower(),
        detector=detector.lower(),
        photons=photons,
        beads=beads,
        seed=seed,
    )
    if any(map(is_stdout, (truth, kernels))) or (is_stdout(output) and truth is None):
        raise InputError("only the stack can go to standard output; give the others names, as with --truth FILE")
    truth = truth or _beside(output)
    targets = [path for path in (output, truth, kernels) if path is not None and not is_stdout(path)]
    if len({path.resolve() for path in targets}) < len(targets):
        raise InputError("two of -o, --truth and --kernels name the same file; give each its own")
    for path in targets:
        check_output(path, overwrite, [psf] if psf else [])
    diameter_um = _BEAD_DIAMETER_UM if bead_diameter is None else parse_length(bead_diameter, "--bead-diameter")
    blur, optics = _blur(context.params, recipe), {}
    if isinstance(blur, Diffraction):
        sizes = [2 * radius + 1 for radius in blur.radii]
        optics = asdict(blur.microscope) | {"first_depth_um": blur.first_depth_um, "bead_diameter_um": diameter_um}
    else:
        sizes = list(blur.shape[1:])
    needed = _BYTES_PER_VOXEL * math.prod(side + size for side, size in zip(recipe.shape, sizes, strict=True))
    if needed > psutil.virtual_memory().available:
        raise InputError(f"--shape {shape} needs about {needed / 1e9:.1f} GB of memory; give a smaller one")

    with writable(output) as stack_file:
        _write(simulate(recipe, blur, diameter_um), recipe, optics, stack_file, truth, kernels, overwrite)
    sensor = recipe.sensor
    logging.getLogger(__name__).info(
        f"wrote {', '.join(map(str, targets))}; the detector has offset {sensor.offset:g}, "
        f"gain {sensor.gain:g} and read noise {sensor.read_noise:g}"
    )


def _blur(params: Mapping[str, Any], recipe: "SceneOptions") -> "Diffraction | Array":
    from psf import load_psf
    from restore.simulation.diffraction import Diffraction
    from restore.simulation.optics import deepening_kernels

    others = {key: params[key] for key in ("psf", *_GAUSSIAN_DEFAULTS) if params[key] is not None}
    if not others:
        first_depth_um = parse_length(params["depth_offset"], "--depth-offset") or 0.0
        return Diffraction(_microscope(params), recipe.shape, recipe.voxel_um, first_depth_um)
    if unused := [f"--{key.replace('_', '-')}" for key in _DIFFRACTION_KEYS if params[key] is not None]:
        raise InputError(
            f"--{next(iter(others))} replaces the optics that {unused[0]} belongs to; leave out one of them"
        )
    if "psf" in others:
        return load_psf(Path(others["psf"])).kernels(recipe.shape, recipe.voxel_um)
    fwhm, growth, tilt = (_GAUSSIAN_DEFAULTS | others).values()
    return deepening_kernels(recipe.shape[0], recipe.voxel_um, parse_triple(fwhm, "--fwhm"), growth, tilt)


def _microscope(params: Mapping[str, Any]) -> Microscope:
    """The everyday microscope, with whatever was typed in place of its own."""
    from restore.stacks.info import SHORTEST_TWO_PHOTON_UM

    optics = read_optics({**params, "wavelength": None, "excitation": None})
    modality = optics.modality or EVERYDAY.modality
    if optics.pinhole_au is not None and modality != "confocal":
        raise InputError(f"--pinhole has no meaning for {modality}; leave it out, or give --modality confocal")
    emission_um, laser_um = (parse_wavelength(params[key], f"--{key}") for key in ("wavelength", "excitation"))
    stokes_ratio = EVERYDAY.emission_um / EVERYDAY.excitation_um
    if modality == "two-photon":
        laser_um = laser_um or emission_um or _TWO_PHOTON_LASER_UM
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
    scene: "Scene",
    recipe: "SceneOptions",
    optics: dict[str, Any],
    output: Path,
    truth: Path,
    kernels: Path | None,
    overwrite: bool,
) -> None:
    """Write every file or none."""
    from contextlib import ExitStack

    import tifffile

    from restore.stacks import StackInfo, create_stack
    from restore.stacks.output.atomic import atomic_path

    with ExitStack() as files:
        for path, channels in ((output, scene.channels), (truth, [scene.truth])):
            names = (recipe.specimen, "beads")[: len(channels)]
            info = StackInfo(shape=recipe.shape, channels=len(names), voxel_um=recipe.voxel_um, channel_names=names)
            provenance = {"simulated": asdict(recipe) | optics}
            # ImageJ has no signed integers; floats hold the same values.
            dtype = channels[0].dtype.name if channels[0].dtype.kind == "u" else "float32"
            stack = create_stack(path, info, dtype=dtype, overwrite=overwrite, provenance=provenance)
            writer = files.enter_context(stack)
            for index, volume in enumerate(channels):
                writer.write(volume, index)
        if kernels is not None:
            unfinished = files.enter_context(atomic_path(kernels, overwrite))
            tifffile.imwrite(unfinished, scene.kernels, photometric="minisblack")
