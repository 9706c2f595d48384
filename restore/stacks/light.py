"""From what instruments note of filters, dyes and pinholes to a channel's optics."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from restore.stacks import modes
from restore.stacks.info import SHORTEST_TWO_PHOTON_UM, RecordedOptics, airy_units
from restore.stacks.units import length_um, positive

Band = tuple[float, float]  # its edges in µm

# A dye's spectrum is some 70 nm wide, and a filter begins at its blue edge. More band than that adds little light.
_SPECTRUM_UM = 0.07
# A band that ends as near as this to its laser passes none of the dye's light.
_LEAST_SHIFT_UM = 0.01
# In nm. A wavelength that is 20 nm off changes the PSF's widths by 4%.
_DYE_EMISSIONS = {
    r"dapi|hoechst|bfp|405": 460,
    r"cfp|turq|cerulean": 480,
    r"gfp|fitc|fluorescein|neongreen|488": 520,
    r"yfp|venus|citrine": 530,
    r"tritc|cy3|rhodamine|tomato|dsred|555|546": 575,
    r"rfp|cherry|scarlet|texas|txred|561|568|594": 610,
    r"cy5|draq5|633|640|647": 670,
}
# The first that matches decides.
_MODES = {
    r"bright|transmi|phase ?contrast|\bdic\b": modes.BRIGHTFIELD,
    r"nipkow|spinning": modes.SPINNING_DISK,
    r"(multi|two|2).?photon": modes.TWO_PHOTON,
    r"\b(ics)?sted": modes.STED,
    r"spim|light.?sheet": modes.LIGHT_SHEET,
    r"confocal|\blsm\b|laser.?scan": modes.CONFOCAL,
    r"wide.?field": modes.WIDEFIELD,
}
# As makers write them into an objective's name: `60XS2`, `60X O  NA:1.35`, `25x 1.10W`, `60x WI`, but not `w/Corr`.
_IMMERSIONS = {
    r"\bsil|\dx?s2?\b|\dx +s2? +NA": "Other",
    r"oil|\dxo(?!bj)|\dx +o\b": "Oil",
    r"water|(?<![a-z])(wi\b|w\b(?![/.]))|\dxw": "Water",
    r"glyc": "Glycerol",
    r"\b(dry|air)\b": "Air",
}
# Air's index is at most this, and no liquid's is near it.
_AIR_INDEX = 1.01
_SILICONE_INDEX = 1.406
# Every other method of contrast in an OME or CZI file is a lamp's.
_FLUORESCENT = (None, "", "Fluorescence", "MultiPhotonFluorescence", "Other")
_TRANSMITTED_NAME = re.compile(r"(?<![a-z])(bf|dic|td|tl|dia|ph|phase|trans|t-?pmt)(?![a-z])|bright|transmi", re.I)
# Zeiss's detectors behind the specimen, whose channels may be given a dye's wavelengths all the same.
_TRANSMISSION_DETECTOR = re.compile(r"(?<![A-Za-z])(T[- ]?PMT|ESID|ChD\b)")
# A circle of a square's area is this much wider than its side.
SQUARE_PINHOLE = 2 / math.sqrt(math.pi)
# Where the emission is unknown, a pinhole's size is stated for green light.
_GREEN_UM = 0.52


def wavelength_um(value: object, unit: str = "nm") -> float | None:
    """Instruments write 0, -1 or 9999 for none."""
    length = length_um(value, unit)
    return length if length and 0.2 <= length <= 2.5 and not str(value).startswith("-") else None


def emission_in_band(low_um: float | None, high_um: float | None, laser_um: float | None = None) -> float | None:
    if not (low_um and high_um):
        return None
    if laser_um and low_um < laser_um < high_um:
        low_um = laser_um
    return round((low_um + min(high_um, low_um + _SPECTRUM_UM)) / 2, 4)


def emission_in_bands(bands_um: Sequence[Band], laser_um: float | None) -> float | None:
    """Behind a filter of several bands, a dye glows in the first that lies above its laser."""
    if len(bands_um) > 1:
        bands_um = sorted(band for band in bands_um if laser_um and band[1] > laser_um + _LEAST_SHIFT_UM)
    return emission_in_band(*bands_um[0], laser_um) if bands_um else None


def laser_for(lasers_um: Iterable[float | None], emission_um: float | None) -> float | None:
    """Of the lasers that were on, give the nearest below the emission; with none below, it took two photons."""
    lasers = sorted(set(filter(None, lasers_um)))
    if emission_um is None:
        return lasers[0] if len(lasers) == 1 else None
    below = [laser for laser in lasers if laser < emission_um]
    return below[-1] if below else next((laser for laser in lasers if laser >= SHORTEST_TWO_PHOTON_UM), None)


def mode_named(text: object) -> str | None:
    return next((mode for pattern, mode in _MODES.items() if re.search(pattern, str(text), re.I)), None)


def liquid_index(value: object) -> float | None:
    """Give the refractive index of a liquid or a mounting medium; instruments write 0 or 1 for none."""
    index = positive(value)
    return index if index and index > _AIR_INDEX else None


def objective_name(text: object) -> str | None:
    """Give the name without the padding that Leica puts into it."""
    return " ".join(str(text or "").split()) or None


def with_objective(optics: RecordedOptics, name: str) -> RecordedOptics:
    """Fill in what is unknown from an objective's name, such as `HC PL APO 63x/1.40 OIL`."""
    magnification = re.search(r"([0-9]+(?:\.[0-9])?) ?x", name, re.I)
    aperture = re.search(r"(?:x ?/? ?|NA[: ]?)([01][.,][0-9]+)", name, re.I)
    immersion = next((kind for pattern, kind in _IMMERSIONS.items() if re.search(pattern, name, re.I)), None)
    # An index that was never set stays at 1, whatever the objective.
    is_immersed = (optics.immersion or immersion) not in (None, "Air")
    index = liquid_index(optics.refractive_index) if is_immersed else optics.refractive_index
    return replace(
        optics,
        magnification=optics.magnification or (positive(magnification[1]) if magnification else None),
        numerical_aperture=optics.numerical_aperture or (positive(aperture[1]) if aperture else None),
        immersion=optics.immersion or immersion,
        # OME has no word for silicone oil.
        refractive_index=index or (_SILICONE_INDEX if immersion == "Other" else None),
    )


def with_pinhole(optics: RecordedOptics, in_specimen_um: float | None) -> RecordedOptics:
    """Add the size in Airy units of a round pinhole whose image in the specimen is this wide."""
    if not (in_specimen_um and optics.numerical_aperture):
        return optics
    reference_um = optics.emission_um or _GREEN_UM
    size = airy_units(in_specimen_um, optics.numerical_aperture, reference_um)
    return replace(optics, pinhole_au=round(size, 3), pinhole_reference_um=reference_um)


def is_transmitted(contrast: str | None, illumination: str | None, detector: str) -> bool:
    """Say whether an OME or CZI channel's `ContrastMethod`, `IlluminationType` or detector says so."""
    return (
        contrast not in _FLUORESCENT or illumination == "Transmitted" or bool(_TRANSMISSION_DETECTOR.search(detector))
    )


def transmitted_if_named(optics: RecordedOptics, name: str) -> RecordedOptics:
    """A detector's name settles it, while one like `DIC` counts only where nothing tells of a dye."""
    is_lamp = _TRANSMITTED_NAME.search(name) and not (optics.emission_um or _dye_emissions_nm(name))
    is_named = is_lamp or _TRANSMISSION_DETECTOR.search(name)
    return replace(optics, acquisition_mode=modes.BRIGHTFIELD) if is_named else optics


def completed_by_names(
    optics: Sequence[RecordedOptics], names: Sequence[str]
) -> tuple[tuple[RecordedOptics, ...], tuple[str, ...]]:
    """Add what each channel's name tells of its light, and give notes that say so."""
    result, notes = [transmitted_if_named(*pair) for pair in zip(optics, names, strict=True)], []
    for index, (channel, dyes) in enumerate(zip(result, map(_dye_emissions_nm, names), strict=True)):
        if len(dyes) == 1 and not (channel.emission_um or channel.transmitted):
            result[index] = replace(channel, emission_um=(emission := dyes.pop()) / 1000)
            notes.append(f"channel {index + 1} records no emission, and {emission} nm is taken from its name")
    return tuple(result), tuple(notes)


def _dye_emissions_nm(name: str) -> set[int]:
    return {emission for pattern, emission in _DYE_EMISSIONS.items() if re.search(pattern, name, re.I)}


def sheet_thickness_um(aperture: float, laser_um: float) -> float:
    """Give the FWHM at the waist of a Gaussian beam that opens by this NA."""
    return round(0.375 * laser_um / aperture, 3)
