"""A walk along a TIFF file's directories, made before tifffile is let loose on it.

tifffile believes every count it reads, finds only short loops, and takes a broken chain for the end of the file.
"""

import struct
from dataclasses import dataclass
from typing import BinaryIO

from restore.errors import InputError
from restore.stacks import limits

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # how a TIFF or a BigTIFF begins, in either byte order
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_TEXT_TYPES = {1, 2, 7}
# The tags that say how a page is laid out and encoded: pages that agree in these share a decoder.
_ENCODING_TAGS = {254, 256, 257, 258, 259, 262, 266, 277, 278, 284, 317, 322, 323, 339, 32997, 32998}
_OFFSET_TAGS = {273, 324}  # where the strips lie, and the tiles
# Descriptions, and MetaMorph's and LSM's headers. Some writers put them last, where a cut takes nothing else.
_VITAL_TAGS = {270, 33628, 33629, 34412}
_MOST_TAGS = 4096  # tifffile's own bound


@dataclass(frozen=True)
class Directories:
    offsets: list[int]
    kinds: list[int]  # equal for pages that are encoded alike
    broken: bool  # the chain loops, or it or a vital tag leaves the file


@dataclass(frozen=True)
class _Structure:
    first: int
    count: struct.Struct
    entry: struct.Struct
    link: struct.Struct


def walk_directories(file: BinaryIO, size: int, name: str) -> Directories:
    structure = _read_header(file, name)
    offsets, broken = _follow_chain(file, size, structure, name)
    if not offsets:
        raise InputError(f"{name} is truncated or damaged: it holds no readable image; copy it again")
    kinds: dict[tuple[object, ...], int] = {}
    page_kinds = []
    table_bytes = kind_bytes = 0
    for offset in offsets:
        file.seek(offset)
        (count,) = structure.count.unpack(file.read(structure.count.size))
        encoding = []
        metadata_bytes = numbers = 0
        for code, type_, items, value in structure.entry.iter_unpack(file.read(count * structure.entry.size)):
            length = items * _TYPE_BYTES.get(type_, 0)
            if code in _ENCODING_TAGS:
                # Values that are stored elsewhere, as LSM's two bit depths are, differ in their address alone.
                encoding.append((code, value[:length] if items == 1 else items))
            elif code in _VITAL_TAGS and length > len(value):
                broken |= structure.link.unpack(value)[0] + length > size
            elif code in _OFFSET_TAGS:
                table_bytes += length
            if length <= size:  # tifffile skips a tag that is longer than the file
                metadata_bytes += length
                numbers += 0 if type_ in _TEXT_TYPES else items
        limits.METADATA_BYTES.check(metadata_bytes, name)
        limits.METADATA_ITEMS.check(numbers, name)
        if tuple(encoding) not in kinds:
            # The first page of each kind is kept in memory with all its tags.
            kind_bytes += metadata_bytes
            limits.METADATA_BYTES.check(kind_bytes, name)
            limits.PAGE_KINDS.check(len(kinds) + 1, name)
        page_kinds.append(kinds.setdefault(tuple(encoding), len(kinds)))
    if table_bytes > size:
        raise InputError(f"{name} is damaged: it claims more strips than the file can hold; copy it again")
    return Directories(offsets, page_kinds, broken)


def _read_header(file: BinaryIO, name: str) -> _Structure:
    header = file.read(16)
    if not header:
        raise InputError(f"{name} is empty; copy it again")
    order = {b"II": "<", b"MM": ">"}.get(header[:2], "")
    header = header.ljust(16, b"\0")
    (version,) = struct.unpack_from(order + "H", header, 2)
    if not order or version not in (42, 43):
        raise InputError(f"{name} is not a TIFF file, nor of another format that is read; export it as OME-TIFF")
    count, entry, link = ("H", "HHI4s", "I") if version == 42 else ("Q", "HHQ8s", "Q")
    (first,) = struct.unpack_from(order + link, header, 4 if version == 42 else 8)
    return _Structure(first, struct.Struct(order + count), struct.Struct(order + entry), struct.Struct(order + link))


def _follow_chain(file: BinaryIO, size: int, structure: _Structure, name: str) -> tuple[list[int], bool]:
    seen: dict[int, None] = {}
    offset, walked_bytes = structure.first, 0
    while offset:
        if offset in seen or not 8 <= offset <= size - structure.count.size:
            return list(seen), True
        file.seek(offset)
        (count,) = structure.count.unpack(file.read(structure.count.size))
        end = offset + structure.count.size + count * structure.entry.size
        walked_bytes += end - offset  # more than the file holds only if directories overlap
        if not 0 < count <= _MOST_TAGS or max(end, walked_bytes) > size:
            return list(seen), True
        seen[offset] = None
        limits.PLANES.check(len(seen), name)
        file.seek(end)
        # Some writers end the file without the last link.
        (offset,) = structure.link.unpack(file.read(structure.link.size).ljust(structure.link.size, b"\0"))
    return list(seen), False
