"""Restore microscopy stacks. Everything that is not in `__all__` may change between releases."""

import importlib
from typing import TYPE_CHECKING

from restore.errors import InputError, WorkError
from restore.version import installed_version

__all__ = [
    "Calibration",
    "InputError",
    "Result",
    "StackReader",
    "StackWriter",
    "WorkError",
    "apply",
    "calibrate",
    "deconvolve",
    "load_calibration",
    "save_calibration",
]

if TYPE_CHECKING:
    from restore.pipeline.api import apply, calibrate, deconvolve
    from restore.pipeline.applying import Result
    from restore.pipeline.calibration import Calibration
    from restore.pipeline.calibration_file import load_calibration, save_calibration
    from restore.stacks.files import StackReader, StackWriter

    __version__: str
else:

    def __getattr__(name):
        """Import NumPy and the solvers only when asked: `--help` and every worker import this package too."""
        if name == "__version__":
            return installed_version()
        if name not in __all__:
            raise AttributeError(f"module 'restore' has no attribute {name!r}")
        places = "restore.stacks.files", "restore.pipeline.calibration_file", "restore.pipeline.api"
        modules = map(importlib.import_module, places)
        return next(getattr(module, name) for module in modules if hasattr(module, name))
