"""Arrays that lie on the host, as NumPy's, or on a card, as PyTorch's; and the little in which the two differ.

Code that serves both takes its functions from `namespace`, and makes new arrays `beside` one that it was given.
"""

import contextlib
import sys
import threading
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any, cast

import numpy as np

from restore.arrays import Array
from restore.compute import buffers, jit

_card: ContextVar[str | None] = ContextVar("card", default=None)
_card_locks: dict[str, threading.RLock] = {}


def current() -> str | None:
    """Give PyTorch's name of the card that solves what this thread starts, or None for the host."""
    return _card.get()


@contextlib.contextmanager
def using(card: str | None) -> Iterator[None]:
    token = _card.set(card)
    try:
        yield
    finally:
        _card.reset(token)


def card_lock() -> contextlib.AbstractContextManager[object]:
    """Have the current card to oneself. Its memory was planned for one solve, and Apple's serve only one thread."""
    return _card_locks.setdefault(card, threading.RLock()) if (card := current()) else contextlib.nullcontext()


def on_arrays() -> bool:
    """Tell whether a solve that starts now is made of whole-array operations, and not of compiled loops."""
    return current() is not None or not jit.available()


def is_on_host(array: object) -> bool:
    return isinstance(array, np.ndarray)


def has_loops(array: Array) -> bool:
    return is_on_host(array) and jit.available()


def namespace(array: Array) -> Any:
    return np if is_on_host(array) else sys.modules["torch"]


def put(values: Array) -> Array:
    """Take an array of the host to the current device."""
    return _on(card, values) if (card := current()) else values


def beside(like: Array, values: Array) -> Array:
    """Take an array of the host to where another lies."""
    return values if is_on_host(like) else _on(like.device, values)


def fetch(values: Array) -> Array:
    """Bring an array to the host, which waits for the card."""
    return values if is_on_host(values) else np.asarray(cast(Any, values).cpu())


def fetch_sums(sums: Sequence[Array]) -> Array:
    """Bring several single numbers at once."""
    return fetch(namespace(sums[0][None]).stack(list(sums))).astype(np.float64)


def empty(like: Array, shape: tuple[int, ...]) -> Array:
    """Make room for floats where another array lies."""
    return buffers.empty(tuple(shape)) if is_on_host(like) else cast(Array, cast(Any, like).new_empty(shape))


def full(like: Array, shape: tuple[int, ...], value: float) -> Array:
    out = empty(like, shape)
    out[...] = value
    return out


def add(out: Array, factor: float, values: Array, others: Array | None = None) -> Array:
    """Add `factor` times `values`, and times any `others`, to `out`. A card does that in one pass."""
    if is_on_host(out):
        product = values if others is None else values * others
        return np.asarray(np.add(out, product if factor == 1 else product * float(factor), out=out))
    tensor = cast(Any, out)
    tensor.add_(values, alpha=float(factor)) if others is None else tensor.addcmul_(values, others, value=float(factor))
    return out


def dot(left: Array, right: Array) -> Array:
    """The sum stays where the arrays are."""
    return cast(Array, namespace(left).dot(left.reshape(-1), right.reshape(-1)))


def _on(card: object, values: Array) -> Array:
    # PyTorch takes neither negative strides nor memory that it may not write.
    is_fit = values.flags.writeable and min(values.strides, default=0) >= 0
    return cast(Array, sys.modules["torch"].as_tensor(values if is_fit else values.copy(), device=card).contiguous())
