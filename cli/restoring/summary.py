"""The summary of a run: a stored format, so fields are only ever added."""

import json
from collections.abc import Sequence

from cli.restoring.request import Request
from cli.streams import is_stdin
from restore.pipeline.statistics import Record, totals
from restore.solving.pairing import completed
from restore.text import plain
from restore.version import installed_version

FORMAT = "mmrestore-summary"
VERSION = 1
# Kept apart from the settings, so that these can be read back beside another --backend.
_LEFT_TO_THE_BACKEND = ("backend", "penalty", "variant", "block_rule")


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
