"""What a panel says of the optics: each value, and whether it was read, is assumed, or is still needed."""

from contextlib import suppress
from dataclasses import replace

from psf import Optics
from psf.complete_optics import WITH_PINHOLE
from psf.optics import INDICES
from restore.errors import InputError
from restore.stacks import StackInfo

READ, ASSUMED, NEEDED = "from the file", "assumed", "needed"
# By option, the field of `Optics`.
FIELDS = {
    "modality": "modality",
    "na": "numerical_aperture",
    "immersion-index": "immersion_index",
    "sample-index": "sample_index",
    "pinhole": "pinhole_au",
    "sheet-thickness": "sheet_thickness_um",
    "wavelength": "wavelength_um",
    "excitation": "excitation_um",
}


def known_optics(info: StackInfo, channel: int, typed: Optics) -> dict[str, tuple[str, str]]:
    """Give, for each option that this kind of microscope has, the value that holds if it is left empty, and why."""
    recorded = info.imaging_optics(channel)
    read = typed.completed_from(recorded)
    # The stand-ins only let the kind of microscope be settled while a needed value is missing.
    settled = None
    with suppress(InputError):
        aperture, wavelength_um = read.numerical_aperture or 0.5, read.wavelength_um or 0.5
        stand_in = replace(read, numerical_aperture=aperture, wavelength_um=wavelength_um)
        settled = (read if read.sufficient else stand_in).settled()[0]
    modality = settled.modality if settled else read.modality
    absent = {"pinhole"} if modality not in WITH_PINHOLE else set()
    absent |= {"sheet-thickness"} if modality != "light-sheet" else set()
    absent |= {"excitation"} if modality in ("widefield", "light-sheet") else set()
    absent |= {"wavelength"} if modality == "two-photon" else set()
    known = {}
    for option, name in FIELDS.items():
        value, is_light = getattr(read, name), option == ("excitation" if modality == "two-photon" else "wavelength")
        if option in absent:
            continue
        if value is not None:
            is_derived = (option == "wavelength" and not recorded.emission_um) or (
                option == "modality" and not recorded.acquisition_mode
            )
            known[option] = _field_text(option, value), ASSUMED if is_derived else READ
        elif option == "na" or (is_light and not read.wavelength_um):
            known[option] = "", NEEDED
        else:
            is_settled = settled and (read.sufficient or option in ("modality", "pinhole"))
            known[option] = _field_text(option, getattr(settled, name)) if is_settled else "", ASSUMED
    return known


def _field_text(option: str, value: str | float) -> str:
    if isinstance(value, str):
        return value
    if option.endswith("index"):
        return next((f"{name} ({index:g})" for name, index in INDICES.items() if index == value), f"{value:g}")
    return f"{1000 * value:.0f}" if option in ("wavelength", "excitation") else f"{value:.3g}"
