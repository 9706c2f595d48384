"""How options are declared, and those that several commands share."""

from typing import Annotated, Any

from typer import Option


def group(title: str) -> Any:
    """Make a way to declare options that --help lists under this title."""

    def option(metavar: str | None, help: str, *names: str, **details: Any) -> Any:
        return Option(*names, metavar=metavar, help=help, rich_help_panel=title, **details)

    return option


everyday = group("Everyday")
general = group("General")
reading = group("Reading the file")

VoxelSize = Annotated[str | None, everyday("Z,Y,X", "The voxel size in µm, in place of the file's.")]
Overwrite = Annotated[bool, everyday(None, "Replace earlier outputs; never raw data.", "--overwrite")]
Series = Annotated[int | None, reading("N", "One image or scene of a file that holds several, from 1.")]
Axes = Annotated[str | None, reading("LETTERS", "The axes, such as ZCYX, in place of the file's.")]
ZOrder = Annotated[
    str | None,
    reading("ORDER", "Whether the first plane is nearest the objective (shallow-first) or not (deep-first)."),
]
SkewAngle = Annotated[
    float | None,
    reading(
        "DEG", "A light sheet's angle to the scan; negative if reversed, 0 if straight. Z is then the scan's step."
    ),
]
SkewAxis = Annotated[str | None, reading("AXIS", "The camera's axis that is tilted: x (the default) or y.")]
# Of `simulate`, for both its help and its work.
GAUSSIAN_DEFAULTS: dict[str, Any] = {"fwhm": "0.9,0.3,0.3", "growth": 1.5, "tilt": 6.0}
COLOUR_DEFAULTS: dict[str, Any] = {"chromatic_shift": "0.2,0.04,-0.06", "magnification": 1.002, "rotation": 0.0}
