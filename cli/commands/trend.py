"""`mmrestore trend`: its options and nothing else."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from cli.options import Overwrite, everyday


def command(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A folder of files from psf-fit, with its subfolders.")],
    output: Annotated[
        Path | None, everyday("FILE.html", "The page; by default trend.html in FOLDER.", "--output", "-o")
    ] = None,
    table: Annotated[
        Path | None, everyday("FILE.csv", "The table, or - for standard output; by default beside the page.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Plot a folder of PSF files over time."""
    from cli.trend import run

    run(folder, output, table, overwrite)
