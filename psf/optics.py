"""A microscope's optics, as far as they are known."""

from dataclasses import dataclass, replace
from typing import Self

from psf.complete_optics import WITH_PINHOLE, CompleteOptics
from restore.errors import InputError
from restore.settings import require_within
from restore.stacks import modes
from restore.stacks.info import DISK_PINHOLE_UM, SHORTEST_TWO_PHOTON_UM, RecordedOptics, airy_units

MODALITIES = ("widefield", "confocal", "spinning-disk", "two-photon", "light-sheet")
INDICES = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}
# Past the excitation and the emission of the reddest common dyes.
_INFRARED_UM = 0.85
# As for 488 and 520 nm; common dyes have Stokes shifts of 3 to 8%.
EXCITATION_PER_EMISSION = 0.94
# In pinhole diameters, on Yokogawa's CSU-10, 22 and X1.
_DISK_SPACING = 5.0
# In lateral widths of the focus: 0.8 µm at an NA of 1, and 5 µm at 0.15. Few sheets are thinner, and that is the safe
# side, since a PSF that is too thin only leaves blur.
THIN_SHEET = 3.0

_OME_IMMERSIONS = {"Air": "air", "Water": "water", "WaterDipping": "water", "Glycerol": "glycerol", "Oil": "oil"}
_OME_MODES = {
    modes.WIDEFIELD: "widefield",
    modes.SPINNING_DISK: "spinning-disk",
    modes.LIGHT_SHEET: "light-sheet",
    **dict.fromkeys((modes.CONFOCAL, "LaserScanningConfocal", modes.SWEPT_FIELD, modes.SLIT_SCAN), "confocal"),
    modes.APERTURE_CORRELATION: "confocal",
    **dict.fromkeys((modes.TWO_PHOTON, modes.SECOND_HARMONIC), "two-photon"),
}
_RANGES = {
    "numerical_aperture": ("--na", 0.01, 1.8),
    "wavelength_um": ("--wavelength", 0.1, 3.0),
    "excitation_um": ("--excitation", 0.1, 3.0),
    "immersion_index": ("--immersion-index", 1.0, 2.0),
    "sample_index": ("--sample-index", 1.0, 2.0),
    "pinhole_au": ("--pinhole", 0.0, 20.0),
    "pinhole_spacing": ("--pinhole-spacing", 2.0, 100.0),
    "sheet_thickness_um": ("--sheet-thickness", 0.1, 200.0),
}
# The values that only some modalities have. The first that is given implies the first of its modalities.
_PARTS = {"pinhole_spacing": ("spinning-disk",), "sheet_thickness_um": ("light-sheet",), "pinhole_au": WITH_PINHOLE}


@dataclass(frozen=True, kw_only=True)
class Optics:
    """What is known of a microscope, given by keywords. None, the default of each, is unknown.

    - `numerical_aperture`: the objective's.
    - `wavelength_um`: the emission in µm; for two-photon, the laser unless `excitation_um` gives it.
    - `excitation_um`: the laser, in µm.
    - `modality`: "widefield", "confocal", "spinning-disk", "two-photon" or "light-sheet".
    - `immersion_index`, `sample_index`: refractive indices. The sample's is the immersion's unless given.
    - `pinhole_au`: the pinhole's diameter in Airy units.
    - `pinhole_spacing`: on a spinning disk, the distance between pinholes in their diameters.
    - `sheet_thickness_um`: a light sheet's full width at half maximum, in µm.
    """

    numerical_aperture: float | None = None
    wavelength_um: float | None = None
    excitation_um: float | None = None
    modality: str | None = None
    immersion_index: float | None = None
    sample_index: float | None = None
    pinhole_au: float | None = None
    pinhole_spacing: float | None = None
    sheet_thickness_um: float | None = None

    def __post_init__(self) -> None:
        for name, (option, lowest, highest) in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                require_within(option, value, lowest, highest)
        if self.modality is not None and self.modality not in MODALITIES:
            raise InputError(f"--modality {self.modality} is unknown; choose from {', '.join(MODALITIES)}")

    @property
    def sufficient(self) -> bool:
        """Tell whether a PSF can be computed; all else has a default."""
        return self.numerical_aperture is not None and self._light_um is not None

    @property
    def _light_um(self) -> float | None:
        return (self.excitation_um or self.wavelength_um) if self.modality == "two-photon" else self.wavelength_um

    def completed_from(self, recorded: RecordedOptics) -> Self:
        """Fill what is unknown from a file's metadata, passing over values that no microscope has."""
        modality = self.modality or self._implied_by(recorded)
        aperture = self.numerical_aperture or recorded.numerical_aperture
        indices = (recorded.refractive_index, INDICES.get(_OME_IMMERSIONS.get(recorded.immersion or "", "")))
        laser_um = self.excitation_um or recorded.excitation_um
        emission_um = self.wavelength_um or recorded.emission_um
        # A redder laser may excite with one photon or with two.
        if not emission_um and recorded.excitation_um and laser_um and laser_um < SHORTEST_TWO_PHOTON_UM:
            emission_um = round(laser_um / EXCITATION_PER_EMISSION, 3)
        found = {
            "numerical_aperture": aperture,
            # What a two-photon microscope detects has no bearing on its PSF.
            "wavelength_um": None if modality == "two-photon" else emission_um,
            # A wavelength that was typed overrules the file's pair of them.
            "excitation_um": None if self.wavelength_um else recorded.excitation_um,
            # An index that was never set stays at 1, whatever the objective.
            "immersion_index": next(
                (each for each in indices if each and each > (recorded.numerical_aperture or 0)), None
            ),
            "sample_index": recorded.sample_index,
            "pinhole_au": _pinhole_au(recorded, aperture, emission_um) if modality in WITH_PINHOLE else None,
            "pinhole_spacing": recorded.pinhole_spacing if modality == "spinning-disk" else None,
            "sheet_thickness_um": recorded.sheet_thickness_um if modality == "light-sheet" else None,
        }
        usable = {
            name: value
            for name, value in found.items()
            if getattr(self, name) is None and value is not None and _RANGES[name][1] <= value <= _RANGES[name][2]
        }
        return replace(self, modality=modality, **usable)

    def _implied_by(self, recorded: RecordedOptics) -> str | None:
        named = _OME_MODES.get(modes.plain(recorded.acquisition_mode) or "")
        if typed := self._named_by_its_parts:
            return named if typed == "confocal" and named in ("widefield", "spinning-disk") else typed
        laser_um = self.excitation_um or (None if self.wavelength_um else recorded.excitation_um)
        # Confocal stands carry two-photon lasers too, and their files do not change their mode for it.
        if named in (None, "confocal") and _needs_two_photons(laser_um, self.wavelength_um or recorded.emission_um):
            return "two-photon"
        return named or ("confocal" if recorded.pinhole_um or recorded.pinhole_au else None)

    @property
    def guesses_widefield(self) -> bool:
        """Tell whether nothing at all tells of the modality."""
        return self.modality is None and self._likely_modality == "widefield"

    @property
    def _named_by_its_parts(self) -> str | None:
        return next((modalities[0] for name, modalities in _PARTS.items() if getattr(self, name) is not None), None)

    @property
    def _likely_modality(self) -> str:
        two_photons = _needs_two_photons(self.excitation_um, self.wavelength_um)
        return self._named_by_its_parts or ("two-photon" if two_photons else "widefield")

    def settled(self) -> tuple[CompleteOptics, list[str]]:
        """Fix every value, and list those that were assumed."""
        modality = self.modality or self._likely_modality
        aperture, light_um = self.numerical_aperture, replace(self, modality=modality)._light_um
        if aperture is None or light_um is None:
            lacking = " and ".join(name for name, v in (("--na", aperture), ("--wavelength", light_um)) if v is None)
            raise InputError(f"a theoretical PSF needs {lacking}, which the file does not record; give it")
        assumed = []
        if self.modality is None:
            assumed.append(f"--modality {modality}")
        for name, modalities in _PARTS.items():
            if getattr(self, name) is not None and modality not in modalities:
                cure = f"leave it out, or give --modality {modalities[0]}"
                raise InputError(f"{_RANGES[name][0]} has no meaning for {modality}; {cure}")
        immersion = self.immersion_index
        if immersion is None:
            medium = "air" if aperture <= 0.95 else "water" if aperture <= 1.2 else "oil"
            immersion = INDICES[medium]
            assumed.append(f"--immersion-index {medium}")
        if aperture >= immersion:
            raise InputError(
                f"an NA of {aperture:g} is impossible in an immersion of index {immersion:g}; check --na and "
                "--immersion-index"
            )
        excitation_um = self.excitation_um or light_um
        if modality in WITH_PINHOLE and self.excitation_um is None:
            excitation_um = EXCITATION_PER_EMISSION * light_um
            assumed.append(f"--excitation {1000 * excitation_um:.0f}nm")
        if modality in WITH_PINHOLE and self.pinhole_au is None:
            assumed.append("--pinhole 1")
        pinhole_au = 1.0 if self.pinhole_au is None else self.pinhole_au
        sample = self.sample_index or immersion
        microscope = CompleteOptics(modality, aperture, light_um, excitation_um, immersion, sample, pinhole_au)
        if modality == "spinning-disk":
            microscope = replace(microscope, pinhole_spacing=self.pinhole_spacing or _DISK_SPACING)
            assumed += [] if self.pinhole_spacing else [f"--pinhole-spacing {_DISK_SPACING:g}"]
        if modality == "light-sheet":
            thickness_um = self.sheet_thickness_um or float(f"{THIN_SHEET * microscope.scale_um[1]:.2g}")
            microscope = replace(microscope, sheet_thickness_um=thickness_um)
            assumed += [] if self.sheet_thickness_um else [f"--sheet-thickness {thickness_um:g}"]
        return microscope, assumed


def _pinhole_au(recorded: RecordedOptics, aperture: float | None, emission_um: float | None) -> float | None:
    """Give the pinhole in Airy units of the emission. Past the largest that is offered, its size hardly matters."""
    if recorded.pinhole_au:
        size = recorded.pinhole_au * (recorded.pinhole_reference_um or emission_um or 1) / (emission_um or 1)
    elif recorded.acquisition_mode == modes.SPINNING_DISK and recorded.magnification and aperture and emission_um:
        # A disk lies in the objective's own image, while a scanner's pinhole lies behind optics that files do not give.
        size = airy_units((recorded.pinhole_um or DISK_PINHOLE_UM) / recorded.magnification, aperture, emission_um)
    else:
        return None
    return min(round(size, 3), _RANGES["pinhole_au"][2])


def _needs_two_photons(laser_um: float | None, emission_um: float | None) -> bool:
    """One photon cannot give light of a shorter wavelength than its own, and dyes hardly glow in the infrared."""
    if laser_um and emission_um:
        return laser_um >= SHORTEST_TWO_PHOTON_UM and emission_um <= laser_um
    return (laser_um or emission_um or 0) >= _INFRARED_UM
