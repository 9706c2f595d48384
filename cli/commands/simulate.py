"""`mmrestore simulate`: its options and nothing else."""

from pathlib import Path
from typing import Annotated, Any

from typer import Context

from cli.options import COLOUR_DEFAULTS, GAUSSIAN_DEFAULTS, Overwrite, everyday, group
from restore.simulation.microscope import BEAD_DIAMETER_UM, EVERYDAY, TWO_PHOTON_LASER_UM

_OUTPUT = Path("simulated.tif")
_EMISSION = f"{1000 * EVERYDAY.emission_um:g}nm, or {1000 * TWO_PHOTON_LASER_UM:g}nm"

_detector, _other_blurs = group("Detector"), group("In place of the optics")
_moving = group("Skew, colours and time")


def _optics(metavar: str, help: str, default: object, title: str = "Optics") -> Any:
    """Its default is only shown, so that an option that was typed can be told from one that was not."""
    return group(title)(metavar, f"{help}  [default: {default}]")


def _aberration(metavar: str, help: str, default: object) -> Any:
    return _optics(metavar, help, default, "Aberrations (root-mean-square errors of the wavefront)")


def _by_colour(key: str, metavar: str, help: str) -> Any:
    return _moving(metavar, f"{help} from one colour to the next.  [default: {COLOUR_DEFAULTS[key]}]")


def _gaussian(key: str, metavar: str, help: str) -> Any:
    return _other_blurs(metavar, f"Blur with a Gaussian {help}  [default: {GAUSSIAN_DEFAULTS[key]}]")


def command(
    context: Context,
    output: Annotated[Path, everyday("FILE", "The stack to write; - for standard output.", "-o", "--output")] = _OUTPUT,
    truth: Annotated[Path | None, everyday("FILE", "The true specimen; by default NAME_truth.tif beside it.")] = None,
    specimen: Annotated[
        str, everyday("KIND", "cell, filaments, mitochondria, nuclei, puncta, tissue or beads.")
    ] = "cell",
    shape: Annotated[str, everyday("Z,Y,X", "The stack's size in voxels.")] = "28,128,128",
    voxel_size: Annotated[str, everyday("Z,Y,X", "The voxel size in µm.")] = "0.25,0.1,0.1",
    beads: Annotated[bool, everyday(None, "Put beads, seen through the same optics, in channel 2.")] = True,
    seed: Annotated[int, everyday("N", "The same seed gives the same stack.")] = 0,
    kernels: Annotated[Path | None, everyday("FILE", "Also write the true PSF, as `restore --psf` takes it.")] = None,
    overwrite: Overwrite = False,
    modality: Annotated[
        str | None, _optics("NAME", "widefield, confocal, two-photon or light-sheet.", EVERYDAY.modality)
    ] = None,
    na: Annotated[float | None, _optics("NUMBER", "The objective's aperture.", EVERYDAY.numerical_aperture)] = None,
    wavelength: Annotated[
        str | None, _optics("NM", "The emission wavelength; for two-photon, the laser's.", _EMISSION)
    ] = None,
    excitation: Annotated[
        str | None,
        _optics(
            "NM",
            "The laser's wavelength. If only one of the two is given, the other follows it.",
            f"{1000 * EVERYDAY.excitation_um:g}nm",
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
    sheet_thickness: Annotated[str | None, _optics("UM", "A light sheet's FWHM.", EVERYDAY.sheet_thickness_um)] = None,
    depth_offset: Annotated[str | None, _optics("UM", "The depth of the first plane below the coverslip.", 0)] = None,
    bead_diameter: Annotated[str | None, _optics("UM", "The size of the beads.", BEAD_DIAMETER_UM)] = None,
    astigmatism: Annotated[
        str | None, _aberration("UM", "Stretches a bead's image above and below focus.", EVERYDAY.astigmatism_um)
    ] = None,
    astigmatism_angle: Annotated[
        float | None,
        _aberration(
            "DEGREES", "The direction of that stretch before the focus, from X towards Y.", EVERYDAY.astigmatism_degrees
        ),
    ] = None,
    coma: Annotated[str | None, _aberration("UM", "Gives a bead a flare to one side.", EVERYDAY.coma_um)] = None,
    coma_angle: Annotated[
        float | None, _aberration("DEGREES", "The direction of that flare, from X towards Y.", EVERYDAY.coma_degrees)
    ] = None,
    spherical: Annotated[
        str | None,
        _aberration(
            "UM",
            "Above 0 it adds to the spherical aberration of an oil lens in a watery sample.",
            EVERYDAY.spherical_um,
        ),
    ] = None,
    skew_angle: Annotated[
        float | None, _moving("DEG", "Scan a light sheet in water at this angle; Z is then the scan's step.")
    ] = None,
    skew_axis: Annotated[str | None, _moving("AXIS", "The tilted axis: x (the default) or y.")] = None,
    colours: Annotated[int, _moving("N", "Image the specimen in so many colours, each of a longer wavelength.")] = 1,
    chromatic_shift: Annotated[str | None, _by_colour("chromatic_shift", "Z,Y,X", "The shift in µm")] = None,
    magnification: Annotated[float | None, _by_colour("magnification", "FACTOR", "The magnification")] = None,
    rotation: Annotated[float | None, _by_colour("rotation", "DEGREES", "The rotation")] = None,
    frames: Annotated[int, _moving("N", "Record so many time points.")] = 1,
    drift: Annotated[str | None, _moving("Z,Y,X", "The specimen moves by so many µm from frame to frame.")] = None,
    bleaching: Annotated[
        float | None, _moving("SHARE", "The fraction of the intensity that is lost by the last time point.")
    ] = None,
    fwhm: Annotated[str | None, _gaussian("fwhm", "Z,Y,X", "of these widths at the first plane, in µm.")] = None,
    growth: Annotated[float | None, _gaussian("growth", "FACTOR", "this many times as wide at the last plane.")] = None,
    tilt: Annotated[float | None, _gaussian("tilt", "DEGREES", "that leans this far in X at the last plane.")] = None,
    psf: Annotated[Path | None, _other_blurs("FILE", "Blur with this PSF file or TIFF.")] = None,
    detector: Annotated[str, _detector("KIND", "camera, pmt, counting, 8-bit, signed or float.")] = "camera",
    photons: Annotated[
        float | None, _detector("N", "In the brightest voxel; by default what suits the detector.")
    ] = None,
) -> None:
    """Make a blurred, noisy stack and its truth, to try settings on.

    The truth is in the stack's units less the detector's offset, as a restoration is.
    It has no skew, chromatic shift, drift or bleaching.
    """
    from cli.simulating import run

    run(context.params)
