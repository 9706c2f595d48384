"""Lengths and times as files spell them."""

import math
import re
import unicodedata

from restore.stacks.info import ZOrder

# The SI's prefixes by their powers of ten: the name, and then the symbols.
_PREFIXES = {
    **{-24: "yocto y", -21: "zepto z", -18: "atto a", -15: "femto f", -12: "pico p", -9: "nano n", -6: "micro μ u"},
    **{-3: "milli m", -2: "centi c", -1: "deci d", 1: "deca da", 2: "hecto h", 3: "kilo k", 6: "mega M"},
    **{9: "giga G", 12: "tera T", 15: "peta P", 18: "exa E", 21: "zetta Z", 24: "yotta Y"},
}


def _units(name: str, symbol: str, size: float, others: dict[str, float]) -> dict[str, float]:
    """Give the size of each spelling of an SI unit with every prefix, and of the `others`, which list theirs."""
    sizes = {name: size, symbol: size}
    for power, words in _PREFIXES.items():
        prefix, *letters = words.split()
        sizes |= dict.fromkeys((prefix + name, *(letter + symbol for letter in letters)), size * 10.0**power)
    return sizes | {spelling: other for spellings, other in others.items() for spelling in spellings.split()}


# All the units of the OME schema and of OME-Zarr, but for pixels and reference frames, which have no size.
_MICROMETRES = _units(
    "meter",
    "m",
    1e6,
    {
        "å angstrom ångström": 1e-4,
        "micron": 1.0,
        "thou": 25.4,
        "pt": 25400 / 72,
        "li": 25400 / 12,
        "in inch inche": 25400.0,
        "ft foot": 304800.0,
        "yd yard": 914400.0,
        "mi mile": 1.609344e9,
        "ua": 1.495978707e17,
        "ly": 9.4607304725808e21,
        "pc parsec": 3.0856775814914e22,
    },
)
_SECONDS = _units(
    "second",
    "s",
    1.0,
    {"usec": 1e-6, "msec": 1e-3, "sec": 1.0, "min minute": 60.0, "h hr hour": 3600.0, "d day": 86400.0},
)
# Writers put figures like 1e-19 m where they have none; no microscope has voxels outside this range.
_PLAUSIBLE_UM = (1e-5, 1e5)


def positive(value: object) -> float | None:
    """Give the size of a number read from a file, or None if it is zero, not finite or no number."""
    try:
        number = abs(float(str(value).replace(",", ".")))
    except ValueError:
        return None
    return number if math.isfinite(number) and number > 0 else None


def z_order(step: object) -> ZOrder | None:
    """A focus position grows with the depth in the specimen. Most writers drop a step's sign, so only − tells."""
    return "deep-first" if positive(step) and str(step).strip().startswith("-") else None


def length_um(value: object, unit: object = "um") -> float | None:
    length = _convert(value, unit, _MICROMETRES)
    return length if length and _PLAUSIBLE_UM[0] <= length <= _PLAUSIBLE_UM[1] else None


def time_s(value: object, unit: object = "s") -> float | None:
    return _convert(value, unit, _SECONDS)


def _convert(value: object, unit: object, units: dict[str, float]) -> float | None:
    # ImageJ writes µ as the six characters \u00B5; UTF-8 taken for Latin-1 puts an Â before it.
    name = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(unit)).replace("Â", "")
    symbol = unicodedata.normalize("NFKC", name).strip()
    name = symbol.lower().replace("metre", "meter")
    # Case tells Mm from mm, and is otherwise as a writer pleases.
    factor = units.get(symbol) or units.get(name.removesuffix("s") if len(name) > 3 else name)
    number = positive(value)
    # Twelve digits keep all that a file knows, and drop the dust that makes 250 nm 0.25000000000000006 µm.
    return positive(f"{number * factor:.12g}") if number and factor else None
