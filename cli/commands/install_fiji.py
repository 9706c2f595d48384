"""`mmrestore install-fiji`: a command in Fiji's menu."""

from pathlib import Path
from typing import Annotated

from typer import Argument


def command(
    folder: Annotated[
        Path | None, Argument(metavar="FOLDER", help="Fiji's or ImageJ's own; by default the usual places are tried.")
    ] = None,
) -> None:
    """Add a command to Fiji's Plugins menu."""
    from cli.fiji.installing import install

    print(f"wrote {install(folder)}; restart Fiji, and choose Plugins > Restore with mmrestore")
