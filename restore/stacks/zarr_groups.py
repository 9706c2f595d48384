"""The groups of an OME-Zarr: which of them are images, and what a collection's OME-XML says of those."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from restore.errors import InputError
from restore.stacks import limits
from restore.stacks.contents import Metadata
from restore.stacks.dialects.ome_xml import image_metadata, parse_xml
from restore.text import printable

_COLLECTION = "bioformats2raw.layout"
_XML = "OME/METADATA.ome.xml"
# A plate's images lie this deep in it, by row, column and field.
_DEEPEST = 3


def image_folders(path: Path, name: str) -> list[Path]:
    attributes = attributes_of(path)
    if "plate" in attributes:
        wells = [inside(path, well["path"]) for well in attributes["plate"]["wells"]]
    else:
        wells = [path] if "well" in attributes else []
    if wells:
        return [inside(well, image["path"]) for well in wells for image in attributes_of(well)["well"]["images"]]
    if _COLLECTION in attributes:
        images = _series(path)
        if not images:
            raise InputError(f"{name} is a collection that holds no image; copy it again")
        if lost := next((image for image in images if not image.is_dir()), None):
            raise InputError(f"{name} lacks its image {printable(lost.relative_to(path))}; copy it again")
        return images
    is_array = read_json(path / ".zarray") or read_json(path / "zarr.json").get("node_type") == "array"
    if "multiscales" in attributes or is_array:
        return [path]
    raise InputError(f"{name} is a Zarr group without OME-Zarr metadata; give the path of the image or array inside it")


def collection_metadata(images: Sequence[Path]) -> tuple[tuple[Metadata, ...], tuple[str, ...]]:
    """Read what a collection around these images says of them, with a warning if that is unreadable."""
    images = [image.resolve() for image in images]
    collection = next((folder for folder in images[0].parents[:_DEEPEST] if (folder / _XML).is_file()), None)
    if collection is None:
        return (), ()
    try:
        numbers = {folder.resolve(): number for number, folder in enumerate(_series(collection))}
        if not numbers.keys() >= set(images):  # a plate need not tell their order
            return (), ()
        path = collection / _XML
        limits.METADATA_BYTES.check(path.stat().st_size, printable(path))
        root = parse_xml(path.read_text("utf-8", "replace"), printable(path))
        if root is not None and len(described := root.findall("Image")) == len(numbers):
            return image_metadata(root, [described[numbers[image]] for image in images]), ()
    except (OSError, InputError, ValueError):
        pass  # the images are whole without it
    return (), (f"its {_XML} is damaged or describes other images, so no optics are read from it",)


def _series(collection: Path) -> list[Path]:
    """List its images in the order of its OME-XML: as the `OME` group lists them, or else by their numbers."""
    if listed := attributes_of(collection / "OME").get("series"):
        return [inside(collection, str(each)) for each in listed]
    numbered = (entry for entry in collection.iterdir() if entry.name.isdecimal())
    return sorted(numbered, key=lambda entry: int(entry.name))


def inside(folder: Path, relative: str) -> Path:
    if Path(relative).is_absolute() or ".." in Path(relative).parts:
        raise ValueError(f"the path {relative} leads outside it")
    return folder / relative


def read_json(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    limits.SETTINGS_BYTES.check(path.stat().st_size, printable(path))
    return dict(json.loads(path.read_bytes()))


def attributes_of(folder: Path) -> dict[str, Any]:
    attributes = read_json(folder / "zarr.json").get("attributes") or read_json(folder / ".zattrs")
    return dict(attributes.get("ome", attributes))
