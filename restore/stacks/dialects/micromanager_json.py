"""Micro-Manager's JSON, which may be in a file's header, in a tag, in ImageJ's Info or in metadata.txt."""

import json
import re
import struct
from pathlib import Path
from typing import Any

from restore.stacks import dates, limits
from restore.stacks.contents import Metadata
from restore.stacks.info import Color, color_unless_black
from restore.stacks.tiff.file import Tiff
from restore.stacks.units import length_um, time_s, z_order

_PLANE_TAG = 51123
_SUMMARY_MARK = struct.pack("<I", 2355492)
# The label of the turret's position, whose device has the name that its maker or the lab gave it.
_OBJECTIVE_KEY = re.compile(r".*(objective|nosepiece)(turret)?-label", re.IGNORECASE)
_OWN_KEYS = {"MicroManagerVersion", "z-step_um", "PixelSizeUm", "PixelSize_um"}


def header_summary(tiff: Tiff) -> dict[str, Any]:
    """Give the acquisition's settings, which follow the TIFF header at a place that depends on the version."""
    file = tiff.parser.filehandle
    file.seek(0)
    head = file.read(40)
    mark = next((at for at in (32, 20, 16) if head[at : at + 4] == _SUMMARY_MARK), None)
    if mark is None:
        return {}
    (length,) = struct.unpack_from("<I", head, mark + 4)
    limits.SETTINGS_BYTES.check(length, tiff.name)
    file.seek(mark + 8)
    return _first_object(file.read(length).decode(errors="replace"))


def plane_record(tiff: Tiff, index: int) -> dict[str, Any]:
    tag = (tiff.tags(index) if index else tiff.first.tags).get(_PLANE_TAG)
    if tag is None:
        return {}
    limits.SETTINGS_BYTES.check(tag.count, tiff.name)
    return tag.value if isinstance(tag.value, dict) else {}


def all_settings(tiff: Tiff) -> dict[str, Any]:
    """Gather everything in one dictionary, which is empty if Micro-Manager had no hand in the file."""
    info = (tiff.parser.imagej_metadata or {}).get("Info", "")
    info = info if isinstance(info, str) and any(key in info for key in _OWN_KEYS) else ""
    settings: dict[str, Any] = {}
    for part in (_first_object(info), header_summary(tiff), plane_record(tiff, 0)):
        summary = part.get("Summary")
        for layer in (summary if isinstance(summary, dict) else {}, part):
            settings |= {key: value for key, value in layer.items() if value or key not in settings}
    return settings if _OWN_KEYS & settings.keys() else {}


def settings_metadata(settings: dict[str, Any], source: str = "Micro-Manager metadata") -> Metadata:
    pixel = length_um(settings.get("PixelSizeUm")) or length_um(settings.get("PixelSize_um"))
    positions = _listed(settings, "StagePositions") or _listed(settings, "InitialPositionList")
    labels = [position.get("Label") or position.get("label") for position in positions if isinstance(position, dict)]
    return Metadata(
        source,
        length_um(settings.get("z-step_um")),
        pixel,
        pixel,
        frame_interval_s=time_s(settings.get("Interval_ms") or settings.get("WaitInterval"), "ms"),
        channel_names=tuple(map(str, _listed(settings, "ChNames"))),
        channel_colors=tuple(map(_color, _listed(settings, "ChColors"))),
        z_order=z_order(settings.get("z-step_um")),
        position_names=tuple(str(label or "") for label in labels) if len(labels) > 1 else (),
        acquired=dates.date_in(settings.get("StartTime")) or dates.date_in(settings.get("Time")),
        objective=next((str(value) for key, value in settings.items() if _OBJECTIVE_KEY.fullmatch(key)), None),
    )


def folder_metadata(folder: Path) -> tuple[Metadata, ...]:
    """With one file for each plane, the Z step is only in the summary that opens metadata.txt."""
    try:
        with (folder / "metadata.txt").open(encoding="utf-8", errors="replace") as file:
            match = re.search(r'"Summary"\s*:(.*)', file.read(2**20), re.DOTALL)
    except OSError:
        return ()
    return (settings_metadata(_first_object(match[1]), "Micro-Manager's metadata.txt"),) if match else ()


def _first_object(text: str) -> dict[str, Any]:
    """Give the JSON object at the first brace; a user's comment may stand before it, and anything after it."""
    try:
        return dict(json.JSONDecoder(strict=False).raw_decode(text[: limits.SETTINGS_BYTES.most], text.index("{"))[0])
    except (ValueError, RecursionError):
        return {}


def _listed(settings: dict[str, Any], key: str) -> list[Any]:
    value = settings.get(key)
    if isinstance(value, str):  # early versions quote their lists
        value = _first_object(f'{{"list": {value}}}').get("list")
    return value if isinstance(value, list) else []


def _color(value: object) -> Color | None:
    """Java packs alpha, red, green and blue into a signed 32-bit number."""
    if not isinstance(value, int):
        return None
    _, red, green, blue = (value % 2**32).to_bytes(4, "big")
    return color_unless_black(red, green, blue)
