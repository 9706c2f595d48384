"""Which stacks a run restores and where each one goes, settled and checked before any of them is opened."""

import itertools
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from cli.outputs import place_of
from cli.restoring.names import result_names, tagged
from cli.restoring.request import Request
from cli.streams import is_stdout
from restore.errors import InputError
from restore.stacks import Input, find_inputs
from restore.stacks.vendors import SUFFIXES

logger = logging.getLogger(__name__)

_STACK_SUFFIXES = (".tif", ".tiff", ".zarr")
_FOREIGN_SUFFIXES = (*SUFFIXES, ".h5", ".jpeg", ".jpg", ".mrc", ".nii", ".npy", ".png")


@dataclass(frozen=True)
class Target:
    # As the user knows them, so either may be a pipe.
    source: Path
    output: Path
    # Where the stack is read, and all that it consists of.
    path: Path
    files: tuple[Path, ...]
    # For one of a project's images: its number from 1, and its name.
    series: int | None = None
    image: str = ""
    strength: float = 1.0

    @property
    def title(self) -> str:
        return f"{self.source}{self.part}"

    @property
    def part(self) -> str:
        return _part(self.series, self.image)


def plan_targets(paths: Sequence[Path], request: Request) -> list[Target]:
    """`paths` are the request's stacks, with a spooled file in the place of each pipe."""
    pipes = {path: typed for path, typed in zip(paths, request.stacks, strict=True) if path != typed}
    # Both options speak of one image.
    whole_projects = request.recipe.series is None and request.recipe.axes is None
    inputs = _restorable(find_inputs(paths, split_projects=whole_projects))
    output = "-" if request.output is None and pipes else request.output
    is_file, several = output is not None and not _names_a_folder(output, inputs, paths), len(request.strengths) > 1
    if several and is_stdout(output):
        raise InputError("several strengths cannot all go to standard output; give -o a file or a folder")
    tags = {each: f"strength{each:.12g}" * several for each in request.strengths}
    # A preview must not pass for the whole result, which --skip-existing would then leave undone.
    part = "part" if request.recipe.region or request.recipe.time else ""
    names = {each: result_names(inputs, "_".join(filter(None, (part, tag)))) for each, tag in tags.items()}
    targets = [
        Target(
            pipes.get(found.path, found.path),
            tagged(Path(str(output)), tag) if is_file else _folder(found.path, output) / names[strength][number],
            *(found.path, found.files, found.series, found.image, strength),
        )
        for number, found in enumerate(inputs)
        for strength, tag in tags.items()
    ]
    if request.skip_existing:
        # A pattern such as *.tif also matches what the run that is being resumed has written.
        results = {place_of(target.output) for target in targets if place_of(target.output) != place_of(target.path)}
        targets = [target for target in targets if place_of(target.path) not in results]
    return targets


def _part(series: int | None, image: str) -> str:
    return f", series {series} ({image})" if series else ""


def _restorable(inputs: Sequence[Input]) -> list[Input]:
    """A project's line scans and the like are passed over. One that holds nothing else is refused in its turn."""
    useful = {found.path for found in inputs if not found.unfit}
    kept = []
    for found in inputs:
        if found.unfit and found.path in useful:
            logger.warning("%s%s is left out: it %s", found.path, _part(found.series, found.image), found.unfit)
        elif not found.unfit or found.series == 1:
            kept.append(found)
    return kept


def by_stack(targets: Sequence[Target]) -> list[list[Target]]:
    """Gather the targets of each stack, which differ in their strength."""
    return [list(own) for _, own in itertools.groupby(targets, lambda target: target.title)]


def pending_targets(targets: Sequence[Target], request: Request) -> list[Target]:
    """Outputs appear by an atomic rename, so one that exists is finished."""
    pending = [target for target in targets if is_stdout(target.output) or not os.path.lexists(target.output)]
    if request.skip_existing:
        if len(pending) < len(targets):
            logger.info(
                "%d of %d stacks are restored already, and are skipped", len(targets) - len(pending), len(targets)
            )
        return pending
    if 1 < len(targets) > len(pending) and not request.overwrite:
        first = next(target.output for target in targets if os.path.lexists(target.output))
        raise InputError(
            f"{len(targets) - len(pending)} of the {len(targets)} outputs exist already, such as {first}; "
            "give --skip-existing to keep them, or --overwrite to replace them"
        )
    return list(targets)


@contextmanager
def output_folder(request: Request, targets: Sequence[Target]) -> Iterator[None]:
    """Make the folder that --output names, and take it away again if nothing was put into it."""
    folder = Path(request.output or ".")
    is_folder = request.output is not None and any(target.output.parent == folder for target in targets)
    missing = [path for path in (folder, *folder.parents) if not path.exists()] if is_folder else []
    try:
        if is_folder:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot make the folder {folder}: {error.strerror}; choose another place") from error
        yield
    finally:
        for path in missing:
            with suppress(OSError):
                path.rmdir()


def _names_a_folder(output: str, inputs: Sequence[Input], sources: Sequence[Path]) -> bool:
    path, count = Path(output), len(inputs)
    if not output.strip():
        raise InputError("--output is empty; give a file, a folder, or - for standard output")
    if path.suffix.lower() != ".zarr" and (output.endswith(("/", os.sep)) or path.is_dir()):
        return True
    if path.suffix.lower() in _FOREIGN_SUFFIXES:
        raise InputError(f"{output} would hold a TIFF, not what its name says; end it in .tif, .ome.tif or .ome.zarr")
    if is_stdout(output) or path.suffix.lower() in _STACK_SUFFIXES:
        if count > 1:
            cure = "give a folder, as in -o restored/" + (", or choose one with --series" if inputs[0].series else "")
            raise InputError(f"{count} stacks cannot all go to -o {output}; {cure}")
        return False
    return count > 1 or (sources[0].is_dir() and not path.exists())


def _folder(source: Path, output: str | None) -> Path:
    if output is not None:
        return Path(output)
    return (source.resolve() if source.name in ("", "..") else source).parent
