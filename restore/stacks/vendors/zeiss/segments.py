"""A look at a CZI file's structure, before a library is let loose on it.

The directory may come first and so survive a cut, and Zeiss's library crashes on a count that is out of range.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from restore.errors import InputError
from restore.stacks import limits
from restore.stacks.vendors.libraries import truncated
from restore.text import printable

# Its kind, the bytes set aside for it, and those in use.
_SEGMENT = struct.Struct("<16sqq")
# The schema, the block's place, the number of its file among several, and its number of dimensions.
_ENTRY = struct.Struct("<2s4xqi10xi")
# A block's lengths: of its metadata, its attachment and its pixels.
_LENGTHS = struct.Struct("<iiq")
_DIRECTORY_AT, _DIRECTORY_HEAD_BYTES, _DIMENSION_BYTES, _MOST_DIMENSIONS = 84, 128, 20, 40  # the format's own figures


def check_structure(path: Path) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        for place in _listed_blocks(file, path, size):
            kind, allotted = _segment(file, place, path, size)
            lengths = _LENGTHS.unpack(file.read(_LENGTHS.size))
            if kind != b"ZISRAWSUBBLOCK" or min(lengths) < 0 or sum(lengths) > allotted:
                raise ValueError("a plane is not where it should be")
            _entry(file)
        # What is not a plane can be cut off too.
        at = 0
        while at + _SEGMENT.size <= size and (segment := _segment(file, at, path, size))[0]:
            at += _SEGMENT.size + segment[1]


def _listed_blocks(file: BinaryIO, path: Path, size: int) -> Iterator[int]:
    file.seek(_DIRECTORY_AT)
    if _segment(file, int.from_bytes(file.read(8), "little"), path, size)[0] != b"ZISRAWDIRECTORY":
        raise ValueError("it has no directory")
    count = int.from_bytes(file.read(_DIRECTORY_HEAD_BYTES)[:4], "little")
    limits.METADATA_ITEMS.check(count, printable(path))
    entries = [_entry(file) for _ in range(count)]
    if any(part for _, part in entries):
        raise InputError(f"{printable(path)} was split into several files; save it as one in ZEN")
    return (place for place, _ in sorted(entries))


def _segment(file: BinaryIO, at: int, path: Path, size: int) -> tuple[bytes, int]:
    """Its kind, which is empty if there is none here, and its length."""
    if at + _SEGMENT.size > size:
        raise truncated(path)
    file.seek(at)
    kind, allotted, used = _SEGMENT.unpack(file.read(_SEGMENT.size))
    if not kind.startswith((b"ZISRAW", b"DELETED")) or allotted < 0:
        return b"", 0
    if at + _SEGMENT.size + min(used or allotted, allotted) > size:
        raise truncated(path)
    return kind.rstrip(b"\0"), allotted


def _entry(file: BinaryIO) -> tuple[int, int]:
    """A block's place, and the number of its file."""
    schema, place, part, dimensions = _ENTRY.unpack(file.read(_ENTRY.size))
    if schema != b"DV" or not 0 < dimensions <= _MOST_DIMENSIONS:
        raise ValueError("a plane's description is broken")
    file.read(dimensions * _DIMENSION_BYTES)
    return place, part
