"""A Leica TIFF export: a file for each plane, and for each image an XML file of the same name."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from restore.errors import InputError
from restore.stacks import limits
from restore.stacks.contents import Metadata
from restore.stacks.dialects.ome_xml import parse_xml
from restore.stacks.vendors.leica import description
from restore.text import printable

# The counters that follow the image's name: tile, time, depth, wavelength and channel.
_PLANE = re.compile(r"(.+?)(?:_(?:s|t|z|la|ch)[0-9]+|_RAW)*", re.DOTALL)


def description_of(plane: Path) -> Path | None:
    match = _PLANE.fullmatch(plane.stem)
    assert match
    candidates = (folder / f"{match[1]}.xml" for folder in (plane.parent / "MetaData", plane.parent))
    return next(filter(os.path.isfile, candidates), None)  # which does not raise for a name that is too long


def export_metadata(path: Path, planes: Sequence[Path], samples: int) -> tuple[Metadata, ...]:
    """Read the description of these files, each of which has this many samples in a pixel."""
    try:
        limits.METADATA_BYTES.check(path.stat().st_size, printable(path))
        root = parse_xml(path.read_text(encoding="utf-8-sig"), printable(path))
        image = None if root is None else next(root.iter("Image"), None)
        if image is None or image.find("ImageDescription") is None:
            return ()
        metadata, _ = description.describe(image, "Leica's MetaData")
    except (OSError, InputError, KeyError, ValueError):
        return ()  # the planes are whole without it, and a missing voxel size is asked for
    if description.is_rgb(description.channels(image)):
        return (metadata,)
    numbers = {int(match[1]) for plane in planes if (match := re.search(r"_ch([0-9]+)$", plane.stem))}
    exported = sorted(numbers) or range(len(metadata.optics))
    # A channel that is exported in its colour takes up three.
    indices = [index for index in exported if index < len(metadata.optics) for _ in range(samples)]
    return (metadata.with_channels(indices),)
