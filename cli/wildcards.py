"""Patterns such as day1/*.czi, which the shells of Windows hand on as they were typed."""

import glob
import os
import sys
from collections.abc import Sequence

SHELL_EXPANDS = sys.platform != "win32"


def expanded(arguments: Sequence[str]) -> list[str]:
    """Expand patterns as a Unix shell would: in sorted order, and a pattern that matches nothing stays."""
    if SHELL_EXPANDS:
        return list(arguments)
    return [name for argument in arguments for name in _matches(argument) or [argument]]


def _matches(argument: str) -> list[str]:
    if argument.startswith("-") or not ("*" in argument or "?" in argument.removeprefix("\\\\?\\")):
        return []
    # To Windows, brackets are ordinary letters of a name.
    return sorted(glob.glob(os.path.expanduser(argument).replace("[", "[[]")))  # noqa: PTH111, PTH207 (whole patterns)
