"""`restore`: its options and nothing else. An option named like a field of Settings or Recipe fills that field."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit

from cli import optics
from cli.options import Axes, Overwrite, Series, SkewAngle, SkewAxis, VoxelSize, ZOrder, everyday, group
from cli.restoring.recipe import Recipe
from restore.settings import Settings

EPILOG = """Lengths are µm. Channels count from 1, or go by name. Give --psf, --fwhm, --wavelength or --excitation
once, once for each restored channel, or by channel: --psf GFP=green.json."""

_alike = group("Treating stacks alike")
_part = group("A preview")
_finish = group("Skew, colours, drift and bleaching")
_psf = group("More on the PSF")
_detector = group("Detector (estimated from the stack unless given)")
_solver = group("Solver")
_published = group("The published objective")
_tuning = group("For some backends (see `mmrestore backends`)")
_large = group("Large stacks")
_records = group("Outputs and batches")


def _load_settings(context: Context, path: Path | None) -> Path | None:
    if path is not None and not context.resilient_parsing:
        from cli.restoring.settings_file import read_settings

        context.default_map = read_settings(path)
    return path


def command(
    context: Context,
    stacks: Annotated[
        list[Path] | None, Argument(metavar="STACK...", help="Files, folders, or - for standard input.", readable=False)
    ] = None,
    output: Annotated[
        str | None,
        everyday("PATH", "A file, a folder/ or -; by default NAME_restored.tif beside the input.", "--output", "-o"),
    ] = None,
    bead_channel: Annotated[str | None, everyday("C", "Measure the PSF on the beads in this channel.")] = None,
    psf: Annotated[list[str] | None, everyday("FILE", "A PSF from psf-fit, or an image of beads or of a PSF.")] = None,
    fwhm: Annotated[list[str] | None, everyday("Z,Y,X", "A Gaussian PSF of these widths, in µm.")] = None,
    channel: Annotated[
        list[str] | None, everyday("C", "Restore only this channel, by number or name; repeatable.")
    ] = None,
    strength: Annotated[
        list[float] | None,
        everyday("S", "A factor on the automatic smoothing (regularisation): above 1 is smoother. Repeatable."),
    ] = None,
    voxel_size: VoxelSize = None,
    report: Annotated[Path | None, everyday("FILE.html", "Write a page with pictures, resolution and methods.")] = None,
    overwrite: Overwrite = False,
    calibration: Annotated[
        str | None, _alike("FILE", "Take the PSF, the detector and the smoothing from this file, and estimate nothing.")
    ] = None,
    save_calibration: Annotated[
        Path | None, _alike("FILE", "Save the PSF, the detector's figures and the smoothing, for --calibration.")
    ] = None,
    calibrate: Annotated[
        str | None,
        _alike("HOW", "together (the default): stacks recorded with the same settings share one calibration; or each."),
    ] = None,
    region: Annotated[
        str | None, _part("Z,Y,X", "Restore only these planes, rows and columns, from 1: 5-20,101-356,101-356.")
    ] = None,
    time: Annotated[str | None, _part("FIRST-LAST", "Restore only these time points, from 1.")] = None,
    series: Series = None,
    axes: Axes = None,
    z_order: ZOrder = None,
    skew_angle: SkewAngle = None,
    skew_axis: SkewAxis = None,
    deskew: Annotated[
        str | None,
        _finish("FRAME", "Deskew into the coordinates of the coverslip (the default) or the objective, or none."),
    ] = None,
    align_channels: Annotated[
        bool,
        _finish(None, "Undo the chromatic shift, if the PSF file has one.", "--align-channels/--no-align-channels"),
    ] = Settings.align_channels,
    psf_channel: Annotated[
        list[str] | None,
        _finish("C", "Which channel of the PSF file to use, if names and wavelengths do not settle it."),
    ] = None,
    correct_drift: Annotated[
        bool, _finish(None, "Register every time point to the first.", "--correct-drift/--keep-drift")
    ] = Settings.correct_drift,
    drift_channel: Annotated[
        str | None, _finish("C", "The channel in which drift is measured; by default the one that changes least.")
    ] = None,
    correct_bleaching: Annotated[
        bool,
        _finish(
            None,
            "Divide each time point by a bleaching curve fitted to the series.",
            "--correct-bleaching/--keep-bleaching",
        ),
    ] = Settings.correct_bleaching,
    bead_diameter: Annotated[
        str | None, _psf("UM", "With beads: their diameter, so that it does not widen the PSF.")
    ] = None,
    model: Annotated[
        str | None, _psf("NAME", "With beads: auto (the default), gaussian, detailed, pupil or measured; see psf-fit.")
    ] = None,
    trust_psf: Annotated[
        bool,
        _psf(
            None,
            "Use the PSF unchanged, or let it be corrected where it does not match the stack.",
            "--trust-psf/--check-psf",
        ),
    ] = Settings.trust_psf,
    save_psf: Annotated[
        Path | None, _psf("FILE", "Save the PSF as it was used; given to --psf, it is not corrected again.")
    ] = None,
    depth_offset: Annotated[
        str | None,
        _psf(
            "UM",
            "How far the shallowest plane lies below the coverslip, or below the beads' first plane; 0 by default.",
        ),
    ] = None,
    field_offset: Annotated[
        str | None,
        _psf("Y,X", "Where the stack's first pixel lies in the beads' field, in µm, if the PSF varies over it."),
    ] = None,
    na: optics.Na = None,
    wavelength: optics.Wavelengths = None,
    excitation: optics.Excitations = None,
    modality: optics.Modality = None,
    immersion_index: optics.ImmersionIndex = None,
    sample_index: optics.SampleIndex = None,
    pinhole: optics.Pinhole = None,
    pinhole_spacing: optics.PinholeSpacing = None,
    sheet_thickness: optics.SheetThickness = None,
    dtype: Annotated[
        str,
        _records("TYPE", "The result's pixel type: float32, uint16 or uint8. Integers are rounded, never rescaled."),
    ] = Recipe.dtype,
    summary: Annotated[Path | None, _records("FILE", "Write the settings and statistics as JSON.")] = None,
    settings_file: Annotated[
        Path | None,
        _records(
            "FILE",
            "Take options from a summary or a TOML file; those given beside it win.",
            "--settings",
            callback=_load_settings,
            is_eager=True,
        ),
    ] = None,
    skip_existing: Annotated[
        bool, _records(None, "Leave finished outputs alone, to resume a batch.", "--skip-existing")
    ] = False,
    strict: Annotated[
        bool,
        _records(None, "Exit with 1 if a check warns that a result may be wrong; it is still written.", "--strict"),
    ] = False,
    dry_run: Annotated[
        bool, _records(None, "Print the plan, with its memory and time, and stop.", "--dry-run")
    ] = False,
    memory: Annotated[
        str | None,
        _large(
            "SIZE",
            "The most memory to use, such as 4GB; larger stacks are cut into tiles. By default what is available.",
        ),
    ] = None,
    device: Annotated[
        str, _large("NAME", "auto, cpu, cuda (NVIDIA) or mps (Apple); auto uses a graphics card where that is faster.")
    ] = Settings.device,
    scheduler: Annotated[
        str | None, _large("ADDRESS", "Work on a Dask cluster: its address or scheduler file.")
    ] = None,
    offset: Annotated[float | None, _detector("COUNTS", "The value recorded in the dark.")] = None,
    gain: Annotated[float | None, _detector("COUNTS", "Counts per photon.")] = None,
    read_noise: Annotated[float | None, _detector("COUNTS", "The noise in the dark, as a standard deviation.")] = None,
    backend: Annotated[str, _solver("NAME", "The algorithm; `mmrestore backends` lists them.")] = Settings.backend,
    workers: Annotated[int | None, _solver("N", "Threads or processes; by default the cores this job may use.")] = None,
    tol: Annotated[
        float | None, _solver("T", "Stop when an iteration changes the image by less than this fraction.")
    ] = None,
    max_iterations: Annotated[int | None, _solver("N", "Stop after this many iterations at the latest.")] = None,
    penalty: Annotated[
        str | None, _solver("NAME", "The kind of regularisation; `mmrestore backends` lists them.")
    ] = None,
    variant: Annotated[str | None, _tuning("NAME", "A form of the backend's algorithm, such as `published`.")] = None,
    subspace: Annotated[
        int | None, _tuning("N", "Past steps that a step may combine; 0 is the gradient alone.")
    ] = None,
    block_rule: Annotated[str | None, _tuning("NAME", "The order in which blocks are visited.")] = None,
    block_planes: Annotated[int | None, _tuning("N", "Planes in a block or batch.")] = None,
    max_delay: Annotated[int | None, _tuning("N", "The most steps that may finish while one is under way.")] = None,
    inner_steps: Annotated[int | None, _tuning("N", "Inner iterations in each step.")] = None,
    seed: Annotated[int, _tuning("N", "The seed of backends that draw at random.")] = Settings.seed,
    objective: Annotated[
        str, _published("NAME", "What is minimised: default, or published for equation 5.78 of Fest's thesis.")
    ] = Settings.objective,
    lambda_: Annotated[float, _published("W", "Weight of the penalty in Y and X.", "--lambda")] = Settings.lambda_,
    delta: Annotated[float, _published("D", "Smoothing of that penalty at zero.")] = Settings.delta,
    kappa: Annotated[float, _published("W", "Weight of the penalty in Z.")] = Settings.kappa,
    eta: Annotated[float, _published("W", "Weight of the distance to the bounds.")] = Settings.eta,
    bounds: Annotated[str | None, _published("LO,HI", "The range that intensities should keep to.")] = None,
) -> None:
    """Restore (deconvolve) 3D microscopy stacks.

    \b
      restore cells.czi
      restore stack.tif --bead-channel 2 -o restored.tif
      restore day1/*.tif --psf psf.json -o restored/

    Without --bead-channel, --psf or --fwhm, the file's optics give the PSF.
    """
    from cli.restoring.request import request_of

    request = request_of(context)

    from cli.restoring.run import run

    raise Exit(run(request))
