"""Leica LIF: a project of images, each a block of memory with a stride for each axis."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from restore.stacks.contents import Contents, numbered
from restore.stacks.vendors import refusals
from restore.stacks.vendors.leica import description
from restore.stacks.vendors.libraries import truncated
from restore.stacks.vendors.recorded import as_far_as_recorded
from restore.stacks.vendors.strided import NEVER_RECORDED, StridedPlanes, plane_starts
from restore.text import printable


def read(path: Path) -> list[Contents]:
    with liffile.LifFile(path) as file:
        blocks = {name: range(block.offset, block.offset + block.size) for name, block in file.memory_blocks.items()}
        root = file.xml_element
    # The library's own list keeps only one of the images that share a name.
    elements = list(_images(next(root.iterfind("Element")), ()))
    memories = [next(element.iterfind("Memory"), Element("")) for _, element in elements]
    wanted = [memory.get("MemoryBlockID") for memory in memories if int(memory.get("Size", 0))]
    size = path.stat().st_size
    if any(name not in blocks or blocks[name].stop > size for name in wanted):
        raise truncated(path)
    return [
        _read_image(path, name, element, blocks[memory.attrib["MemoryBlockID"]])
        for (name, element), memory in zip(elements, memories, strict=True)
        if int(memory.get("Size", 0))
    ]


def _images(element: Element, folders: tuple[str, ...]) -> Iterator[tuple[str, Element]]:
    """Give each image with its path in the project."""
    if element.find("Data/Image/ImageDescription/Dimensions/*[@DimID='1']") is not None:  # results have no X
        yield "/".join(folders) or element.get("Name", ""), element
    if element.find("Data/SingleMoleculeDetection") is None:  # below that lie lifetimes, and maps made of them
        for child in element.iterfind("Children/Element"):
            yield from _images(child, (*folders, child.get("Name", "")))


def _read_image(path: Path, name: str, element: Element, memory: range) -> Contents:
    image = next(element.iterfind("Data/Image"))
    dimensions, channels = description.dimensions(image), description.channels(image)
    dtypes = {_dtype(channel) for channel in channels}
    columns = dimensions.pop(description.X)
    rows = dimensions.pop(description.Y, None) or description.Dimension(1, columns.length * columns.stride, 0, 0, "")
    # The slowest first, as they are stored; but sweeps of the spectrum come last, since they merge with the channels.
    outer = sorted(dimensions, key=lambda key: (description.axis(key) == "C", -dimensions[key].stride))
    lengths, strides = [dimensions[key].length for key in outer], [dimensions[key].stride for key in outer]
    offsets = np.array([int(channel.attrib["BytesInc"]) for channel in channels])
    starts = plane_starts(memory.start, [*lengths, len(offsets)], [*strides, 0], printable(path)) + offsets
    planes = StridedPlanes(path, starts, rows.length, columns.length, max(dtypes), (rows.stride, columns.stride))
    present = starts + (planes.end - starts.max()) <= memory.stop
    starts[~present] = NEVER_RECORDED
    metadata, notes = description.describe(image, "LIF metadata")
    unfit = ""
    if len(dtypes) > 1:
        unfit = "has channels of different types, which are not all intensities; export it as TIFF"
    elif rows.length == 1:
        unfit = refusals.XZ_SECTION if description.Z in dimensions else refusals.LINE_SCAN
    contents = Contents(
        format="Leica LIF",
        name=name,
        planes=planes,
        table=numbered(starts.shape),
        axes="".join(map(description.axis, outer)) + "C",
        files=(path,),
        metadata=(metadata,),
        notes=notes,
        rgb=description.is_rgb(channels),
        unfit=unfit,
    )
    return as_far_as_recorded(contents, present)


def _dtype(channel: Element) -> np.dtype[Any]:
    size = next(size for size in (1, 2, 4, 8) if int(channel.attrib["Resolution"]) <= 8 * size)
    return np.dtype(f"<{'f' if channel.get('DataType') == '1' else 'u'}{size}")
