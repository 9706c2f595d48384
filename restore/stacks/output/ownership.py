"""What an output may replace: an earlier one of its kind, or a text that belongs to no stack."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

import tifffile

from restore.stacks.provenance import PROVENANCE_FORMAT, SOFTWARE
from restore.stacks.vendors import format_of

# A simulated stack stands in for raw data, so it is a kind apart from the stacks that were made from others.
Kind = Literal["text", "stack", "simulation"]

_NAMES = {"stack": "a restored stack or a PSF's image", "simulation": "a simulated stack"}
# The texts without which a stack has no optics, or cannot be read at all.
_HEADER = re.compile(r"(?i)(\.(xml|ome|nd|xl[ie]f|pty|mhd|nhdr|zattrs|zarray|zgroup)|^zarr\.json|metadata\.txt)$")
_NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_FIRST_BYTES = 65536  # more than the header of any format that starts with text and goes on with voxels


def protection(path: Path, kind: Kind) -> str | None:
    """Say what lies at `path`, if an output of this `kind` must not replace it."""
    if not path.exists() or _is_empty(path):
        return None
    found = _kind_of(path)
    if found is None:
        return f"may {'hold' if path.is_dir() else 'be'} raw data that mmrestore did not write"
    return None if found in (kind, "text") else f"is {_NAMES[found]}, unlike this output"


def _is_empty(path: Path) -> bool:
    return not any(path.iterdir()) if path.is_dir() else path.is_file() and not path.stat().st_size


def _kind_of(path: Path) -> Kind | None:
    # What cannot be read, for whatever reason, is not known to be ours.
    with suppress(Exception):
        if path.is_file() and _is_loose_text(path):
            return "text"
        record = _record_of_store(path) if path.is_dir() else _record_of_tiff(path)
        if PROVENANCE_FORMAT in record:
            return "simulation" if re.search(r'"run":\s*\{\s*"simulated"', record) else "stack"
    return None


def _is_loose_text(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(_FIRST_BYTES)
    # Voxels without a header may happen to hold no control character, but are then hardly ever UTF-8.
    is_text = not _NOT_TEXT.search(start) and "\ufffd" not in start.decode(errors="replace")[:-1]
    return is_text and not (_HEADER.search(path.name) or format_of(path))


def _record_of_tiff(path: Path) -> str:
    """Fiji keeps the record when it saves an edited result, but not the name of the software."""
    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        if not page.software.startswith(f"{SOFTWARE} "):
            return ""
        return f"{page.description}{page.tags.valueof('IJMetadata', {}).get('Info', '')}"


def _record_of_store(path: Path) -> str:
    """A store that was added to, as with labels, is no longer ours alone."""
    images = [path, *(each for each in path.iterdir() if each.name.isdecimal())]
    names = (name for image in images for name in os.listdir(image))  # noqa: PTH208 (only the names are needed)
    if not all(name.isdecimal() or name.startswith(".") or name == "OME" for name in names):
        return ""
    return (path / ".zattrs").read_text(encoding="utf-8")
