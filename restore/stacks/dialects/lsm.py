"""Zeiss LSM: a page for each plane with the channels as its samples, each followed by a thumbnail."""

import re
from dataclasses import replace
from typing import Any

from restore.errors import InputError
from restore.stacks import limits, modes
from restore.stacks.contents import Contents, Metadata, arrange_pages, checked_count
from restore.stacks.info import RecordedOptics
from restore.stacks.tiff.file import Tiff
from restore.stacks.units import length_um, positive, time_s, z_order

_HEADER_TAG = 34412
# Stacks, time series of planes, and time series of stacks. The others scan a line, a spline or a point.
_SCANS_OF_PLANES = (0, 3, 6, 7)
_IMMERSIONS = {"oil": "Oil", "w": "Water", "water": "Water", "glyc": "Glycerol"}


def read_lsm(tiff: Tiff) -> Contents | None:
    header = tiff.first.tags.valueof(_HEADER_TAG)
    if not isinstance(header, dict):
        return None
    if header["ScanType"] not in _SCANS_OF_PLANES:
        raise InputError(f"{tiff.name} is a line or point scan, which has no planes to restore; give a stack")
    sizes = [max(1, header.get(f"Dimension{name}", 1)) for name in ("M", "P", "Time", "Z")]
    count = checked_count(sizes, tiff.name)
    pages = [page for page in tiff.pages if page and not page.encoding.reduced]
    axes = "PPTZ"
    if len(pages) == count * header["DimensionChannels"] and tiff.first.samplesperpixel == 1:
        axes, sizes = "PPTZC", [*sizes, header["DimensionChannels"]]
    contents = arrange_pages("Zeiss LSM", tiff.name, pages, axes, sizes, tiff.truncated and len(pages) < count)
    channels = header.get("ChannelColors", {})
    z, y, x = (length_um(header[f"VoxelSize{axis}"], "m") for axis in "ZYX")
    metadata = Metadata(
        "LSM header",
        z,
        y,
        x,
        frame_interval_s=time_s(header.get("TimeIntervall")) if sizes[2] > 1 else None,
        channel_names=tuple(channels.get("ColorNames", ())),
        channel_colors=tuple((red, green, blue) for red, green, blue, _ in channels.get("Colors", ())),
        optics=_optics(header),
        z_order=z_order(header["VoxelSizeZ"]) if z else None,
    )
    return replace(contents, metadata=(metadata,))


def _optics(header: dict[str, Any]) -> tuple[RecordedOptics, ...]:
    """The objective is known by its name alone, such as `Plan-Apochromat 63x/1.40 Oil DIC M27`."""
    scan = header.get("ScanInformation", {})
    shared = RecordedOptics(acquisition_mode=modes.CONFOCAL)
    if match := re.search(r"([0-9]+)x */ *([01][.,][0-9]+) *([A-Za-z]*)", str(scan.get("Objective", ""))):
        immersion = _IMMERSIONS.get(match[3].lower())
        shared = replace(
            shared, magnification=positive(match[1]), numerical_aperture=positive(match[2]), immersion=immersion
        )
    tracks = (track for track in scan.get("Tracks", ()) if track.get("Acquire", 1))
    lasers = {
        length_um(line.get("Wavelength"), "nm") for track in tracks for line in track.get("IlluminationChannels", ())
    }
    # With several lasers, which one lit which channel is not read.
    if len(lasers) == 1:
        shared = replace(shared, excitation_um=lasers.pop())
    channels = min(header["DimensionChannels"], limits.CHANNELS.most)
    bands = header.get("ChannelWavelength", [(0, 0)] * channels)[:channels]
    return tuple(replace(shared, emission_um=length_um((start + stop) / 2, "m")) for start, stop in bands)
