"""Keep the last few results of work that several threads may ask for at once."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

Result = TypeVar("Result")


@dataclass
class _Entry(Generic[Result]):
    making: threading.Lock = field(default_factory=threading.Lock)
    result: Result | None = None


class ResultCache(Generic[Result]):
    """Unlike with `functools.lru_cache`, a thread waits for a result that another is making, and keys are given."""

    def __init__(self, most: int) -> None:
        self._most, self._lock = most, threading.Lock()
        self._entries: dict[Hashable, _Entry[Result]] = {}

    def get(self, key: Hashable, make: Callable[[], Result]) -> Result:
        with self._lock:
            entry = self._entries[key] = self._entries.pop(key) if key in self._entries else _Entry()
            if len(self._entries) > self._most:
                del self._entries[next(iter(self._entries))]
        with entry.making:
            if entry.result is None:
                entry.result = make()
            return entry.result
