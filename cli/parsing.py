"""What people type for lengths, triples and sizes. Each parser names `option` when it refuses, and passes None on."""

import math
import re
from collections.abc import Callable
from typing import Generic, TypeVar, overload

from restore.errors import InputError

Value = TypeVar("Value")

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([^\W\d]*)\s*")
# Case folding turns the micro sign into the Greek letter, so one spelling serves both.
_PER_UM = {"nm": 1000.0, "um": 1.0, "μm": 1.0, "micron": 1.0, "microns": 1.0, "mm": 0.001}
_BYTES = {"b": 1} | {
    prefix + ending: base**power
    for power, prefix in enumerate("kmgt", start=1)
    for ending, base in (("", 1000), ("b", 1000), ("ib", 1024))
}
# No microscope images with light outside this range, so the unit of a bare wavelength is never in doubt.
_SHORTEST_WAVELENGTH_UM, _LONGEST_WAVELENGTH_UM = 0.1, 3.0
_THREE_LENGTHS = "three lengths above 0 as Z,Y,X, such as 0.3,0.1,0.1 (µm) or 300nm,100nm,100nm"


class Parser(Generic[Value]):
    """A parser wraps a function that raises ValueError on bad text; `cure` says what to type instead."""

    def __init__(self, read: Callable[[str], Value], cure: str) -> None:
        self._read, self._cure = read, cure

    @overload
    def __call__(self, text: str, option: str) -> Value: ...

    @overload
    def __call__(self, text: None, option: str) -> None: ...

    def __call__(self, text: str | None, option: str) -> Value | None:
        try:
            return None if text is None else self._read(text.casefold())
        except (ValueError, KeyError, OverflowError):
            raise InputError(f"{option} '{text}' is not understood; give {self._cure}") from None


def _quantity(text: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(text)
    if match is None or not math.isfinite(float(match[1])):
        raise ValueError(text)
    return float(match[1]), match[2]


def _parts(text: str) -> list[str]:
    bare = text.strip().strip("()[]")
    return re.split(r"[,;x×]", bare) if re.search(r"[,;x×]", bare) else bare.split()


def _length(text: str) -> float:
    number, unit = _quantity(text)
    return number / _PER_UM[unit or "um"]


def _signed_lengths(text: str) -> list[float]:
    quantities = [_quantity(part) for part in _parts(text)]
    # In "300x100x100nm" the last unit speaks for all three.
    shared_unit = quantities[-1][1] if quantities and not any(unit for _, unit in quantities[:-1]) else ""
    return [number / _PER_UM[unit or shared_unit or "um"] for number, unit in quantities]


def _place(text: str) -> tuple[float, float]:
    y, x = _signed_lengths(text)
    return y, x


def _move(text: str) -> tuple[float, float, float]:
    z, y, x = _signed_lengths(text)
    return z, y, x


def _lengths(text: str) -> list[float]:
    lengths = _signed_lengths(text)
    if min(lengths) <= 0:
        raise ValueError(text)
    return lengths


def _triple(text: str) -> tuple[float, float, float]:
    z, y, x = _lengths(text)
    return z, y, x


def _sizes(text: str) -> tuple[float, ...]:
    lengths = _lengths(text)
    if len(lengths) not in (2, 3):
        raise ValueError(text)
    return tuple(lengths)


def _shape(text: str) -> tuple[int, int, int]:
    z, y, x = (int(part) for part in _parts(text))
    if min(z, y, x) <= 0:
        raise ValueError(text)
    return z, y, x


def _wavelength(text: str) -> float:
    number, unit = _quantity(text)
    wavelength_um = number / _PER_UM[unit or ("nm" if number > _LONGEST_WAVELENGTH_UM else "um")]
    if not _SHORTEST_WAVELENGTH_UM <= wavelength_um <= _LONGEST_WAVELENGTH_UM:
        raise ValueError(text)
    return wavelength_um


def _size(text: str) -> int:
    number, unit = _quantity(text)
    if number <= 0:
        raise ValueError(text)
    # A small bare number could be meant in any unit; a large one is bytes.
    return round(number * _BYTES[unit or ("b" if number >= 1e7 else "")])


def _run(text: str) -> slice:
    """Read FIRST-LAST, counted from 1 and inclusive. An end that is left out is the stack's own."""
    first, dash, last = (part.strip() for part in re.sub("[–:]", "-", text).partition("-"))
    start, stop = int(first or 1) - 1, int(last) if last else None if dash else int(first)
    if start < 0 or (stop is not None and stop <= start):
        raise ValueError(text)
    return slice(start, stop)


def _pair(text: str) -> tuple[float, float]:
    low, high = (float(part) for part in _parts(text))
    return low, high


parse_length = Parser(_length, "a length such as 0.2 (µm) or 200nm")
parse_place = Parser(_place, "two lengths as Y,X, such as 0,51.2 (µm)")
parse_move = Parser(_move, "three lengths as Z,Y,X, such as 0.1,0,-0.05 (µm)")
parse_triple = Parser(_triple, _THREE_LENGTHS)
parse_sizes = Parser(_sizes, f"{_THREE_LENGTHS}; Y,X will do for a single plane")
parse_shape = Parser(_shape, "three whole numbers above 0 as Z,Y,X, such as 32,128,128")
parse_wavelength = Parser(_wavelength, "a wavelength of light, such as 520nm or 0.52")
parse_size = Parser(_size, "a size with its unit, such as 4GB or 500MiB")
parse_times = Parser(_run, "the first and the last time point, from 1, such as 3-5")
parse_region = Parser(
    lambda text: [_run(part) for part in text.split(",")],
    "planes, rows and columns, each from 1, such as 5-20,101-356,101-356; 1- stands for all",
)
parse_pair = Parser(_pair, "two numbers as LO,HI, such as 0,1")
