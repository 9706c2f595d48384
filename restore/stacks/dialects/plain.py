"""TIFF files that are just pages, perhaps with the shape that tifffile notes down."""

import json
import math
from dataclasses import replace
from typing import Any

from restore.stacks.contents import UNNAMED, Contents, Metadata, arrange_pages
from restore.stacks.dialects.series import choose_series, left_out_note
from restore.stacks.tiff.file import Tiff
from restore.stacks.tiff.pages import Encoding, Page
from restore.stacks.units import length_um, positive

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
# 72, 96, 300 and 1200 dpi are settings for screens and printers; they all give pixels larger than this.
LARGEST_PIXEL_UM = 20.0
_MOST_LIKELY_CHANNELS = 5  # few labs have more dyes in one specimen
_AXES = {"Z": "Z", "T": "T", "C": "C", "S": "C", "E": "C", "P": "P", "R": "P", "M": "P"}


def read_plain(tiff: Tiff, series: int | None) -> Contents:
    kinds: dict[Encoding, list[Page | None]] = {}
    for page in filter(None, tiff.pages):
        kinds.setdefault(page.encoding, []).append(page)
    groups = [(kind, pages) for kind, pages in kinds.items() if not kind.reduced] or list(kinds.items())
    pages: list[Page | None] = []
    warnings: tuple[str, ...] = ()
    if groups:
        shapes = [f"{len(pages)}×{kind.height}×{kind.width}" for kind, pages in groups]
        chosen = choose_series(shapes, [len(pages) * kind.nbytes for kind, pages in groups], series, tiff.name)
        pages, warnings = groups[chosen][1], left_out_note(shapes, [chosen]) if series is None else ()
    description = _json_description(tiff)
    contents = _shaped(tiff, pages, description) if pages and pages[0] is tiff.pages[0] else None
    contents = contents or arrange_pages("TIFF", tiff.name, pages, UNNAMED, [len(pages) or 1], tiff.truncated)
    metadata = (_described_voxel(tiff, description), resolution_metadata(tiff))
    return replace(contents, metadata=metadata, warnings=warnings)


def pixel_lengths(tiff: Tiff) -> tuple[float | None, float | None]:
    """Give the reciprocals of the resolution tags in Y and X, in whatever unit they have."""
    lengths = []
    for code in (283, 282):
        value = tiff.first.tags.valueof(code)
        pixels, length = value if isinstance(value, tuple) and len(value) == 2 else (positive(value), 1)
        # A fraction of two 32-bit numbers is good for eight digits.
        lengths.append(positive(f"{length / pixels:.8g}") if pixels else None)
    return lengths[0] or lengths[1], lengths[1]


def resolution_metadata(tiff: Tiff) -> Metadata:
    unit = _RESOLUTION_UNITS.get(tiff.first.tags.valueof(296, 2))
    sizes = (None if length == 1 else length_um(length, unit) for length in pixel_lengths(tiff))
    y, x = (size if size and size <= LARGEST_PIXEL_UM else None for size in sizes)
    return Metadata("TIFF resolution tags", y_um=y, x_um=x)


def _known_axes(letters: str) -> str:
    """Give our names for tifffile's axis letters."""
    return "".join(_AXES.get(letter, UNNAMED) for letter in letters.upper())


def doubt_lone_channels(contents: Contents) -> Contents:
    """Question the channels of files from tifffile, which calls a third axis channels unless it is told otherwise."""
    lengths = [(axis, size) for axis, size in zip(contents.axes, contents.table.shape, strict=True) if size > 1]
    if len(lengths) != 1 or lengths[0][0] != "C" or any(any(part.channel_names) for part in contents.metadata):
        return contents
    count = lengths[0][1]
    if count <= _MOST_LIKELY_CHANNELS:
        note = f"its {count} planes are marked as channels and are treated in 2D; if they are depths, give --axes ZYX"
        return replace(contents, notes=(*contents.notes, note))
    note = f"its {count} unnamed channels are taken for Z; if they are channels, give --axes CYX"
    return replace(contents, axes=contents.axes.replace("C", "Z"), notes=(*contents.notes, note))


def _json_description(tiff: Tiff) -> dict[str, Any]:
    try:
        description = json.loads(tiff.first.shaped_description or "")
    except ValueError:
        return {}
    return description if isinstance(description, dict) else {}


def _described_voxel(tiff: Tiff, description: dict[str, Any]) -> Metadata:
    """Scripts often pass ImageJ's `unit` and `spacing` to tifffile without asking for ImageJ's format."""
    unit = description.get("unit")
    y, x = (None if length == 1 else length_um(length, unit) for length in pixel_lengths(tiff))
    if tiff.first.tags.valueof(296) == 3:
        y = x = None  # the resolution is per centimetre, which nobody writes by default
    return Metadata("tifffile description", length_um(description.get("spacing"), unit), y, x)


def _shaped(tiff: Tiff, pages: list[Page | None], description: dict[str, Any]) -> Contents | None:
    shape, first = description.get("shape"), pages[0]
    if not (first and isinstance(shape, list) and len(shape) >= 2 and all(type(size) is int for size in shape)):
        return None
    encoding = first.encoding
    letters = description.get("axes")
    axes = _known_axes(letters) if isinstance(letters, str) and len(letters) == len(shape) else UNNAMED * len(shape)
    if encoding.interleaved_samples > 1 or (shape[-1] == 1 and shape[-3:-1] == [encoding.height, encoding.width]):
        sizes, plane, axes = [*shape[:-3], shape[-1]], shape[-3:-1], axes[:-3] + "C"
    else:
        # Samples in separate planes stay unnamed: tifffile stores any three or four planes as RGB unless told not to.
        sizes, plane, axes = shape[:-2], shape[-2:], axes[:-2]
    count, rest = divmod(math.prod(sizes), encoding.planes)
    if plane != [encoding.height, encoding.width] or rest or count < 1:
        return None
    if count < len(pages):
        # Written piece by piece, and the description is of the first piece.
        if count == 1 or len(pages) % count:
            return None
        sizes, axes, count = [len(pages) // count, *sizes], UNNAMED + axes, len(pages)
    if description.get("truncated") and count <= tiff.size:
        pages = list(first.repeated(count, tiff.size))
    contents = arrange_pages("TIFF", tiff.name, pages, UNNAMED, [count], tiff.truncated)
    if encoding.separate_samples > 1 and sizes[-1:] == [encoding.separate_samples] and count > 1 and not letters:
        axes = axes[:-1] + "C"
    return replace(contents, table=contents.table.reshape(sizes), axes=axes)
