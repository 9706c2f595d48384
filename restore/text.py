"""Make names and numbers fit for a message, and values fit for JSON."""

import math
from decimal import Decimal
from typing import Any

# Beyond these nobody could count the zeros.
_LEAST, _MOST = 1e-12, 1e15


def printable(text: object) -> str:
    """Spell out control characters, so that a name can neither break a line nor steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def figure(value: float, digits: int = 3) -> str:
    """Round a number's fraction to these significant digits, with no exponent unless it is absurdly far from 1."""
    text = f"{value + 0.0:.{digits}g}"
    if not _LEAST <= abs(value) <= _MOST:
        return text
    return f"{value:.0f}" if abs(value) >= 10**digits else f"{Decimal(text):f}"


def cause_of(error: Exception) -> str:
    """Give the start of a library's error, which may run to many lines."""
    return printable(str(error).partition("\n")[0])[:120]


def plain(value: Any) -> Any:
    """Put the value in JSON's own types; JSON has no infinity, so that becomes the text that an option would take."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)
