"""A row for each candidate bead."""

import csv
import io
import math
from collections.abc import Iterator, Sequence

from psf.beads.bead import tilt_degrees
from psf.beads.fit import BeadFit
from restore.text import printable

COLUMNS = (
    "bead",
    "file",
    "kept",
    "reason",
    *(f"{axis}_um" for axis in "zyx"),
    *(f"{axis}_voxel" for axis in "zyx"),
    *(f"fwhm_{axis}_um" for axis in "zyx"),
    *(f"fwhm_{axis}_error_um" for axis in "zyx"),
    "tilt_y_degrees",
    "tilt_x_degrees",
    "amplitude",
    "background",
    "misfit",
    "noise",
)


def bead_rows(fit: BeadFit, names: Sequence[str]) -> Iterator[dict[str, str]]:
    for number, bead in enumerate(fit.beads, start=1):
        stack = fit.stacks[bead.stack]
        z_um, y_um, x_um = bead.position * stack.voxel_um
        plane = stack.volume.shape[0] - 1 - bead.position[0] if stack.deep_first else bead.position[0]
        figures = [
            *(z_um + stack.depth_offset_um, y_um, x_um),
            *(plane, *bead.position[1:]),
            *bead.fwhm_um,
            *bead.fwhm_um * bead.width_errors,
            *tilt_degrees(bead.covariance_um2),
            *(bead.amplitude, bead.background, bead.misfit, bead.noise),
        ]
        labels = [str(number), names[bead.stack], "yes" if bead.kept else "no", bead.reason or ""]
        cells = [f"{figure:.6g}" if math.isfinite(figure) else "" for figure in figures]
        yield dict(zip(COLUMNS, labels + cells, strict=True))


def bead_csv(fit: BeadFit, names: Sequence[str]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(bead_rows(fit, [_inert(name) for name in names]))
    return text.getvalue()


def _inert(name: str) -> str:
    """A spreadsheet runs a cell that starts with one of these as a formula, and some split cells at semicolons."""
    parts = printable(name).split(";")
    return ";".join("'" * part.lstrip(' "').startswith(("=", "+", "-", "@")) + part for part in parts)
