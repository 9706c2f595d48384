"""What an ICS header says of its calibration, and of its optics in the words of Huygens's libics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from restore.stacks import light, modes
from restore.stacks.contents import Metadata
from restore.stacks.info import RecordedOptics, optics_unless_blank
from restore.stacks.units import length_um, positive, time_s, z_order

# By the first words of a line, in lower case: the words that follow.
Header = dict[str, list[str]]

# By libics's types of sensor. Its last, `Generic`, tells nothing.
_MODES = {
    "IncohWFMicr": modes.WIDEFIELD,
    "IncohConvMicr": modes.WIDEFIELD,
    "IncohConfMicr": modes.CONFOCAL,
    "MPhotonWFMicr": modes.TWO_PHOTON,
    "MPhotonConfMicr": modes.TWO_PHOTON,
    "4PiMicr": modes.FOUR_PI,
    "NipkowConfMicr": modes.SPINNING_DISK,
    "SoRaConfMicr": modes.SORA,
    "AuroxConfMicr": modes.APERTURE_CORRELATION,
    "STEDMicr": modes.STED,
    "SIMicr": modes.SIM,
    "SPIMMicr": modes.LIGHT_SHEET,
    "ISIMConfMicr": modes.INSTANT_SIM,
    "RescanConfMicr": modes.RESCAN,
    "ArrDetConfMicr": modes.DETECTOR_ARRAY,
    "ArrDetSTEDMicr": modes.STED,
    "TIRFMicr": modes.TIRF,
    "SmlmMicr": modes.SINGLE_MOLECULE,
    "Brightfield": modes.BRIGHTFIELD,
}
# The parameters that a PSF cannot do without, and the options that overrule them.
_NEEDED = {"NumAperture": "--na", "LambdaEm": "--wavelength"}
# A Gaussian sheet's width is measured where its light has fallen to 2/e² of the peak, as the manual of the Huygens
# Remote Manager defines it.
_FWHM_PER_WIDTH = math.sqrt(math.log(2) / (2 - math.log(2)))


@dataclass(frozen=True)
class _Sensor:
    """One channel's entries, each of which is given for every channel or once for all."""

    header: Header
    channel: int

    @property
    def type(self) -> str:
        return self._entry("sensor type")

    def value(self, parameter: str) -> str:
        return self._entry(f"sensor s_params {parameter}")

    def is_default(self, parameter: str) -> bool:
        """Say whether the value came from neither the microscope nor its user."""
        return self._entry(f"sensor s_states {parameter}") == "default"

    def unless_default(self, parameter: str) -> str:
        return "" if self.is_default(parameter) else self.value(parameter)

    def _entry(self, key: str) -> str:
        values = self.header.get(key.lower()) or [""]
        return values[self.channel if self.channel < len(values) else 0]


def describe(header: Header, order: Sequence[str], channels: int) -> tuple[Metadata, tuple[str, ...]]:
    """Give the figures, and warnings about them. `order` names the header's axes."""
    pairs = zip(header.get("parameter scale", ()), header.get("parameter units", ()), strict=False)
    steps = dict(zip(order, pairs, strict=False))
    z, y, x = (length_um(*steps.get(axis, (0, ""))) for axis in "zyx")
    sensors = [_Sensor(header, channel) for channel in range(channels)]
    # Downward is towards the coverslip.
    is_downward = sensors[0].unless_default("ImagingDirection").lower() == "downward"
    metadata = Metadata(
        "ICS header",
        z,
        y,
        x,
        frame_interval_s=time_s(*steps.get("t", (0, ""))),
        channel_names=tuple(header.get("parameter ch") or header.get("sensor s_params description", ())),
        optics=optics_unless_blank(tuple(map(_optics, sensors))),
        z_order="deep-first" if is_downward else z_order(steps["z"][0]) if z else None,
    )
    warnings = tuple(
        f"its {parameter} is only a default of the program that saved it; if it is wrong, give {option}"
        for parameter, option in _NEEDED.items()
        if any(each.is_default(parameter) and positive(each.value(parameter)) for each in sensors)
    )
    return metadata, warnings


def _optics(sensor: _Sensor) -> RecordedOptics:
    """Every parameter is written for every type of sensor, so the type decides which of them mean anything."""
    mode = _MODES.get(sensor.type) or light.mode_named(sensor.type)
    if (positive(sensor.value("ExPhotonCnt")) or 1) > 1 and mode not in (modes.LIGHT_SHEET, modes.BRIGHTFIELD):
        mode = modes.TWO_PHOTON
    optics = RecordedOptics(
        numerical_aperture=positive(sensor.value("NumAperture")),
        refractive_index=positive(sensor.value("RefrInxLensMedium")),
        sample_index=light.liquid_index(sensor.unless_default("RefrInxMedium")),
        emission_um=light.wavelength_um(sensor.value("LambdaEm")),
        excitation_um=light.wavelength_um(sensor.value("LambdaEx")),
        acquisition_mode=mode,
    )
    if mode == modes.LIGHT_SHEET:
        return replace(optics, sheet_thickness_um=_sheet_thickness_um(sensor, optics.excitation_um))
    radius = positive(sensor.value("PinholeRadius"))
    if not radius or (sensor.type and modes.plain(mode) not in (modes.CONFOCAL, modes.SPINNING_DISK)):
        return optics
    # The radius and the spacing are measured in the specimen. Some writers give the radius in nm.
    diameter_um = 2 * (radius / 1000 if radius > 20 else radius)
    spacing_um = positive(sensor.value("PinholeSpacing")) if modes.plain(mode) == modes.SPINNING_DISK else None
    return replace(light.with_pinhole(optics, diameter_um), pinhole_spacing=spacing_um and spacing_um / diameter_um)


def _sheet_thickness_um(sensor: _Sensor, laser_um: float | None) -> float | None:
    """A Gaussian sheet has a width, and a scanned or cylindrical one an NA. A lattice's or a ring's is not known."""
    kind = sensor.value("SPIMExcType")
    width_um, aperture = (positive(sensor.unless_default(name)) for name in ("SPIMPlaneGaussWidth", "SPIMPlaneNA"))
    if width_um and (kind.startswith("Gauss") or not kind):
        return round(_FWHM_PER_WIDTH * width_um, 3)
    if aperture and laser_um and kind in ("Scanning", "Cylinder", ""):
        filled = min(positive(sensor.unless_default("SPIMFillFactor")) or 1, 1)
        return light.sheet_thickness_um(filled * aperture, laser_um)
    return None
