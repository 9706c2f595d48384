"""What is known about a stack, apart from its voxels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self, TypeVar

from restore.arrays import Shape
from restore.stacks import modes
from restore.stacks.skew import Skew, given_skew
from restore.text import printable

Color = tuple[int, int, int]
VoxelSize = tuple[float | None, float | None, float | None]  # Z, Y, X in µm; None is unknown
ZOrder = Literal["shallow-first", "deep-first"]
Item = TypeVar("Item")

SHORTEST_TWO_PHOTON_UM = 0.68  # where the tuning range of Ti:sapphire lasers begins
# The usual pinhole of Yokogawa's disks, which most labs have.
DISK_PINHOLE_UM = 50.0


def color_unless_black(red: int, green: int, blue: int) -> Color | None:
    """Black is what files give a channel that has no colour."""
    return (red, green, blue) if red or green or blue else None


def chosen(values: tuple[Item, ...], indices: Sequence[int]) -> tuple[Item, ...]:
    """Give the values of some channels or positions; nothing, unless each of them has one."""
    return tuple(values[index] for index in indices) if all(0 <= index < len(values) for index in indices) else ()


def airy_units(in_specimen_um: float, aperture: float, wavelength_um: float) -> float:
    """Give the size of a round pinhole whose image in the specimen is this wide."""
    return in_specimen_um * aperture / (1.22 * wavelength_um)


@dataclass(frozen=True, kw_only=True)
class RecordedOptics:
    """How one channel was imaged. None is whatever the file does not say."""

    numerical_aperture: float | None = None
    magnification: float | None = None
    immersion: str | None = None  # as OME spells it: Oil, Water, WaterDipping, Air, Glycerol, Multi, Other
    refractive_index: float | None = None  # of the immersion medium
    emission_um: float | None = None
    excitation_um: float | None = None
    acquisition_mode: str | None = None  # one of `modes`, or a file's own word
    pinhole_um: float | None = None  # the diameter as recorded, which is not projected back to the specimen
    pinhole_au: float | None = None  # the diameter in Airy units
    pinhole_reference_um: float | None = None  # the wavelength of that unit, if it need not be the emission
    pinhole_spacing: float | None = None  # on a spinning disk, in diameters
    sheet_thickness_um: float | None = None  # a light sheet's FWHM
    sample_index: float | None = None  # the refractive index of what the specimen is embedded in

    @property
    def transmitted(self) -> bool:
        """Say whether it is brightfield, phase contrast or DIC, whose image is not a sum of blurred points."""
        return self.acquisition_mode == modes.BRIGHTFIELD


def optics_unless_blank(optics: tuple[RecordedOptics, ...]) -> tuple[RecordedOptics, ...]:
    """Give nothing where no channel has any figure."""
    return optics if any(each != RecordedOptics() for each in optics) else ()


@dataclass(frozen=True, kw_only=True)
class StackInfo:
    """The per-channel tuples are either empty or have one entry for each channel."""

    shape: Shape
    dtype: str = "float32"
    positions: int = 1
    times: int = 1
    channels: int = 1
    voxel_um: VoxelSize = (None, None, None)
    # Which end of the specimen the first plane is from. Unknown is taken for shallow-first.
    z_order: ZOrder | None = None
    # Set if the planes were scanned at a tilt. The voxel's Z is then the scan's step.
    skew: Skew | None = None
    frame_interval_s: float | None = None
    channel_names: tuple[str, ...] = ()
    channel_colors: tuple[Color | None, ...] = ()
    optics: tuple[RecordedOptics, ...] = ()
    position_names: tuple[str, ...] = ()

    # When the recording began, as `dates` writes it. It is never the time at which a file was saved.
    acquired: str | None = field(default=None, compare=False)
    # The objective's name, as the microscope's software has it.
    objective: str | None = field(default=None, compare=False)
    format: str = field(default="", compare=False)
    # What a file of several images calls this one.
    name: str = field(default="", compare=False)
    # Each three channels are the red, green and blue of one picture.
    rgb: bool = field(default=False, compare=False)
    # Why it cannot be restored, if it cannot; completes "NAME ...".
    unfit: str = field(default="", compare=False)
    # Where each figure came from, by name: axes, z_um, y_um, x_um, frame_interval_s, channel_names, ...
    sources: dict[str, str] = field(default_factory=dict, compare=False)
    # What had to be assumed, in words for the user.
    notes: tuple[str, ...] = field(default=(), compare=False)

    @property
    def full_shape(self) -> tuple[int, ...]:
        """Give the lengths of positions, times, channels, Z, Y, X."""
        return (self.positions, self.times, self.channels, *self.shape)

    @property
    def voxels(self) -> int:
        return math.prod(self.full_shape)

    @property
    def deep_first(self) -> bool:
        return self.z_order == "deep-first" and self.shape[0] > 1

    def with_channels(self, channels: Sequence[int]) -> Self:
        """Give the description of a stack that holds only these channels, counted from 0."""
        return replace(
            self,
            channels=len(channels),
            rgb=False,
            channel_names=chosen(self.channel_names, channels),
            channel_colors=chosen(self.channel_colors, channels),
            optics=chosen(self.optics, channels),
        )

    def skewed(self, angle_deg: float | None = None, axis: str | None = None) -> Self:
        """Lay these options over the file's skew. A reversed scan meets the deepest plane first."""
        skew, sources = self.skew, self.sources
        if angle_deg is not None or axis:
            skew, sources = given_skew(skew, angle_deg, axis), sources | {"skew": "--skew-angle"}
        if not skew or self.shape[0] == 1:
            return replace(self, skew=None, sources=sources)
        by_scan: ZOrder = "deep-first" if skew.angle_deg < 0 else "shallow-first"
        z_order = self.z_order if sources.get("z_order") == "--z-order" else by_scan
        return replace(self, skew=skew, z_order=z_order, sources=sources)

    def channel_name(self, channel: int) -> str:
        return self.channel_names[channel] if self.channel_names else ""

    def channel_color(self, channel: int) -> Color | None:
        return self.channel_colors[channel] if self.channel_colors else None

    def channel_optics(self, channel: int) -> RecordedOptics:
        return self.optics[channel] if self.optics else RecordedOptics()

    def imaging_optics(self, channel: int) -> RecordedOptics:
        """Only a light sheet is scanned at a tilt, so a skew stands for a mode that is not recorded."""
        optics = self.channel_optics(channel)
        return replace(optics, acquisition_mode=optics.acquisition_mode or modes.LIGHT_SHEET) if self.skew else optics

    def channel_label(self, channel: int) -> str:
        """Give the channel as a user counts it, for messages: `2` or `2 (GFP)`."""
        name = printable(self.channel_name(channel))
        return f"{channel + 1} ({name})" if name else str(channel + 1)
