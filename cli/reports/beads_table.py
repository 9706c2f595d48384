"""A row for each candidate bead."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from psf.beads.bead import tilt_degrees
from psf.beads.check.resolution import Theory
from psf.beads.fit import BeadFit
from psf.models.multicolour import Colour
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


@dataclass(frozen=True)
class FittedChannel:
    colour: Colour
    fit: BeadFit
    # Of its stacks.
    names: Sequence[str]
    theory: Theory


def bead_rows(fit: BeadFit, names: Sequence[str]) -> Iterator[dict[str, str]]:
    for number, bead in enumerate(fit.beads, start=1):
        stack = fit.stacks[bead.stack]
        position = stack.as_recorded(bead.position)
        plane = stack.volume.shape[0] - 1 - position[0] if stack.deep_first else position[0]
        figures = [
            *(stack.depth_um(bead.position), *position[1:] * stack.voxel_um[1:]),
            *(plane, *position[1:]),
            *bead.fwhm_um,
            *bead.fwhm_um * bead.width_errors,
            *tilt_degrees(bead.covariance_um2),
            *(bead.amplitude, bead.background, bead.misfit, bead.noise),
        ]
        labels = [str(number), names[bead.stack], "yes" if bead.kept else "no", bead.reason or ""]
        cells = [f"{figure:.6g}" if math.isfinite(figure) else "" for figure in figures]
        yield dict(zip(COLUMNS, labels + cells, strict=True))


def bead_csv(fitted: Sequence[FittedChannel]) -> str:
    """Several colours add a last column, with the channel's number."""
    text = io.StringIO()
    writer = csv.DictWriter(
        text, [*COLUMNS, *["channel"] * (len(fitted) > 1)], lineterminator="\n", extrasaction="ignore"
    )
    writer.writeheader()
    for each in fitted:
        rows = bead_rows(each.fit, list(map(inert, each.names)))
        writer.writerows(row | {"channel": each.colour.number} for row in rows)
    return text.getvalue()


def inert(name: str) -> str:
    """A spreadsheet runs a cell that starts with one of these as a formula, and some split cells at semicolons."""
    parts = printable(name).split(";")
    return ";".join("'" * part.lstrip(' "').startswith(("=", "+", "-", "@")) + part for part in parts)
