"""The table of `psf-fit` as layers of points."""

import csv
import math
import re
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cli.window.placing import first_layer, go_to, layer_axes, placement
from cli.window.reading import KEY
from cli.window.showing import remove
from cli.window.sources import Source

WIDTHS = tuple(f"FWHM {axis} (nm)" for axis in "ZYX")
_BEADS, KEPT = "beads", "kept"
# Of a ring, in pixels.
_DIAMETER = 9


def read_beads(table: Path, channel: int | None) -> list[dict[str, Any]]:
    """Give each bead's index along each axis, its `reason`, and its widths, which are NaN where it has no fit."""

    def bead(row: dict[str, str]) -> dict[str, Any]:
        position = re.search(r", position (\d+)$", row["file"])
        widths = (row[f"fwhm_{axis}_um"] for axis in "zyx")
        return {
            "P": int(position[1]) - 1 if position else 0,
            "C": int(row["channel"]) - 1 if "channel" in row else channel or 0,
            **{axis: float(row[f"{axis.lower()}_voxel"]) for axis in "ZYX"},
            "reason": row["reason"] or KEPT,
            **{
                name: round(1000 * float(text)) if text else math.nan for name, text in zip(WIDTHS, widths, strict=True)
            },
        }

    with table.open(encoding="utf-8", newline="") as file:
        return list(map(bead, csv.DictReader(file)))


def world_position(source: Source, bead: dict[str, Any]) -> Any:
    return first_layer(source).data_to_world(_indices(source, bead))


def show_beads(viewer: Any, source: Source, beads: Sequence[dict[str, Any]]) -> None:
    remove(viewer, _BEADS)
    kept = [bead for bead in beads if bead["reason"] == KEPT]
    dropped = [bead for bead in beads if bead["reason"] != KEPT]
    for name, group, colour, text in (("dropped", dropped, "orange", "{reason}"), (KEPT, kept, "lime", None)):
        if group:
            viewer.add_points(
                np.array([_indices(source, bead) for bead in group]),
                name=f"{name} beads",
                metadata={KEY: _BEADS},
                features={key: [bead[key] for bead in group] for key in ("reason", *WIDTHS)},
                text=text and {"string": text, "color": colour, "size": 9, "anchor": "upper_left"},
                size=_DIAMETER,
                face_color="transparent",
                border_color=colour,
                border_width=0.08,
                **placement(source, {}),
            )
    # Most beads may lie in one plane, and that is the one to show.
    if "Z" in layer_axes(source):
        planes = [round(bead["Z"]) for bead in kept]
        go_to(viewer.dims, world_position(source, kept[planes.index(statistics.mode(planes))]))


def _indices(source: Source, bead: dict[str, Any]) -> list[float]:
    """A point between two planes or beyond the stack would move the steps of napari's slider."""
    inside = {axis: min(max(bead[axis], 0), length - 1) for axis, length in zip("ZYX", source.info.shape, strict=True)}
    return [(bead | inside | {"Z": round(inside["Z"])}).get(axis, 0) for axis in layer_axes(source)]
