"""Lengths and times as files spell them."""

import math
import re
import unicodedata

from restore.stacks.info import ZOrder

# Each unit's size, and its spellings.
_MICROMETRES = {
    1e-6: "pm picometer",
    1e-4: "å angstrom",
    1e-3: "nm nanometer",
    1.0: "um μm micron micrometer",
    1e3: "mm millimeter",
    1e4: "cm centimeter",
    25400.0: "in inch inche",
    1e6: "m meter",
}
_SECONDS = {
    1e-9: "ns nanosecond",
    1e-6: "us μs usec microsecond",
    1e-3: "ms msec millisecond",
    1.0: "s sec second",
    60.0: "min minute",
    3600.0: "h hr hour",
    86400.0: "d day",
}
# Writers put figures like 1e-19 m where they have none; no microscope has voxels outside this range.
_PLAUSIBLE_UM = (1e-5, 1e5)


def positive(value: object) -> float | None:
    """The size of a number read from a file, or None if it is zero, not finite or no number."""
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


def _convert(value: object, unit: object, units: dict[float, str]) -> float | None:
    # ImageJ writes µ as the six characters \u00B5; UTF-8 taken for Latin-1 puts an Â before it.
    name = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(unit)).replace("Â", "")
    name = unicodedata.normalize("NFKC", name).strip().lower().replace("metre", "meter")
    singular = name.removesuffix("s") if len(name) > 3 else name
    factor = next((size for size, spellings in units.items() if singular in spellings.split()), None)
    number = positive(value)
    # Twelve digits keep all that a file knows, and drop the dust that makes 250 nm 0.25000000000000006 µm.
    return positive(f"{number * factor:.12g}") if number and factor else None
