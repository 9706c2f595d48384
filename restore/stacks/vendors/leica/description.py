"""The description of an image that Leica's LAS X and LAS AF put into a LIF file, or beside an export."""

import itertools
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

from restore.stacks import dates, light
from restore.stacks.contents import Metadata
from restore.stacks.info import Color, RecordedOptics
from restore.stacks.units import length_um, time_s, z_order
from restore.stacks.vendors.leica.optics import names_and_optics, objective_name

X, Y, Z, TIME, EMISSION, EXCITATION = 1, 2, 3, 4, 5, 9  # Leica's numbers for the dimensions
_TICKS_PER_DAY = 86400 * 10**7  # Windows counts tenths of a microsecond
_COLORS: dict[str, Color] = {
    "red": (255, 0, 0),
    "green": (0, 255, 0),
    "blue": (0, 0, 255),
    "cyan": (0, 255, 255),
    "magenta": (255, 0, 255),
    "yellow": (255, 255, 0),
    "gray": (255, 255, 255),
}


@dataclass(frozen=True)
class Dimension:
    length: int
    stride: int
    origin: float
    extent: float  # from the first element to the last
    unit: str

    @property
    def step(self) -> float:
        return self.extent / (self.length - 1) if self.length > 1 else 0.0


def axis(dimension: int) -> str:
    """Tiles, rotations and loops are positions."""
    return {Z: "Z", TIME: "T", EMISSION: "C", EXCITATION: "C", 7: "T", 8: "T"}.get(dimension, "P")


def dimensions(image: Element) -> dict[int, Dimension]:
    """Give the dimensions that are longer than 1, by Leica's number."""
    found = {
        int(each.attrib["DimID"]): Dimension(
            int(each.attrib["NumberOfElements"]),
            int(each.attrib["BytesInc"]),
            float(each.get("Origin", "0").replace(",", ".")),
            float(each.get("Length", "0").replace(",", ".")),
            each.get("Unit", ""),
        )
        for each in image.iterfind("ImageDescription/Dimensions/DimensionDescription")
    }
    return {key: each for key, each in found.items() if each.length != 1 or key == X}


def channels(image: Element) -> list[Element]:
    """List the channels as they are stored; a colour camera's are put with red first."""
    found = sorted(image.iterfind("ImageDescription/Channels/*"), key=lambda each: int(each.attrib["BytesInc"]))
    if is_rgb(found):
        triples = (found[first : first + 3] for first in range(0, len(found), 3))
        return [each for triple in triples for each in sorted(triple, key=lambda each: each.attrib["ChannelTag"])]
    return found


def is_rgb(channels: list[Element]) -> bool:
    return len(channels) % 3 == 0 and all(each.get("ChannelTag", "0") != "0" for each in channels)


def describe(image: Element, source: str) -> tuple[Metadata, tuple[str, ...]]:
    """Give the figures, and notes on what was assumed. Each step of a sweep of the spectrum is a channel."""
    sizes, stored = dimensions(image), channels(image)
    samples = 3 if is_rgb(stored) else 1
    names, optics = zip(*names_and_optics(image, stored[::samples]), strict=True)
    optics, notes = light.completed_by_names(optics, names)
    described = [
        (names[index // samples], _COLORS.get(each.get("LUTName", "").lower()), optics[index // samples])
        for index, each in enumerate(stored)
    ]
    for key in sorted(sizes.keys() & {EMISSION, EXCITATION}, key=lambda key: sizes[key].stride):
        sweep = sizes[key]
        steps = (light.wavelength_um(sweep.origin + at * sweep.step, sweep.unit) for at in range(sweep.length))
        described = [_swept(key, step, *channel) for step, channel in itertools.product(steps, described)]
    z, y, x = (length_um(sizes[key].step, sizes[key].unit) if key in sizes else None for key in (Z, Y, X))
    metadata = Metadata(
        source,
        z,
        y,
        x,
        frame_interval_s=time_s(sizes[TIME].step, sizes[TIME].unit) if TIME in sizes else None,
        channel_names=tuple(name for name, _, _ in described),
        channel_colors=tuple(color for _, color, _ in described),
        optics=tuple(each for _, _, each in described),
        z_order=z_order(sizes[Z].step) if z else None,
        acquired=_acquired(image),
        objective=light.objective_name(objective_name(image)),
    )
    return metadata, notes


def _acquired(image: Element) -> str | None:
    """Read the first plane's time stamp, which LAS X writes in hexadecimal, and LAS AF in two halves."""
    try:
        if (stamp := image.find("TimeStampList/TimeStamp[@HighInteger]")) is not None:
            ticks = (int(stamp.attrib["HighInteger"]) << 32) + int(stamp.get("LowInteger", 0))
        else:
            ticks = int(image.findtext("TimeStampList", "").split(maxsplit=1)[0], 16)
        return dates.date_after(dates.WINDOWS_EPOCH, ticks / _TICKS_PER_DAY)
    except (IndexError, ValueError, OverflowError):
        return None


def _swept(
    key: int, step_um: float | None, name: str, color: Color | None, optics: RecordedOptics
) -> tuple[str, Color | None, RecordedOptics]:
    if not step_um:
        return name, color, optics
    optics = replace(optics, emission_um=step_um) if key == EMISSION else replace(optics, excitation_um=step_um)
    return f"{name} {1000 * step_um:.0f} nm".strip(), color, optics
