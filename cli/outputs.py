"""The check that a command's outputs keep out of the way of each other, and of its inputs."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from cli.restoring.names import folded
from cli.streams import is_stdout
from restore.errors import InputError
from restore.stacks.output.atomic import check_output


def check_outputs(outputs: Mapping[str, Path | None], overwrite: bool, inputs: Sequence[Path]) -> None:
    """Refuse, before any long work, what could not or must not be written. The keys say what each output holds."""
    given = [(path, owner) for owner, path in outputs.items() if path]
    refuse_clashes(given, inputs)
    for path, _ in given:
        if not is_stdout(path):
            check_output(path, overwrite, inputs)


def refuse_clashes(outputs: Iterable[tuple[Path, str]], inputs: Iterable[Path]) -> None:
    """No file is written twice, and none that is read. Each output comes with what it is the result of."""
    read = {path.resolve() for path in inputs}
    written: dict[str, str] = {}
    for path, owner in outputs:
        if (place := place_of(path)) in written:
            where = "standard output" if is_stdout(path) else path
            raise InputError(
                f"{written[place]} and {owner} would both be written to {where}; rename one, or give each its own place"
            )
        if path.resolve() in read and not is_stdout(path):
            raise InputError(
                f"{path}, where {owner} would go, is an input, and an input is never replaced; choose another place"
            )
        written[place] = owner


def place_of(path: Path) -> str:
    return "-" if is_stdout(path) else folded(str(path.resolve()))
