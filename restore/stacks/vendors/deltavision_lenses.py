"""The objective that a DeltaVision file names by a number."""

from mrc import lenses

from restore.stacks import light
from restore.stacks.info import RecordedOptics
from restore.stacks.units import positive

# The lenses that Bio-Formats knows and the library lacks or has wrong.
_OTHERS = {
    2001: "NA 1.15 water",
    10417: "40x/1.25 silicone",
    12006: "100x/0.85 air",
    12007: "100x/1.40 oil",
    12209: "20x/0.75 water",
    12301: "25x/1.10 water",
    12302: "20x/0.95 water",
    12414: "40x/1.15 water",
    12415: "40x/1.25 water",
    12607: "60x/1.40 oil",
    12608: "60x/1.20 water",
    12609: "60x/1.40 oil",
    12610: "60x/1.27 water",
    18108: "10x/0.45 air",
    18109: "10x/0.45 air",
}


def objective(number: int) -> RecordedOptics:
    """It is blank for a number that is unknown."""
    if number in _OTHERS:
        return light.with_objective(RecordedOptics(), _OTHERS[number])
    lens = lenses.D.get(number, {})
    optics = RecordedOptics(
        numerical_aperture=positive(lens.get("lensNA")),
        magnification=positive(lens.get("magnification")),
        immersion=lens.get("immersion"),
    )
    return light.with_objective(optics, lens.get("name", ""))
