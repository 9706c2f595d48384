"""`psf-fit`: its options and nothing else."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context

from cli import optics
from cli.options import Axes, Overwrite, Series, SkewAngle, SkewAxis, VoxelSize, ZOrder, everyday, group
from cli.parsing import parse_length, parse_triple

EPILOG = "The optics are optional: they guide the fit of a widefield PSF, and the check of the microscope needs them."

_more = group("More on the fit")
_check = group("The check of the microscope")


def command(
    context: Context,
    beads: Annotated[
        list[Path], Argument(metavar="BEADS...", help="Bead stacks, a folder of planes, or - for standard input.")
    ],
    output: Annotated[
        Path, everyday("FILE", "The PSF file; standard output by default.", "--output", "-o", show_default=False)
    ] = Path("-"),
    channel: Annotated[
        list[str] | None, everyday("C", "A channel of beads, from 1 or by name; repeatable. By default all.")
    ] = None,
    bead_diameter: Annotated[str, everyday("UM", "Take the beads' own size out of the PSF.")] = "0",
    voxel_size: VoxelSize = None,
    report: Annotated[
        Path | None, everyday("FILE.html", "Write the check, with pictures and plots, as a page.")
    ] = None,
    table: Annotated[
        Path | None, everyday("FILE.csv", "Write each bead's place and widths, or why it was left out.")
    ] = None,
    overwrite: Overwrite = False,
    model: Annotated[
        str,
        _more(
            "NAME",
            "gaussian; detailed, with halo and rings; pupil, for widefield; auto, the best of these; "
            "or measured, a plain average.",
        ),
    ] = "auto",
    kernels: Annotated[
        Path | None, _more("FILE.tif", "Write each plane's PSF as an image, in the beads' voxels.")
    ] = None,
    depth_offset: Annotated[
        list[str] | None, _more("UM", "The depth of the shallowest plane: once, or for each stack.")
    ] = None,
    max_ratio_xy: Annotated[float, _check("RATIO", "The limit for the lateral FWHM over its theory.")] = 1.5,
    max_ratio_z: Annotated[float, _check("RATIO", "The limit for the axial FWHM over its theory.")] = 2.0,
    max_width_spread: Annotated[
        float, _check("RATIO", "The limit for the FWHM in the field's worst part over that in its best.")
    ] = 1.5,
    min_uniformity: Annotated[
        float, _check("PERCENT", "The limit for the beads' light in the field's dimmest part, against its brightest.")
    ] = 50,
    max_shift_ratio: Annotated[float, _check("RATIO", "The limit for a chromatic shift over the resolution.")] = 1.0,
    date: Annotated[
        str | None, _check("YYYY-MM-DD", "When the beads were recorded, in place of the file's date.")
    ] = None,
    lens: Annotated[str | None, _check("NAME", "The lens, in place of the file's; the trend groups by it.")] = None,
    series: Series = None,
    axes: Axes = None,
    z_order: ZOrder = None,
    skew_angle: SkewAngle = None,
    skew_axis: SkewAxis = None,
    na: optics.Na = None,
    wavelength: optics.Wavelengths = None,
    excitation: optics.Excitations = None,
    modality: optics.Modality = None,
    immersion_index: optics.ImmersionIndex = None,
    sample_index: optics.SampleIndex = None,
    pinhole: optics.Pinhole = None,
    pinhole_spacing: optics.PinholeSpacing = None,
    sheet_thickness: optics.SheetThickness = None,
) -> None:
    """Measure the PSF on beads, and check the microscope.

    \b
      psf-fit beads.tif -o psf.json --report psf.html
      psf-fit beads.tif | restore stack.tif --psf -
    """
    voxel_um = parse_triple(voxel_size, "--voxel-size")
    diameter_um = parse_length(bead_diameter, "--bead-diameter")
    offsets_um = [parse_length(text, "--depth-offset") for text in depth_offset or ["0"]]

    from cli.microscope_check import typed_date
    from cli.psf_fitting import FitRequest, run
    from psf.beads.check.record import Limits

    run(
        FitRequest(
            inputs=beads,
            channels=channel or (),
            voxel_um=voxel_um,
            axes=axes,
            series=series,
            z_order=z_order and z_order.strip().casefold(),
            skew_angle=skew_angle,
            skew_axis=skew_axis,
            depth_offsets_um=offsets_um,
            bead_diameter_um=diameter_um,
            model=model.casefold(),
            optics=optics.optics_by_channel(context.params),
            limits=Limits(
                max_ratio_xy=max_ratio_xy,
                max_ratio_z=max_ratio_z,
                max_width_spread=max_width_spread,
                min_uniformity=min_uniformity,
                max_shift_ratio=max_shift_ratio,
            ),
            date=typed_date(date),
            lens=lens,
            output=output,
            table=table,
            report=report,
            kernels=kernels,
            overwrite=overwrite,
        )
    )
