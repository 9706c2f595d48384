"""Read the microscope, and how it records, from the options of `mmrestore simulate`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cli.optics import OPTICS_KEYS, read_optics
from cli.options import COLOUR_DEFAULTS, GAUSSIAN_DEFAULTS
from cli.parsing import parse_length, parse_move, parse_triple, parse_wavelength
from psf import load_psf
from restore.arrays import Array
from restore.errors import InputError
from restore.settings import flag
from restore.simulation.acquisition import Acquisition
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import EVERYDAY, LIGHT_SHEET, TWO_PHOTON_LASER_UM, Microscope
from restore.simulation.optics import deepening_kernels
from restore.simulation.scene import SceneOptions
from restore.stacks.info import SHORTEST_TWO_PHOTON_UM
from restore.stacks.skew import given_skew

_ABERRATION_KEYS = ("astigmatism", "astigmatism_angle", "coma", "coma_angle", "spherical")
_DIFFRACTION_KEYS = (*OPTICS_KEYS, *_ABERRATION_KEYS, "depth_offset", "bead_diameter")
_WAVELENGTH_STEP = 1.13  # from one colour to the next, as from green to orange and on to red


def read_acquisition(params: Mapping[str, Any], wanted: SceneOptions) -> Acquisition:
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


def read_blur(params: Mapping[str, Any], stage: SceneOptions, colour: int) -> Diffraction | Array:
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
    """Give the everyday microscope, with whatever was typed in place of its own."""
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
            "a skewed stack is simulated with one PSF at all depths; make --sample-index equal to --immersion-index"
        )
    return microscope
