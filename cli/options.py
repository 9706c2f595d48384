"""Options that several commands declare alike."""

from typing import Annotated

from typer import Option

VoxelSize = Annotated[
    str | None,
    Option(metavar="Z,Y,X", help="The voxel size in µm, where the file lacks it or has it wrong."),
]
ZOrder = Annotated[
    str | None,
    Option(metavar="ORDER", help="shallow-first or deep-first: the first plane's place, where the file has it wrong."),
]
Axes = Annotated[
    str | None,
    Option(metavar="LETTERS", help="The file's axes, such as ZCYX, where it lacks them or has them wrong."),
]
Series = Annotated[
    int | None,
    Option(metavar="N", help="One image or scene of a file that holds several, from 1."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace outputs that exist already.")]
