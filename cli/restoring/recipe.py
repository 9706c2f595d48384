"""How to read a stack, where its PSF comes from, and what to write: the choices that are not the solver's."""

from dataclasses import dataclass
from typing import TypeVar

from cli.optics import OPTICS_KEYS
from cli.parsing import parse_region, parse_times
from restore.errors import InputError
from restore.settings import flag

Value = TypeVar("Value")

# Values by a channel's number or name, or by its place among those restored (#1, #2, ...). EVERY_CHANNEL holds the
# one for channels that have none of their own.
PerChannel = dict[str, Value]
EVERY_CHANNEL = "*"

# The ways to give a PSF, each with its options.
PSF_SOURCES = (
    ("bead_channel", "bead_diameter", "model"),
    ("psf", "psf_channel"),
    ("fwhm",),
    OPTICS_KEYS,
    ("calibration",),
)


def names_one(key: str) -> bool:
    """Tell whether a key of a PerChannel is a channel's number or name."""
    return key != EVERY_CHANNEL and not is_place(key)


def is_place(key: str) -> bool:
    return key.startswith("#") and key[1:].isdecimal()


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """As in Settings, each field is the option with the same name. Lengths are µm."""

    calibration: str | None = None
    calibrate: str | None = None
    bead_channel: str | None = None
    bead_diameter: float | None = None
    model: str | None = None
    psf: PerChannel[str] | None = None
    psf_channel: PerChannel[str] | None = None
    fwhm: PerChannel[tuple[float, ...]] | None = None
    na: float | None = None
    wavelength: PerChannel[float] | None = None
    excitation: PerChannel[float] | None = None
    modality: str | None = None
    immersion_index: str | None = None
    sample_index: str | None = None
    pinhole: float | None = None
    pinhole_spacing: float | None = None
    sheet_thickness: float | None = None
    depth_offset: float | None = None
    field_offset: tuple[float, float] | None = None

    channel: tuple[str, ...] = ()
    voxel_size: tuple[float, ...] | None = None
    z_order: str | None = None
    skew_angle: float | None = None
    skew_axis: str | None = None
    axes: str | None = None
    series: int | None = None
    region: str | None = None
    time: str | None = None
    dtype: str = "float32"

    def __post_init__(self) -> None:
        given = [[flag(name) for name in names if getattr(self, name) is not None] for names in PSF_SOURCES]
        sources = [flags[0] for flags in given if flags]
        if given[0] and self.bead_channel is None:
            raise InputError(f"{given[0][0]} goes with --bead-channel; for a PSF file, give it to psf-fit")
        if self.psf_channel and not self.psf:
            raise InputError("--psf-channel has no effect without --psf; give the PSF file too")
        if len(sources) > 1:
            raise InputError(f"{' and '.join(sources)} each give a PSF; keep one of them")
        if self.calibrate not in (None, "together", "each"):
            raise InputError(f"--calibrate {self.calibrate} is unknown; choose from together, each")
        if self.calibrate and self.calibration:
            raise InputError(
                "--calibrate has no effect with --calibration, which leaves nothing to estimate; keep one of them"
            )
        if self.field_offset and self.bead_channel:
            raise InputError(
                "--field-offset has no effect with --bead-channel, whose field is the stack's; leave it out"
            )
        parse_region(self.region, "--region")
        parse_times(self.time, "--time")

    def ignored(self) -> dict[str, str]:
        """Say, for each field that this kind of PSF would not read, why it has no effect."""
        causes = {}
        if self.depth_offset and self.fwhm:
            causes["depth_offset"] = "--depth-offset has no effect with --fwhm, whose PSF is the same at all depths"
        if self.field_offset and not (self.psf or self.calibration):
            causes["field_offset"] = "--field-offset has no effect without a --psf that varies over the field"
        return causes

    @property
    def psf_files(self) -> list[str]:
        return list(dict.fromkeys((self.psf or {}).values()))

    @property
    def voxel_um(self) -> tuple[float | None, ...] | None:
        return self.voxel_size and (None, *self.voxel_size)[-3:]
