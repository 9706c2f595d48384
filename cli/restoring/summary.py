"""The summary of a run: a stored format, so fields are only ever added."""

import json
import math
from collections.abc import Sequence
from typing import Any

from cli.restoring.request import Request
from cli.streams import is_stdin
from restore.solvers.pairing import completed
from restore.version import installed_version

FORMAT = "mmrestore-summary"
VERSION = 1
# Kept apart from the settings, so that these can be read back beside another --backend.
_LEFT_TO_THE_BACKEND = ("backend", "penalty", "variant", "block_rule")

Record = dict[str, Any]


def totals(parts: Sequence[Record]) -> Record:
    """The statistics of several volumes, or of several stacks, as those of one."""
    objectives = [part["objective"] for part in parts]
    return {
        "backend": ", ".join(dict.fromkeys(part["backend"] for part in parts)),
        "iterations": max((part["iterations"] for part in parts), default=0),
        "converged": all(part["converged"] for part in parts),
        "objective": None if None in objectives else sum(objectives),
        "seconds": sum(part["seconds"] for part in parts),
    }


def summary_text(request: Request, stacks: Sequence[Record], failures: Sequence[Record], total_seconds: float) -> str:
    summary = {
        "format": FORMAT,
        "version": VERSION,
        "mmrestore": installed_version(),
        **totals(stacks),
        "total_seconds": total_seconds,
        "settings": request.stored_options(),
        "chosen": {name: getattr(completed(request.settings), name) for name in _LEFT_TO_THE_BACKEND},
        "inputs": [path if is_stdin(path) else path.absolute() for path in request.stacks],
        "stacks": stacks,
        "failures": failures,
    }
    return json.dumps(plain(summary), indent=2, allow_nan=False) + "\n"


def plain(value: Any) -> Any:
    """The value in JSON's own types; JSON has no infinity, so that becomes the text that an option would take."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)
