"""The OME-XML of a file that we write, to the 2016-06 schema."""

import json
import re
import uuid
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from restore.stacks import modes
from restore.stacks.info import StackInfo
from restore.stacks.provenance import software_of
from restore.text import printable

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
# An input's words are passed on only where the schema has them.
_IMMERSIONS = ("Oil", "Water", "WaterDipping", "Air", "Glycerol")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def ome_xml(info: StackInfo, dtype: np.dtype[Any], provenance: Mapping[str, Any], *, in_tiff: bool) -> bytes:
    """Write one image for each position. In a TIFF its planes lie by time, depth and channel."""
    root = Element("OME", xmlns=_NAMESPACE, Creator=software_of(provenance), UUID=uuid.uuid4().urn)
    root.set("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
    root.set("xsi:schemaLocation", f"{_NAMESPACE} {_NAMESPACE}/ome.xsd")
    optics = info.channel_optics(0)
    objective = {
        "LensNA": optics.numerical_aperture,
        "NominalMagnification": optics.magnification,
        "Immersion": optics.immersion if optics.immersion in _IMMERSIONS else None,
    }
    has_objective = any(objective.values()) or optics.refractive_index
    if has_objective:
        _add(_add(root, "Instrument", ID="Instrument:0"), "Objective", ID="Objective:0", **objective)
    for position in range(info.positions):
        name = info.position_names[position] if info.position_names else None
        image = _add(root, "Image", ID=f"Image:{position}", Name=name)
        if has_objective:
            _add(image, "InstrumentRef", ID="Instrument:0")
            _add(image, "ObjectiveSettings", ID="Objective:0", RefractiveIndex=optics.refractive_index)
        _add_pixels(image, info, dtype, position, in_tiff)
        _add(image, "AnnotationRef", ID="Annotation:0")
    comment = _add(_add(root, "StructuredAnnotations"), "CommentAnnotation", ID="Annotation:0", Namespace="mmrestore")
    _add(comment, "Value").text = json.dumps(provenance, default=str)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, encoding="unicode").encode()


def _add_pixels(image: Element, info: StackInfo, dtype: np.dtype[Any], position: int, in_tiff: bool) -> None:
    pixels = _add(
        image,
        "Pixels",
        ID=f"Pixels:{position}",
        DimensionOrder="XYCZT" if in_tiff else "XYZCT",
        Type="float" if dtype.kind == "f" else dtype.name,
        BigEndian="false",
        **{f"Size{axis}": size for axis, size in zip("TCZYX", info.full_shape[1:], strict=True)},
    )
    for axis, size in zip("ZYX", info.voxel_um, strict=True):
        _measure(pixels, f"PhysicalSize{axis}", size, "µm")
    _measure(pixels, "TimeIncrement", info.frame_interval_s, "s")
    for index in range(info.channels):
        optics, color = info.channel_optics(index), info.channel_color(index)
        channel = _add(
            pixels,
            "Channel",
            ID=f"Channel:{position}:{index}",
            Name=info.channel_name(index),
            SamplesPerPixel=1,
            Color=color and int.from_bytes(bytes((*color, 255)), "big", signed=True),
            AcquisitionMode=optics.acquisition_mode if optics.acquisition_mode in modes.ALL else None,
        )
        _measure(channel, "EmissionWavelength", optics.emission_um and optics.emission_um * 1000, "nm")
        _measure(channel, "ExcitationWavelength", optics.excitation_um and optics.excitation_um * 1000, "nm")
        _measure(channel, "PinholeSize", optics.pinhole_um, "µm")
    planes = info.times * info.channels * info.shape[0]
    if in_tiff:
        _add(pixels, "TiffData", IFD=position * planes, PlaneCount=planes)
    else:
        _add(pixels, "MetadataOnly")


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    known = {name: str(value) for name, value in attributes.items() if value not in (None, "")}
    return SubElement(
        parent, tag, {name: _NOT_XML.sub(lambda bad: printable(bad[0]), text) for name, text in known.items()}
    )


def _measure(element: Element, name: str, value: float | None, unit: str) -> None:
    if value:
        element.attrib |= {name: f"{value:.12g}", f"{name}Unit": unit}
