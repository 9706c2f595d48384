"""Restore microscopy stacks. Everything that is not in `__all__` may change between releases."""

import importlib
from typing import TYPE_CHECKING

from restore.errors import InputError, WorkError
from restore.version import installed_version

__all__ = ["InputError", "StackReader", "StackWriter", "WorkError", "deconvolve"]

if TYPE_CHECKING:
    from restore.api import deconvolve
    from restore.stacks.files import StackReader, StackWriter

    __version__: str
else:

    def __getattr__(name):
        """Import NumPy and the solvers only when asked: `--help` and every worker import this package too."""
        if name == "__version__":
            return installed_version()
        if name not in __all__:
            raise AttributeError(f"module 'restore' has no attribute {name!r}")
        return getattr(importlib.import_module("restore.api" if name == "deconvolve" else "restore.stacks.files"), name)
