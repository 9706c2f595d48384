from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

import pytest

from restore.stacks.units import length_um, time_s


def units_of_the_schema(kind):
    schema = ElementTree.parse(Path(find_spec("ome_types").origin).with_name("ome-2016-06.xsd"))
    return [each.get("value") for each in schema.iterfind(f"{{*}}simpleType[@name='{kind}']//{{*}}enumeration")]


def test_every_unit_of_the_ome_schema_that_has_a_size_is_known():
    sizes = [f"1e{power}" for power in range(-30, 31, 6)]
    unknown = [unit for unit in units_of_the_schema("UnitsLength") if not any(length_um(size, unit) for size in sizes)]
    assert unknown == ["pixel", "reference frame"]
    assert {bool(time_s(1, unit)) for unit in units_of_the_schema("UnitsTime")} == {True}


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        (2e-12, "Mm", 2),
        (2e-3, "mm", 2),
        (2e-3, "MM", 2),
        (2e-7, "dam", 2),
        (2e-5, "decimeter", 2),
        (2e9, "femtometres", 2),
        (2e4, "Å", 2),
        (1, "thou", 25.4),
        (0.012, "li", 25.4),
        (1e-6, "foot", 0.3048),
    ],
)
def test_lengths(value, unit, expected):
    assert length_um(value, unit) == expected
