"""What each stack's result is called, unless --output names it."""

import itertools
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from restore.stacks import Input
from restore.stacks.output.atomic import numbered
from restore.stacks.vendors import SUFFIXES

# What Windows allows in no name, and what a shell would need quoted.
_AWKWARD = re.compile(r"[^\w.+=,@-]+")
# With the file's own name, this stays within the 255 bytes of most file systems and leaves room in Windows's paths.
_MOST_LETTERS = 60


def result_names(inputs: Sequence[Input], tag: str = "") -> list[str]:
    """A project's images add their own names. Where two would still be alike, a format or a number is added."""
    names = [_joined(found.name, as_file_name(found.image)) for found in inputs]
    counts = Counter(map(_key, inputs, names))
    return [
        _joined(name, _distinction(found) if counts[_key(found, name)] > 1 else "", tag, "restored")
        + _suffix(found.path)
        for found, name in zip(inputs, names, strict=True)
    ]


def unused(path: Path, companions: Callable[[Path], Iterable[Path]] = lambda _: ()) -> Path:
    """Give the first of `a.tif`, `a-2.tif` and so on that does not exist, and none of whose companions does."""
    names = itertools.chain([path], numbered(path))
    return next(name for name in names if not any(map(os.path.lexists, (name, *companions(name)))))


def split_ending(path: Path) -> tuple[str, str]:
    """Split a name before the endings that give a stack's format."""
    ending = next(re.finditer(r"(?i)(\.ome)?(\.tiff?|\.zarr)$|$", path.name))
    return path.name[: ending.start()], ending[0]


def tagged(path: Path, tag: str) -> Path:
    """Put the tag before the endings that name the format."""
    stem, ending = split_ending(path)
    return path.with_name(_joined(stem, tag) + ending) if tag else path


def folded(name: str) -> str:
    """Give one key to names that macOS and Windows take for one file, since results are often copied there."""
    return unicodedata.normalize("NFC", name).casefold()


def _joined(*parts: str) -> str:
    return "_".join(filter(None, parts))


def as_file_name(text: str) -> str:
    """The end is kept, since a project's folders come first in it."""
    return _AWKWARD.sub("_", text)[-_MOST_LETTERS:].strip("_.")


def _key(found: Input, name: str) -> tuple[Path, str]:
    return found.path.parent, folded(name)


def _distinction(found: Input) -> str:
    """A TIFF export beside the microscope's own file keeps the plain name."""
    suffix = found.path.suffix.lower()
    return str(found.series) if found.series else suffix[1:] if suffix in SUFFIXES else ""


def _suffix(source: Path) -> str:
    """OME stays OME, because ImageJ's format has no place for much of its metadata."""
    name = source.name.lower()
    if name.endswith(".zarr"):
        return ".ome.zarr"
    return ".ome.tif" if name.endswith((".ome.tif", ".ome.tiff")) else ".tif"
