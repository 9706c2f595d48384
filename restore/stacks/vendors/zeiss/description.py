"""What a CZI file's XML says of its calibration, its channels and its optics."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

from restore.stacks import dates, light, modes
from restore.stacks.contents import Metadata
from restore.stacks.info import Color, RecordedOptics, ZOrder, color_unless_black
from restore.stacks.skew import Skew
from restore.stacks.units import length_um, positive, time_s, z_order
from restore.stacks.vendors import refusals
from restore.text import printable

_IMAGE = "Metadata/Information/Image"
_CHANNELS = f"{_IMAGE}/Dimensions/Channels/Channel"
# ZEN black gives only the second. ZEN makes the document as the recording starts, and keeps its date when processing.
_DATES = (f"{_IMAGE}/AcquisitionDateAndTime", "Metadata/Information/Document/CreationDate")
# What processing made of a channel, by its `ChannelType`. This overrules the mode that it was acquired in.
_PROCESSED = {
    "SimHR": modes.SIM,
    "PalHR": modes.PALM,
    **dict.fromkeys(("SimWidefield", "SimDWF", "PalWidefield"), modes.WIDEFIELD),
    "AiryScanVp": modes.CONFOCAL,  # a virtual pinhole
}
# By `ZAxisShear`. Zeiss counts the angle from the optical axis. "Shift60" has been moved into the objective's frame.
_SKEWS = {"None": None, "Shift60": None, "Skew60": Skew(30.0, "y")}
# No filter passes several bands as narrow as this.
_NOTCH_UM = 0.005

Description = tuple[Metadata, tuple[str, ...]]


def describe(root: Element, channels: Sequence[int]) -> Description:
    """Give the figures for the channels of these numbers, with notes."""
    recorded = [_nth(root, _CHANNELS, index) for index in channels]
    shown = [_nth(root, "Metadata/DisplaySetting/Channels/Channel", index) for index in channels]
    pairs = list(zip(recorded, shown, strict=True))
    names = tuple(one.get("Name") or other.get("Name") or one.findtext("Fluor", "") for one, other in pairs)
    objective, lens = _objective(root)
    has_types = root.find(f"{_CHANNELS}/ChannelType") is not None
    is_airyscan = not has_types and root.find("Metadata/Information/Processing/Airyscan/Channels") is not None
    optics, notes = light.completed_by_names([_optics(objective, *pair, is_airyscan) for pair in pairs], names)
    z, y, x = (length_um(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value"), "m") for axis in "ZYX")
    metadata = Metadata(
        "CZI metadata",
        z,
        y,
        x,
        frame_interval_s=time_s(_step(root, "T")),
        channel_names=names,
        channel_colors=tuple(_color(other.findtext("Color") or one.findtext("Color", "")) for one, other in pairs),
        optics=optics,
        z_order=_z_order(root),
        skew=_SKEWS.get(_shear(root)),
        acquired=next(filter(None, (dates.date_in(root.findtext(path)) for path in _DATES)), None),
        objective=light.objective_name(lens),
    )
    effective = positive(recorded[0].findtext("EffectiveNA"))
    if effective and effective < 0.9 * (objective.numerical_aperture or 0):
        notes += (f"its tube lens passes an NA of only {effective:g}; to use that and not the objective's, give --na",)
    history = (entry.text or "" for entry in root.iterfind("Metadata/CustomAttributes//*"))
    kinds = [channel.findtext("ChannelType") for channel in recorded]
    if "SimDWF" in kinds or any("<DeconvolutionApplication" in entry for entry in history):
        notes += ("its history says that ZEN has deconvolved it already; the raw stack would restore better",)
    return metadata, notes


def scene_name(root: Element, scene: int) -> str:
    element = _nth(root, f"{_IMAGE}/Dimensions/S/Scenes/Scene[@Index='{scene}']", 0)
    return element.get("Name") or f"scene {scene + 1}"


def unfit(root: Element, lengths: Mapping[str, int], height: int, full_size: bool) -> str:
    """Say why a scene with these lengths cannot be restored, if it cannot."""
    if height == 1:
        return refusals.XZ_SECTION if lengths["Z"] > 1 else refusals.LINE_SCAN
    if lengths["H"] > 1 or lengths["R"] > 1:
        words = " ".join(
            f"{element.tag} {element.text} {element.get('Id')}"
            for channel in root.iterfind(_CHANNELS)
            for element in channel.iterfind(".//*")
            if element.tag in ("ChannelType", "AcquisitionMode", "Mode", "Detector")
        )
        return refusals.RAW_AIRYSCAN if re.search("airy|confocal", words, re.I) else refusals.RAW_SIM
    if {channel.findtext("ChannelType") for channel in root.iterfind(_CHANNELS)} == {"Heightmap"}:
        return "is a map of heights, and no image of light; give the stack that it was made from"
    if (shear := _shear(root)) not in _SKEWS:
        return f"has an unknown kind of skew ({printable(shear[:20])}); export it as TIFF, and give --skew-angle"
    return "" if full_size else "holds only a scaled copy of its pixels; export it from ZEN as OME-TIFF"


def _shear(root: Element) -> str:
    return root.findtext(f"{_IMAGE}/Dimensions/Z/ZAxisShear") or "None"


def _nth(root: Element, path: str, index: int) -> Element:
    found = root.findall(path)
    return found[index] if 0 <= index < len(found) else Element("")


def _objective(root: Element) -> tuple[RecordedOptics, str]:
    """Give the detecting objective and its name. A light sheet's illuminating one may be listed before it."""
    settings = _nth(root, f"{_IMAGE}/ObjectiveSettings", 0)
    wanted = _nth(settings, "ObjectiveRef", 0).get("Id")
    objectives = root.findall("Metadata/Information/Instrument/Objectives/Objective") or [Element("")]
    lens = max(objectives, key=lambda each: (each.get("Id") == wanted, positive(each.findtext("LensNA")) or 0))
    media = (settings.findtext("Medium"), lens.findtext("Immersion"))
    optics = RecordedOptics(
        numerical_aperture=positive(lens.findtext("LensNA")),
        magnification=positive(lens.findtext("NominalMagnification")),
        immersion=next((medium for medium in media if medium not in (None, "", "Other", "Multi")), None),
        refractive_index=positive(settings.findtext("RefractiveIndex") or lens.findtext("ImmersionRefractiveIndex")),
    )
    name = lens.get("Name") or lens.findtext("Manufacturer/Model", "")
    return light.with_objective(optics, name), name


def _optics(objective: RecordedOptics, channel: Element, shown: Element, is_airyscan: bool) -> RecordedOptics:
    excitation, emission = _wavelengths_um(channel, shown)
    mode = _mode(channel, is_airyscan)
    optics = replace(objective, emission_um=emission, excitation_um=excitation, acquisition_mode=mode)
    # An Airyscan's pinhole stands wide open, and the elements of its detector do the work of one.
    if mode != modes.AIRYSCAN and channel.findtext("ChannelType") != "AiryScanVp":
        size_um, size_au = length_um(channel.findtext("PinholeSize")), positive(channel.findtext("PinholeSizeAiry"))
        optics = replace(optics, pinhole_um=size_um, pinhole_au=size_au)
    aperture = positive(channel.findtext("SPIMIlluminationSettings/NALightSheet"))
    # A lattice's NA is no measure of its thickness.
    if aperture and excitation and "Lattice" not in channel.findtext("AcquisitionMode", ""):
        return replace(optics, sheet_thickness_um=light.sheet_thickness_um(aperture, excitation))
    return optics


def _wavelengths_um(channel: Element, shown: Element) -> tuple[float | None, float | None]:
    """Give the excitation and the emission."""
    bands = _bands_um(channel)
    lasers = [light.wavelength_um(line.text) for line in channel.iterfind("LightSourcesSettings/*/Wavelength")]
    stated = light.wavelength_um(channel.findtext("EmissionWavelength") or shown.findtext("DyeMaxEmission"))
    if len(bands) > 1 and all(0 < high - low < _NOTCH_UM for low, high in bands):
        # ZEN lists the lines that a laser-blocking filter stops as if they passed, and takes one for the emission.
        stated = None if stated and any(low <= stated <= high for low, high in bands) else stated
        bands = [(below[1], above[0]) for below, above in itertools.pairwise([*bands, (math.inf, math.inf)])]
    # The stated excitation is often the dye's peak, while the PSF is the laser's.
    laser = light.laser_for(lasers, stated or light.emission_in_bands(bands, None))
    excitation = laser or light.wavelength_um(channel.findtext("ExcitationWavelength"))
    return excitation, stated or light.emission_in_bands(bands, excitation)


def _bands_um(channel: Element) -> list[light.Band]:
    """They are written like `500-550, 600`, where a single figure is a band of no width."""
    text = channel.findtext("DetectionWavelength/SinglePeak") or channel.findtext("DetectionWavelength/Ranges", "")
    edges = ([light.wavelength_um(edge) for edge in part.split("-")] for part in text.split(","))
    return sorted((low, high) for each in edges if (low := each[0]) and (high := each[-1]))


def _mode(channel: Element, is_airyscan: bool) -> str | None:
    """`is_airyscan` stands in for the channel's type, in a file that gives none."""
    mode, contrast = channel.findtext("AcquisitionMode") or None, channel.findtext("ContrastMethod")
    detector, kind = _nth(channel, "DetectorSettings/Detector", 0).get("Id", ""), channel.findtext("ChannelType", "")
    if light.is_transmitted(contrast, channel.findtext("IlluminationType"), detector):
        return modes.BRIGHTFIELD
    if kind in _PROCESSED:
        return _PROCESSED[kind]
    # ZEN has more such types than libCZI lists, such as AiryScanFast3D.
    if is_airyscan or kind.startswith("AiryScan"):
        return modes.AIRYSCAN
    if contrast == "MultiPhotonFluorescence":
        return modes.TWO_PHOTON
    return modes.LIGHT_SHEET if light.mode_named(mode) == modes.LIGHT_SHEET else mode


def _step(root: Element, axis: str) -> float | None:
    positions = _nth(root, f"{_IMAGE}/Dimensions/{axis}/Positions", 0)
    offsets = positions.findtext("List/Offsets", "").split()
    try:
        if len(offsets) > 1:
            return (float(offsets[-1]) - float(offsets[0])) / (len(offsets) - 1)
        return float(positions.findtext("Interval/Increment", ""))
    except ValueError:
        return None


def _z_order(root: Element) -> ZOrder | None:
    outwards = root.findtext(f"{_IMAGE}/Dimensions/Z/ZAxisDirection") == "FromSpecimenToObjective"
    return z_order((_step(root, "Z") or 0) * (-1 if outwards else 1))


def _color(text: str) -> Color | None:
    """A colour is written #AARRGGBB, or without the alpha."""
    match = re.fullmatch(r"#(?:[0-9A-Fa-f]{2})?([0-9A-Fa-f]{6})", text.strip())
    red, green, blue = bytes.fromhex(match[1]) if match else bytes(3)
    return color_unless_black(red, green, blue)
