"""Temporary volumes that are used again.

The system zeroes a fresh array page by page, which costs as much as a pass of a solver over it. Inside `recycling()`,
an array from `empty` hands its memory back when its last view is dropped, so solvers can allocate freely.
"""

import contextlib
import math
import threading
import weakref
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from restore.arrays import Array
from restore.compute.memory import give_back

_CACHE_LINE = 64
_idle: ContextVar[list[Array] | None] = ContextVar("idle buffers", default=None)
_per_thread = threading.local()
_spare: list[Array] = []


@contextlib.contextmanager
def recycling() -> Iterator[None]:
    if _idle.get() is not None:
        yield
        return
    idle: list[Array] = []
    token = _idle.set(idle)
    try:
        yield
    finally:
        _idle.reset(token)
        idle.clear()


@contextlib.contextmanager
def apart() -> Iterator[None]:
    """Recycle apart, for a rare task whose temporaries have other sizes than the usual, lest the two add up."""
    idle = current if (current := _idle.get()) is not None else []
    idle.clear()
    yield
    idle.clear()
    give_back()


def empty(shape: tuple[int, ...], dtype: Any = np.float32) -> Array:
    """Allocate like `np.empty`, starting on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    idle = _idle.get()
    fitting = [(memory.size, index) for index, memory in enumerate(idle or ()) if size <= memory.size <= 2 * size]
    memory = idle.pop(min(fitting)[1]) if idle and fitting else _aligned(size)
    # Through a memoryview, so that NumPy takes this array, not `memory`, for the base of every later view.
    array = np.frombuffer(memory.data, dtype, math.prod(shape))
    if idle is not None:
        weakref.finalize(array, idle.append, memory)
    return array.reshape(shape)


def scratch(floats: int) -> Array:
    """Give this thread's working space for one call of a loop. It holds whatever the last loop left there."""
    space: Array | None = getattr(_per_thread, "space", None)
    if space is None or space.size < floats:
        space = _per_thread.space = lasting((floats,))
    return space


@contextlib.contextmanager
def borrowed(shape: tuple[int, ...]) -> Iterator[Array]:
    """Lend room for a plane or a few, which is too much for every thread to keep its own."""
    floats = math.prod(shape)
    try:
        space = _spare.pop()
    except IndexError:
        space = lasting((floats,))
    if space.size < floats:
        space = lasting((floats,))
    yield space[:floats].reshape(shape)
    _spare.append(space)


def lasting(shape: tuple[int, ...]) -> Array:
    """Allocate like `empty`, for an array that must not hold on to a larger one's memory."""
    return _aligned(4 * math.prod(shape)).view(np.float32).reshape(shape)


def _aligned(size: int) -> Array:
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size]
