"""Which detector, band and laser made each channel of a Leica image."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

from restore.stacks import light, modes
from restore.stacks.info import RecordedOptics
from restore.stacks.units import length_um, positive

_CONFOCAL_SETTING = "ATLConfocalSettingDefinition"
# The software states the pinhole in Airy units of this light, whatever the channel.
_USUAL_REFERENCE_UM = 0.58
# These systems state the side of a square.
_WITH_SQUARE_PINHOLE = re.compile(r"\bSP[1258]")
# The number of the detector for transmitted light.
_TRANSMITTED = "100"

Named = tuple[str, RecordedOptics]


def names_and_optics(image: Element, channels: Sequence[Element]) -> list[Named]:
    """Give the name and optics of each channel. Where the detectors do not match the channels, only what all share."""
    shared = _objective(image)
    if image.find(".//ATLCameraSettingDefinition") is not None or _record(image, "SystemType").startswith("AF"):
        shared = replace(shared, acquisition_mode=modes.WIDEFIELD)
        found = list(_camera_channels(image, shared))
    else:
        main = next(_outside_sequences(image), Element(""))
        if main.tag or _record(image, "dblPinhole"):
            shared = _with_pinhole(replace(shared, acquisition_mode=modes.CONFOCAL), image, main)
        steps = filter(_is_enabled, image.iterfind(f".//LDM_Block_Sequential_List/{_CONFOCAL_SETTING}"))
        candidates = (
            [channel for step in steps for channel in _scanned_channels(image, step, main, shared)],
            list(_scanned_channels(image, main, main, shared)),
            list(_recorded_channels(image, shared)),
        )
        found = next((each for each in candidates if len(each) == len(channels)), [])
    if len(found) != len(channels):
        found = [("", shared)] * len(channels)
    dyes = (channel.findtext("ChannelProperty[Key='DyeName']/Value", "") for channel in channels)
    return [((dye or name).removeprefix("Leica/"), optics) for dye, (name, optics) in zip(dyes, found, strict=True)]


def _outside_sequences(image: Element) -> Iterator[Element]:
    yield from image.iterfind(f"Attachment/{_CONFOCAL_SETTING}")
    yield from image.iterfind(f".//LDM_Block_Sequential_Master/{_CONFOCAL_SETTING}")
    yield from filter(_is_enabled, image.iter(_CONFOCAL_SETTING))


def _is_enabled(setting: Element) -> bool:
    """A STELLARIS keeps the steps of a sequence that were switched off."""
    return setting.get("IsEnabledForScanning") != "0"


def _record(image: Element, name: str) -> str:
    """LAS AF keeps a flat list of settings."""
    paths = (f".//ScannerSettingRecord[@Identifier='{name}']", f".//FilterSettingRecord[@Attribute='{name}']")
    return next((record.get("Variant", "") for path in paths for record in image.iterfind(path)), "")


def objective_name(image: Element) -> str:
    return _objective_setting(image).get("ObjectiveName") or _record(image, "Objective")


def _objective_setting(image: Element) -> Element:
    settings = (*_outside_sequences(image), *image.iter("ATLCameraSettingDefinition"))
    return next((each for each in settings if each.get("NumericalAperture")), Element(""))


def _objective(image: Element) -> RecordedOptics:
    setting = _objective_setting(image)
    optics = RecordedOptics(
        numerical_aperture=positive(setting.get("NumericalAperture") or _record(image, "NumericalAperture")),
        magnification=positive(setting.get("Magnification")),
        refractive_index=positive(setting.get("RefractionIndex") or _record(image, "RefractionIndex")),
    )
    return light.with_objective(optics, f"{objective_name(image)} {setting.get('Immersion', '')}")


def _with_pinhole(optics: RecordedOptics, image: Element, setting: Element) -> RecordedOptics:
    size = positive(setting.get("PinholeAiry") or _record(image, "dblPinholeAiry"))
    if not size:
        return optics
    reference_um = light.wavelength_um(setting.get("EmissionWavelengthForPinholeAiryCalculation"))
    system = next((each.attrib["SystemTypeName"] for each in image.iterfind("Attachment[@SystemTypeName]")), "")
    is_square = _WITH_SQUARE_PINHOLE.search(system or _record(image, "SystemType"))
    return replace(
        optics,
        pinhole_um=length_um(setting.get("Pinhole") or _record(image, "dblPinhole"), "m"),
        pinhole_au=size * light.SQUARE_PINHOLE if is_square else size,
        pinhole_reference_um=reference_um or _USUAL_REFERENCE_UM,
    )


def _lasers_um(setting: Element) -> list[float | None]:
    lines = (line for line in setting.iter("LaserLineSetting") if positive(line.get("IntensityDev")))
    return [light.wavelength_um(line.get("LaserLine")) for line in lines]


def _in_band(
    optics: RecordedOptics, edges_nm: Sequence[str | None], lasers_um: Sequence[float | None]
) -> RecordedOptics:
    emission = light.emission_in_band(*map(light.wavelength_um, edges_nm))
    return replace(optics, emission_um=emission, excitation_um=light.laser_for(lasers_um, emission))


def _scanned_channels(image: Element, setting: Element, main: Element, shared: RecordedOptics) -> Iterator[Named]:
    """Describe the channels of one step of a sequence, which may leave the bands to the main setting."""
    if setting.get("PinholeAiry"):
        shared = _with_pinhole(shared, image, setting)
    bands = {band.get("Channel"): band for owner in (main, setting) for band in owner.iterfind("Spectro/MultiBand")}
    for detector in setting.iterfind("DetectorList/Detector[@IsActive='1']"):
        band, name = bands.get(detector.get("Channel"), Element("")), detector.get("Name", "")
        optics = _in_band(shared, (band.get("LeftWorld"), band.get("RightWorld")), _lasers_um(setting))
        if detector.get("Channel") == _TRANSMITTED or "Trans" in name:
            optics = replace(optics, acquisition_mode=modes.BRIGHTFIELD)
        elif detector.get("ScanType") in ("RLD", "NDD"):  # outside the scanner, with no pinhole
            optics = replace(optics, acquisition_mode=modes.TWO_PHOTON)
        elif setting.get("IsSTEDActive") == "1":
            optics = replace(optics, acquisition_mode=modes.STED)
        yield band.get("DyeName") or name, optics


def _recorded_channels(image: Element, shared: RecordedOptics) -> Iterator[Named]:
    """Describe the channels of LAS AF, where a detector and its band share a number."""
    records = list(image.iter("FilterSettingRecord"))
    filters = [each for each in records if each.get("ClassName") == "CSpectrophotometerUnit"]
    lasers = _lasers_um(image)
    for record in records:
        if (record.get("ClassName"), record.get("Variant")) != ("CDetectionUnit", "Active"):
            continue
        name = record.get("ObjectName", "")
        number = re.sub(r"\D", "", name)
        band = [each for each in filters if re.sub(r"\D", "", each.get("ObjectName", "")) == number]
        edges = [
            next((each.get("Variant") for each in band if each.get("Description", "").endswith(side)), None)
            for side in ("(left)", "(right)")
        ]
        optics = _in_band(shared, edges, lasers)
        dye = next((each.get("Variant", "") for each in band if each.get("Attribute") == "Stain"), "")
        if "Trans" in name:
            optics = replace(optics, acquisition_mode=modes.BRIGHTFIELD)
        yield name if dye in ("", "None") else dye, optics


def _camera_channels(image: Element, shared: RecordedOptics) -> Iterator[Named]:
    settings = (*image.iterfind("Attachment/ATLCameraSettingDefinition"), *image.iter("ATLCameraSettingDefinition"))
    channels = next(filter(None, (list(setting.iter("WideFieldChannelInfo")) for setting in settings)), [])
    for channel in channels:
        name = channel.get("UserDefName") or channel.get("FluoCubeName", "")
        if "FLUO" not in channel.get("ContrastingMethodName", "FLUO").upper():
            yield name, replace(shared, acquisition_mode=modes.BRIGHTFIELD)
        else:
            emission, excitation = (
                light.wavelength_um(channel.get(f"{kind}Wavelength")) for kind in ("Emission", "Excitation")
            )
            yield name, replace(shared, emission_um=emission, excitation_um=excitation)
