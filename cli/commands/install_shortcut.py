"""`mmrestore install-shortcut`: an icon that opens the window."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from cli.commands.gui import require_napari


def command(
    folder: Annotated[Path | None, Argument(metavar="FOLDER", help="Where it goes; by default the desktop.")] = None,
) -> None:
    """Make a desktop shortcut that opens the window."""
    require_napari()

    from cli.shortcut import make_shortcuts

    for path in make_shortcuts(folder):
        print(f"wrote {path}")
