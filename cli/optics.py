"""The options that describe a microscope, which `restore` and `psf-fit` share."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from cli.options import group
from cli.parsing import parse_length, parse_wavelength
from restore.errors import InputError

if TYPE_CHECKING:
    from psf import Optics

OPTICS_KEYS = (
    "na",
    "wavelength",
    "excitation",
    "modality",
    "immersion_index",
    "sample_index",
    "pinhole",
    "pinhole_spacing",
    "sheet_thickness",
)

_optics = group("Optics (from the file unless given)")

Na = Annotated[float | None, _optics("NA", "The objective's numerical aperture.", "--na")]
Wavelengths = Annotated[
    list[str] | None, _optics("NM", "The emission wavelength, such as 520nm; for two-photon, the laser's.")
]
Excitations = Annotated[list[str] | None, _optics("NM", "The laser's wavelength, such as 488nm.")]
Modality = Annotated[str | None, _optics("NAME", "widefield, confocal, spinning-disk, two-photon or light-sheet.")]
ImmersionIndex = Annotated[str | None, _optics("N", "A refractive index, or air, water, silicone, glycerol or oil.")]
SampleIndex = Annotated[
    str | None, _optics("N", "The refractive index of the sample or mountant; by default that of the immersion.")
]
Pinhole = Annotated[float | None, _optics("AU", "The pinhole in Airy units, of a spinning disk too; 1 by default.")]
PinholeSpacing = Annotated[
    float | None,
    _optics(
        "N", "The spacing of a spinning disk's pinholes, in diameters: 5 (the default) on a CSU-X1, 10 on a CSU-W1."
    ),
]
SheetThickness = Annotated[
    str | None, _optics("UM", "A light sheet's thickness (FWHM); by default a thin one, which cannot oversharpen.")
]

_MODALITY_SPELLINGS = {
    "widefield": "widefield",
    "confocal": "confocal",
    **dict.fromkeys(("spinningdisk", "spinningdisc", "nipkow"), "spinning-disk"),
    **dict.fromkeys(("twophoton", "2photon", "2p", "multiphoton"), "two-photon"),
    **dict.fromkeys(("lightsheet", "spim", "lattice"), "light-sheet"),
}


def read_optics(params: Mapping[str, Any]) -> "Optics":
    """Read the optics of one channel from the options as typed."""
    from psf import Optics

    modality, thickness = params.get("modality"), params.get("sheet_thickness")
    return Optics(
        numerical_aperture=params.get("na"),
        wavelength_um=parse_wavelength(params.get("wavelength"), "--wavelength"),
        excitation_um=parse_wavelength(params.get("excitation"), "--excitation"),
        modality=modality and _MODALITY_SPELLINGS.get(re.sub(r"[-_ ]", "", modality.casefold()), modality),
        immersion_index=_index(params.get("immersion_index"), "--immersion-index"),
        sample_index=_index(params.get("sample_index"), "--sample-index"),
        pinhole_au=params.get("pinhole"),
        pinhole_spacing=params.get("pinhole_spacing"),
        sheet_thickness_um=parse_length(thickness, "--sheet-thickness") if isinstance(thickness, str) else thickness,
    )


def optics_by_channel(params: Mapping[str, Any]) -> list["Optics"]:
    """Give the optics for all channels, or for each in turn if several wavelengths were typed."""
    lists = {
        key: [part for text in params.get(key) or () for part in text.split(",")]
        for key in ("wavelength", "excitation")
    }
    count = max(1, *map(len, lists.values()))
    if any(1 < len(parts) < count for parts in lists.values()):
        raise InputError("--wavelength and --excitation differ in their number of values; give one for each channel")
    picks = ({key: parts[at % len(parts)] if parts else None for key, parts in lists.items()} for at in range(count))
    return [read_optics({**params, **pick}) for pick in picks]


def _index(text: str | None, option: str) -> float | None:
    from psf.optics import INDICES

    try:
        return None if text is None else INDICES.get(text.strip().casefold()) or float(text)
    except ValueError:
        raise InputError(f"{option} '{text}' is not understood; give a number, or {', '.join(INDICES)}") from None
