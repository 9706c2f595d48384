"""`mmrestore gui`: napari, with our panels."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument

from restore.errors import InputError

QT_BINDINGS = ("PySide6", "PyQt6", "PyQt5")


def command(
    files: Annotated[list[Path] | None, Argument(metavar="FILE...", help="Stacks to open, if any.")] = None,
) -> None:
    """Restore in a window, which is napari's."""
    require_napari()
    # Qt would abort the process.
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"} & set(os.environ):
        raise InputError("there is no screen to open a window on; connect with ssh -X, or use the command restore")

    from cli.window.launching import launch

    launch(files or ())


def require_napari() -> None:
    if not (find_spec("napari") and any(map(find_spec, QT_BINDINGS))):
        raise InputError(
            'the window needs napari, the extra mmrestore[napari]; in the clone, run uv tool install ".[napari]" '
            'or, in mmrestore\'s environment, pip install ".[napari]"'
        )
