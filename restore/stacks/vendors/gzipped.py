"""Reading from anywhere in one long gzip stream, by going back to the nearest of some saved states of the decoder."""

import bisect
import functools
import io
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

from restore.stacks.vendors import state_of
from restore.stacks.vendors.libraries import truncated
from restore.stacks.vendors.strided import StridedPlanes

# A saved state takes 40 kB, which is 1% of this.
_PIECE_BYTES = 2**22
_READ_BYTES = 2**16  # of the stream at a time; a round figure


class _Mark(NamedTuple):
    inflated: int
    packed: int
    decoder: Any


@dataclass(eq=False)
class GzippedPlanes(StridedPlanes):
    """Their starts count inflated bytes."""

    stream_start: int

    def _open(self) -> BinaryIO:
        return cast(BinaryIO, _Inflating(self.path, _marks(self.path, self.stream_start)))


def inflated_size(path: Path, start: int) -> int:
    """Finding it also checks the stream against its checksum."""
    return _marks(path, start)[-1].inflated


class _Inflating(io.RawIOBase):
    def __init__(self, path: Path, marks: list[_Mark]) -> None:
        self._path, self._marks = path, marks
        self._at, self._piece = 0, (range(0), b"")

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset
        return offset

    def read(self, size: int = -1) -> bytes:
        parts = []
        while size > 0 and self._at < self._marks[-1].inflated:
            if self._at not in self._piece[0]:
                mark = self._marks[bisect.bisect(self._marks, self._at, key=lambda mark: mark.inflated) - 1]
                data, after = next(_pieces(self._path, mark))
                self._piece = range(mark.inflated, after.inflated), data
            first = self._at - self._piece[0].start
            parts.append(self._piece[1][first : first + size])
            self._at, size = self._at + len(parts[-1]), size - len(parts[-1])
        return b"".join(parts)


def _marks(path: Path, start: int) -> list[_Mark]:
    return _remembered(path, start, state_of(path))


@functools.lru_cache(maxsize=2)
def _remembered(path: Path, start: int, _state: object) -> list[_Mark]:
    first = _Mark(0, start, zlib.decompressobj(wbits=31))
    return [first, *(mark for _, mark in _pieces(path, first))]


def _pieces(path: Path, mark: _Mark) -> Iterator[tuple[bytes, _Mark]]:
    """Give what follows a mark, each piece with the mark at its end."""
    inflated, packed, decoder = mark.inflated, mark.packed, mark.decoder.copy()
    while not decoder.eof:
        piece = bytearray()
        with path.open("rb") as file:
            while len(piece) < _PIECE_BYTES and not decoder.eof:
                file.seek(packed)
                if not (data := file.read(_READ_BYTES)):
                    raise truncated(path)
                piece += decoder.decompress(data, _PIECE_BYTES - len(piece))
                packed += len(data) - len(decoder.unconsumed_tail)
        inflated += len(piece)
        yield bytes(piece), _Mark(inflated, packed, decoder.copy())
