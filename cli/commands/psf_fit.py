"""`psf-fit`: its options and nothing else."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from cli.optics import (
    Excitations,
    ImmersionIndex,
    Modality,
    Na,
    Pinhole,
    PinholeSpacing,
    SampleIndex,
    SheetThickness,
    Wavelengths,
    read_optics,
)
from cli.options import Axes, Overwrite, Series, VoxelSize, ZOrder
from cli.parsing import parse_length, parse_triple


def command(
    context: Context,
    beads: Annotated[
        list[Path], Argument(metavar="BEADS...", help="Bead stacks, a folder of planes, or - for standard input.")
    ],
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FILE", help="The PSF file; standard output by default.", show_default=False),
    ] = Path("-"),
    channel: Annotated[str | None, Option(metavar="C", help="The bead channel, from 1 or by name.")] = None,
    bead_diameter: Annotated[str, Option(metavar="UM", help="Take the beads' own size out of the PSF.")] = "0",
    model: Annotated[
        str,
        Option(
            metavar="NAME",
            help="gaussian; detailed, with halo and rings; pupil, for widefield; auto, the best of these; "
            "or measured, a plain average.",
        ),
    ] = "auto",
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Write a page of pictures and plots.")] = None,
    table: Annotated[Path | None, Option(metavar="FILE.csv", help="Write a row for each candidate bead.")] = None,
    kernels: Annotated[Path | None, Option(metavar="FILE.tif", help="Write the PSF sampled as the beads are.")] = None,
    depth_offset: Annotated[
        list[str] | None, Option(metavar="UM", help="The depth of the shallowest plane: once, or for each stack.")
    ] = None,
    voxel_size: VoxelSize = None,
    z_order: ZOrder = None,
    axes: Axes = None,
    series: Series = None,
    overwrite: Overwrite = False,
    na: Na = None,
    wavelength: Wavelengths = None,
    excitation: Excitations = None,
    modality: Modality = None,
    immersion_index: ImmersionIndex = None,
    sample_index: SampleIndex = None,
    pinhole: Pinhole = None,
    pinhole_spacing: PinholeSpacing = None,
    sheet_thickness: SheetThickness = None,
) -> None:
    """Fit a PSF that varies with depth to stacks of beads.

    \b
      psf-fit beads.tif -o psf.json --report psf.html
      psf-fit beads.tif | restore stack.tif --psf -

    The optics are optional: they guide a widefield pupil, and add the ratio to the theoretical widths.
    """
    voxel_um = parse_triple(voxel_size, "--voxel-size")
    diameter_um = parse_length(bead_diameter, "--bead-diameter")
    offsets_um = [parse_length(text, "--depth-offset") for text in depth_offset or ["0"]]

    from cli.psf_fitting import FitRequest, run

    run(
        FitRequest(
            inputs=beads,
            channel=channel,
            voxel_um=voxel_um,
            axes=axes,
            series=series,
            z_order=z_order and z_order.strip().casefold(),
            depth_offsets_um=offsets_um,
            bead_diameter_um=diameter_um,
            model=model.casefold(),
            optics=read_optics(context.params),
            output=output,
            table=table,
            report=report,
            kernels=kernels,
            overwrite=overwrite,
        )
    )
