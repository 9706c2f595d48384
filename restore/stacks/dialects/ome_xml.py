"""What OME-XML says of an image: its calibration, its channels and its optics."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from restore.errors import InputError
from restore.stacks import dates, light, limits, modes
from restore.stacks.contents import Metadata
from restore.stacks.info import Color, RecordedOptics, color_unless_black, optics_unless_blank
from restore.stacks.provenance import recorded_microscope
from restore.stacks.units import length_um, positive, time_s, z_order


def parse_xml(text: str, name: str) -> Element | None:
    """Give the tree without its namespaces, which differ from one year's schema to the next; None if it is no XML."""
    limits.METADATA_ITEMS.check(text.count("<") - text.count("</") + text.count("=") // 4, name)
    if "<!ENTITY" in text:
        raise InputError(f"{name} has XML entities in its metadata, which can expand without bound; save it anew")
    # Acquisition programs copy control characters and bare ampersands from their dialogs into the XML.
    text = re.sub(r"&(?!#?\w+;)", "&amp;", re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", text))
    try:
        root = ElementTree.fromstring(text.lstrip("\ufeff \r\n\t"))
    except ElementTree.ParseError:
        return None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def pixel_size(pixels: Element) -> tuple[float | None, ...]:
    return tuple(_length(pixels, f"PhysicalSize{axis}", "µm") for axis in "ZYX")


def image_metadata(root: Element, images: list[Element]) -> tuple[Metadata, ...]:
    """Describe the first of the images, which are the positions of one stack."""
    image = images[0]
    pixels = _child(image, "Pixels")
    channels = pixels.findall("Channel")[: limits.CHANNELS.most]
    settings = _child(image, "ObjectiveSettings")
    objective = _objective(root, settings.get("ID"))
    # Writers that know nothing of the channels may list none.
    listed = channels or [Element("Channel")] * min(int(pixels.get("SizeC", 1)), limits.CHANNELS.most)
    optics = tuple(_optics(objective, settings, channel) for channel in listed)
    places = tuple(_child(each, "StageLabel").get("Name") or each.get("Name", "") for each in images)
    z, y, x = pixel_size(pixels)
    declared = Metadata(
        "OME-XML",
        z,
        y,
        x,
        frame_interval_s=time_s(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")),
        channel_names=tuple(channel.get("Name") or channel.get("Fluor", "") for channel in channels),
        channel_colors=tuple(_color(channel.get("Color", "")) for channel in channels),
        optics=optics_unless_blank(optics),
        z_order=z_order(pixels.get("PhysicalSizeZ")),
        position_names=places if len(images) > 1 else (),
        # Schemas before 2012 spell it in the second way.
        acquired=dates.date_in(image.findtext("AcquisitionDate") or image.findtext("AcquiredDate")),
        objective=light.objective_name(objective.get("Model")),
    )
    z_step, interval = _step(pixels, "Z", "PositionZ", ""), _step(pixels, "T", "DeltaT", "s")
    # Positions that hardly move are the stage's, while a piezo made the stack.
    moved = length_um(z_step[0], z_step[1] or "µm") or 0
    order = z_order(z_step[0]) if moved > (z or 0) / 2 else None
    by_planes = Metadata(
        "OME-XML, from plane to plane", length_um(*z_step), frame_interval_s=time_s(*interval), z_order=order
    )
    ours = recorded_microscope(root.findtext("StructuredAnnotations/CommentAnnotation[@Namespace='mmrestore']/Value"))
    return *ours, declared, by_planes


def _child(element: Element, tag: str) -> Element:
    return next(element.iterfind(tag), Element(tag))


def _length(element: Element, attribute: str, default_unit: str) -> float | None:
    return length_um(element.get(attribute), element.get(attribute + "Unit", default_unit))


def _step(pixels: Element, axis: str, attribute: str, default_unit: str) -> tuple[float | None, str]:
    """Give the mean step of a per-plane figure along an axis, and its unit."""
    others = [f"The{other}" for other in "ZCT" if other != axis]
    planes = {
        int(plane.get(f"The{axis}", "")): plane
        for plane in pixels.iterfind("Plane")
        if plane.get(f"The{axis}", "").isdecimal() and plane.get(attribute) and {*map(plane.get, others)} == {"0"}
    }
    try:
        first, last = min(planes), max(planes)
        distance = float(planes[last].attrib[attribute]) - float(planes[first].attrib[attribute])
        return distance / (last - first), planes[first].get(attribute + "Unit", default_unit)
    except (ValueError, ZeroDivisionError):
        return None, ""


def _objective(root: Element, wanted: str | None) -> Element:
    objectives = root.findall("Instrument/Objective")
    chosen = [objective for objective in objectives if objective.get("ID") == wanted] or objectives
    return chosen[0] if len(chosen) == 1 else Element("Objective")


def _optics(objective: Element, settings: Element, channel: Element) -> RecordedOptics:
    immersions = (objective.get("Immersion"), settings.get("Medium"))
    source = _child(channel, "LightSourceSettings")
    detector = _child(channel, "DetectorSettings").get("ID", "")
    transmitted = light.is_transmitted(channel.get("ContrastMethod"), channel.get("IlluminationType"), detector)
    optics = RecordedOptics(
        numerical_aperture=positive(objective.get("LensNA")),
        magnification=positive(objective.get("NominalMagnification")),
        immersion=next((name for name in immersions if name not in (None, "Other", "Multi")), None),
        refractive_index=positive(settings.get("RefractiveIndex")),
        emission_um=_length(channel, "EmissionWavelength", "nm"),
        excitation_um=_length(channel, "ExcitationWavelength", "nm") or _length(source, "Wavelength", "nm"),
        acquisition_mode=modes.BRIGHTFIELD if transmitted else channel.get("AcquisitionMode"),
        pinhole_um=_length(channel, "PinholeSize", "µm"),
    )
    return light.transmitted_if_named(light.with_objective(optics, objective.get("Model", "")), channel.get("Name", ""))


def _color(text: str) -> Color | None:
    """OME packs red, green, blue and alpha into a signed 32-bit number."""
    if not re.fullmatch(r"-?[0-9]{1,10}", text):
        return None
    red, green, blue, _ = (int(text) % 2**32).to_bytes(4, "big")
    return color_unless_black(red, green, blue)
