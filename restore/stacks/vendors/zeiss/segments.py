"""A look at a CZI file's structure, before a library is let loose on it.

The directory may come first and so survive a cut, and Zeiss's library crashes on a count that is out of range.
"""

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from restore.errors import InputError
from restore.stacks import limits
from restore.stacks.vendors.libraries import truncated
from restore.stacks.vendors.zeiss import streams
from restore.stacks.vendors.zeiss.file import PIXEL_TYPES
from restore.text import printable

# Its kind, the bytes set aside for it, and those in use.
_SEGMENT = struct.Struct("<16sqq")
# The schema, the type of pixel, the block's place, the number of its file among several, its compression, and its
# number of dimensions.
_ENTRY = struct.Struct("<2siqii6xi")
# Its letter, and its length as stored.
_DIMENSION = struct.Struct("<4s12xi")
# A block's lengths: of its metadata, its attachment and its pixels.
_LENGTHS = struct.Struct("<iiq")
_DIRECTORY_AT, _DIRECTORY_HEAD_BYTES, _MOST_DIMENSIONS = 84, 128, 40  # the format's own figures
# A block's lengths and entry are padded to this, before its metadata and its pixels.
_LEAST_BLOCK_HEAD_BYTES = 256


class _Entry(NamedTuple):
    place: int
    part: int  # the number of its file
    compression: int
    pixels: int
    pixel_bytes: int


def check_structure(path: Path) -> None:
    size, name = path.stat().st_size, printable(path)
    with path.open("rb") as file:
        for listed in _listed_blocks(file, path, size):
            kind, allotted = _segment(file, listed.place, path, size)
            lengths = _LENGTHS.unpack(file.read(_LENGTHS.size))
            if kind != b"ZISRAWSUBBLOCK" or min(lengths) < 0 or sum(lengths) > allotted:
                raise ValueError("a plane is not where it should be")
            own, head = _entry(file), b""
            if listed.compression or own.compression:
                file.seek(max(file.tell(), listed.place + _SEGMENT.size + _LEAST_BLOCK_HEAD_BYTES) + lengths[0])
                head = file.read(min(streams.HEAD_BYTES, lengths[2]))
            # The block describes itself once more, and a library may go by either.
            for entry in {listed, own}:
                claimed = entry.pixels * entry.pixel_bytes
                limits.check_held(
                    claimed, streams.most_bytes(entry.compression, head, lengths[2], entry.pixel_bytes), name
                )
                if entry.compression:
                    limits.BLOCK_BYTES.check(claimed, name)
        # What is not a plane can be cut off too.
        at = 0
        while at + _SEGMENT.size <= size and (segment := _segment(file, at, path, size))[0]:
            at += _SEGMENT.size + segment[1]


def _listed_blocks(file: BinaryIO, path: Path, size: int) -> list[_Entry]:
    file.seek(_DIRECTORY_AT)
    if _segment(file, int.from_bytes(file.read(8), "little"), path, size)[0] != b"ZISRAWDIRECTORY":
        raise ValueError("it has no directory")
    count = int.from_bytes(file.read(_DIRECTORY_HEAD_BYTES)[:4], "little")
    limits.METADATA_ITEMS.check(count, printable(path))
    entries = [_entry(file) for _ in range(count)]
    if any(entry.part for entry in entries):
        raise InputError(f"{printable(path)} was split into several files; save it as one in ZEN")
    return sorted(entries)


def _segment(file: BinaryIO, at: int, path: Path, size: int) -> tuple[bytes, int]:
    """Give the segment's kind, which is empty if there is none here, and its length."""
    if at + _SEGMENT.size > size:
        raise truncated(path)
    file.seek(at)
    kind, allotted, used = _SEGMENT.unpack(file.read(_SEGMENT.size))
    if not kind.startswith((b"ZISRAW", b"DELETED")) or allotted < 0:
        return b"", 0
    if at + _SEGMENT.size + min(used or allotted, allotted) > size:
        raise truncated(path)
    return kind.rstrip(b"\0"), allotted


def _entry(file: BinaryIO) -> _Entry:
    schema, pixel_type, place, part, compression, dimensions = _ENTRY.unpack(file.read(_ENTRY.size))
    if schema != b"DV" or not 0 < dimensions <= _MOST_DIMENSIONS:
        raise ValueError("a plane's description is broken")
    lengths = dict(_DIMENSION.iter_unpack(file.read(dimensions * _DIMENSION.size)))
    pixels = lengths.get(b"X\0\0\0", 1) * lengths.get(b"Y\0\0\0", 1)
    dtype, samples = PIXEL_TYPES.get(pixel_type, ("u1", 1))
    return _Entry(place, part, compression, pixels, samples * np.dtype(dtype).itemsize)
