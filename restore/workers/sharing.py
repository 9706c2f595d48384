"""Put an object where other processes can open it, with each of its arrays in shared memory, once."""

import io
import mmap
import pickle
from typing import Any

import numpy as np

from restore.arrays import Array
from restore.workers.memory import Segment

# Each array starts on one, as the compiled loops prefer, and so no two processes write to the same line.
_CACHE_LINE = 64
# Room for the length of any pickle.
_LENGTH_BYTES = 8


def share(content: object) -> Segment:
    """The segment holds the arrays, then the pickle of all else, then that pickle's length."""
    stream = io.BytesIO()
    pickler = _Pickler(stream)
    pickler.dump(content)
    ending = stream.getvalue() + stream.tell().to_bytes(_LENGTH_BYTES)
    segment = Segment(pickler.size + len(ending))
    for offset, array in pickler.arrays.values():
        np.ndarray(array.shape, array.dtype, segment.memory, offset)[...] = array
    segment.memory[pickler.size :] = ending
    return segment


def opened(memory: mmap.mmap) -> Any:
    """Give a copy of the shared object, whose arrays are views of `memory`."""
    length = int.from_bytes(memory[-_LENGTH_BYTES:])
    return _Unpickler(io.BytesIO(memory[-_LENGTH_BYTES - length : -_LENGTH_BYTES]), memory).load()


class _Pickler(pickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self.arrays: dict[int, tuple[int, Array]] = {}
        self.size = 0

    def persistent_id(self, candidate: object) -> tuple[int, tuple[int, ...], str] | None:
        if not isinstance(candidate, np.ndarray):
            return None
        if id(candidate) not in self.arrays:
            self.arrays[id(candidate)] = self.size, candidate
            self.size += (candidate.nbytes // _CACHE_LINE + 1) * _CACHE_LINE
        return self.arrays[id(candidate)][0], candidate.shape, candidate.dtype.str


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: io.BytesIO, memory: mmap.mmap) -> None:
        super().__init__(stream)
        self._memory = memory
        self._arrays: dict[int, Array] = {}

    def persistent_load(self, place: tuple[int, tuple[int, ...], str]) -> Array:
        offset, shape, dtype = place
        # What was one array stays one object.
        return self._arrays.setdefault(offset, np.ndarray(shape, dtype, self._memory, offset))
