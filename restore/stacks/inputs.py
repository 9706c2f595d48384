"""From the paths on a command line to the stacks that they mean."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from restore.errors import InputError
from restore.stacks.contents import Contents
from restore.stacks.dialects import read_tiff
from restore.stacks.folders import is_tiff, list_folder, read_planes, stack_name
from restore.stacks.projects import are_positions, images_of
from restore.stacks.vendors import SUFFIXES
from restore.stacks.zarr_input import is_zarr
from restore.text import printable

# Micro-Manager puts a day's stacks at acquisition/position/. Searching deeper would sweep up a whole disk.
_FOLDER_LEVELS = 3


@dataclass(frozen=True)
class Input:
    path: Path  # what to give to open_stack
    files: tuple[Path, ...]  # what it consists of, none of which an output may replace
    # For one of a project's images: its number from 1, its name, and why it cannot be restored if it cannot.
    series: int | None = None
    image: str = ""
    unfit: str = ""

    @property
    def name(self) -> str:
        """Give the name to call its output after."""
        return stack_name(self.path)


def find_inputs(paths: Iterable[str | os.PathLike[str]], *, split_projects: bool = False) -> list[Input]:
    """List each stack once.

    A folder of planes, or a set of files that belong together, is one; other folders hold many.

    A file that cannot be read is listed all the same, so that it fails in its turn and does not stop the others.
    """
    inputs = []
    taken: set[str] = set()
    for given in map(Path, paths):
        if os.path.realpath(given) in taken:
            continue
        found = list(_expand(given, _FOLDER_LEVELS))
        if not found:
            raise InputError(f"{printable(given)} holds no TIFF, OME-Zarr or microscope's file; check the path")
        for entry in found:
            if os.path.realpath(entry.path) in taken:
                continue
            images = _images(entry.path)
            parts, companions = (
                (tuple(file for image in images for file in image.files), ()) if images else _parts(entry)
            )
            taken.update(map(os.path.realpath, (entry.path, *parts)))
            files = tuple(dict.fromkeys((*entry.files, *parts, *companions)))
            if split_projects and len(images) > 1 and not are_positions(images):
                numbered = enumerate(images, start=1)
                inputs += [Input(entry.path, files, number, image.name, image.unfit) for number, image in numbered]
            else:
                inputs.append(Input(entry.path, files))
    return inputs


def _expand(path: Path, levels: int) -> Iterator[Input]:
    if not os.path.isdir(path) or is_zarr(path):  # noqa: PTH112 (Path.is_dir raises for a name that is too long)
        yield Input(path, (path,))
        return
    entries = list_folder(path)
    if planes := next(iter(_images(path)), None) or read_planes(path):
        yield Input(path, planes.files)
        yield from (Input(entry, (entry,)) for entry in filter(_is_vendors, entries))
        return
    stacks = {entry for entry in entries if is_tiff(entry) or is_zarr(entry)}
    yield from (Input(entry, (entry,)) for entry in entries if entry in stacks or _is_vendors(entry))
    # A microscope's own files may have their exports in folders beside them.
    if levels > 1 and not stacks:
        for folder in filter(Path.is_dir, entries):
            if folder.name != "restored" and not folder.name.endswith(".oif.files"):
                yield from _expand(folder, levels - 1)


def _is_vendors(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES and path.is_file()


def _images(path: Path) -> Sequence[Contents]:
    try:
        # A pipe can be read only once.
        return images_of(path) if path.is_file() or path.is_dir() else ()
    except (InputError, OSError):
        return ()


def _parts(entry: Input) -> tuple[tuple[Path, ...], tuple[Path, ...]]:
    """Give the files with its planes, and those that only describe it and so may be stacks in their own right."""
    try:
        if entry.path.is_file():  # a pipe can be read only once
            contents = read_tiff(entry.path)
            return contents.files, contents.companions
    except (InputError, OSError):
        pass
    return entry.files, ()
