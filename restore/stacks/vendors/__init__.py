"""The microscopes' own formats. A reader, and the library behind it, is imported when a file calls for it."""

import functools
import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from restore.errors import InputError
from restore.stacks import limits
from restore.stacks.contents import Contents
from restore.stacks.tiff.directories import TIFF_MARKS
from restore.stacks.vendors.libraries import blamed_on
from restore.text import printable


@dataclass(frozen=True)
class Format:
    name: str
    module: str  # whose `read(path)` gives the file's images
    suffixes: tuple[str, ...]
    signature: bytes  # a pattern for the first bytes
    # A project is opened again for each of its images, so what was read of it is remembered.
    is_project: bool = False


FORMATS = (
    Format("Zeiss CZI", "zeiss.czi", (".czi",), rb"ZISRAWFILE", is_project=True),
    Format("Nikon ND2", "nikon", (".nd2",), rb"\xda\xce\xbe\x0a"),
    Format("Leica LIF", "leica.lif", (".lif",), rb"\x70\0\0\0.{4}\x2a.{4}<\0", is_project=True),
    Format("Imaris", "imaris", (".ims",), rb"\x89HDF\r\n"),
    Format("Olympus OIB", "olympus", (".oib",), rb"\xd0\xcf\x11\xe0"),
    Format("Olympus OIF", "olympus", (".oif",), rb"\xff\xfe\[\0"),
    Format("ICS", "ics", (".ics", ".ids"), rb".\r?\nics_version"),
    Format("DeltaVision", "deltavision", (".dv", ".r3d"), rb".{96}(\xa0\xc0|\xc0\xa0)"),
)
SUFFIXES = tuple(suffix for format_ in FORMATS for suffix in format_.suffixes)


def format_of(path: Path) -> Format | None:
    """Tell the format by the content, or else by the name, since a damaged file may have lost its signature."""
    try:
        with path.open("rb") as file:
            start = file.read(128)
    except OSError:  # whoever reads it will say why
        return None
    if not start or start.startswith(TIFF_MARKS):
        return None
    by_name = (format_ for format_ in FORMATS if path.suffix.lower() in format_.suffixes)
    by_content = (format_ for format_ in FORMATS if re.match(format_.signature, start, re.DOTALL))
    # The pixels of an ICS file have no header, and may begin with anything.
    return next(by_name if path.suffix.lower() == ".ids" else by_content, None) or next(by_name, None)


def read_images(path: Path, format_: Format) -> Sequence[Contents]:
    """Read all of a file's images, in its own order; there is at least one."""
    if not format_.is_project:
        return _read(path, format_)
    return _remembered(path, format_, state_of(path))


def state_of(path: Path) -> object:
    """What was remembered of a file holds for as long as this stays the same."""
    status = path.stat()
    return path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns


@functools.lru_cache(maxsize=4)
def _remembered(path: Path, format_: Format, _state: object) -> Sequence[Contents]:
    return _read(path, format_)


def _read(path: Path, format_: Format) -> Sequence[Contents]:
    name = printable(path)
    with blamed_on(path, format_.name), np.errstate(all="ignore"):
        images: Sequence[Contents] = importlib.import_module(f"{__name__}.{format_.module}").read(path)
    if not images:
        raise InputError(f"{name} holds no image; check the path")
    for image in images:
        limits.SIDE.check(max(image.planes.height, image.planes.width), name)
    return images
