"""Zeiss LSM: a page for each plane with the channels as its samples, each followed by a thumbnail."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from restore.errors import InputError
from restore.stacks import dates, light, limits, modes
from restore.stacks.contents import Contents, Metadata, arrange_pages, checked_count
from restore.stacks.info import RecordedOptics
from restore.stacks.tiff.file import Tiff
from restore.stacks.units import length_um, time_s, z_order

_HEADER_TAG = 34412
# Stacks, time series of planes, and time series of stacks. The others scan a line, a spline or a point.
_SCANS_OF_PLANES = (0, 3, 6, 7)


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
    names = tuple(channels.get("ColorNames", ()))
    optics, notes = _optics(header, names)
    scan = header.get("ScanInformation", {})
    metadata = Metadata(
        "LSM header",
        z,
        y,
        x,
        frame_interval_s=time_s(header.get("TimeIntervall")) if sizes[2] > 1 else None,
        channel_names=names,
        channel_colors=tuple((red, green, blue) for red, green, blue, _ in channels.get("Colors", ())),
        optics=optics,
        z_order=z_order(header["VoxelSizeZ"]) if z else None,
        acquired=dates.date_after(dates.OLE_EPOCH, scan.get("Sample0time")),
        objective=light.objective_name(scan.get("Objective")),
    )
    return replace(contents, metadata=(metadata,), notes=contents.notes + notes)


def _optics(header: dict[str, Any], names: Sequence[str]) -> tuple[tuple[RecordedOptics, ...], tuple[str, ...]]:
    """The objective is known by its name alone, such as `Plan-Apochromat 63x/1.40 Oil DIC M27`."""
    scan = header.get("ScanInformation", {})
    shared = light.with_objective(RecordedOptics(acquisition_mode=modes.CONFOCAL), str(scan.get("Objective", "")))
    tracks = (track for track in scan.get("Tracks", ()) if track.get("Acquire", 1) and not track.get("IsBleachTrack"))
    lines = (line for track in tracks for line in track.get("IlluminationChannels", ()))
    lasers = [light.wavelength_um(line.get("Wavelength")) for line in lines]
    channels = min(header["DimensionChannels"], limits.CHANNELS.most)
    optics = []
    for band in [*header.get("ChannelWavelength", ()), *[(0, 0)] * channels][:channels]:
        low, high = (light.wavelength_um(edge, "m") for edge in band)
        # A band that was left wide open may begin below the only laser.
        laser = light.laser_for(lasers, light.emission_in_band(low, high)) or light.laser_for(lasers, None)
        optics.append(replace(shared, emission_um=light.emission_in_band(low, high, laser), excitation_um=laser))
    return light.completed_by_names(optics, names if len(names) == channels else [""] * channels)
