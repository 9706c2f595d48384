"""The check that a command's outputs keep out of the way of each other, and of its inputs."""

import filecmp
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from cli.restoring.names import folded
from cli.streams import is_spool, is_stdin, is_stdout
from restore.errors import InputError
from restore.stacks.output.atomic import check_output, identity
from restore.stacks.output.ownership import Kind


def check_outputs(outputs: Mapping[str, tuple[Path | None, Kind]], overwrite: bool, inputs: Sequence[Path]) -> None:
    """Refuse, before any long work, what could not or must not be written. The keys say what each output holds."""
    refuse_clashes([(path, owner) for owner, (path, _) in outputs.items() if path], inputs)
    for path, kind in outputs.values():
        if path and not is_stdout(path):
            check_output(path, overwrite, inputs, kind=kind)


def refuse_clashes(outputs: Iterable[tuple[Path, str]], inputs: Sequence[Path]) -> None:
    """No file is written twice, and none that is read. Each output comes with what it is the result of."""
    read = {identity(path) or path.resolve() for path in inputs}
    piped = [path for path in inputs if is_stdin(path) or is_spool(path)]
    written: dict[str, str] = {}
    for path, owner in outputs:
        if (place := place_of(path)) in written:
            where = "standard output" if is_stdout(path) else path
            raise InputError(
                f"{written[place]} and {owner} would both be written to {where}; rename one, or give each its own place"
            )
        is_read = (identity(path) or path.resolve()) in read or any(_feeds(path, pipe) for pipe in piped)
        if is_read and not is_stdout(path):
            raise InputError(
                f"{path}, where {owner} would go, is an input, and an input is never replaced; choose another place"
            )
        written[place] = owner


def place_of(path: Path) -> str:
    return "-" if is_stdout(path) else folded(str(path.resolve()))


def _feeds(path: Path, pipe: Path) -> bool:
    """A pipe does not tell which file it brings. Its copy does, and so does standard input if it was redirected."""
    with suppress(OSError, ValueError, AttributeError):
        if is_spool(pipe):
            return filecmp.cmp(path, pipe, shallow=False)
        return path.is_file() and os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()))
    return False
