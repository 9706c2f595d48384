"""ScanImage, from version 3 on. Its pages run through channels, then frames, then slices, then volumes."""

import math
import re
import struct
from dataclasses import replace

import numpy as np

from restore.errors import InputError
from restore.stacks import dates, limits, modes
from restore.stacks.contents import TRUNCATED, UNNAMED, Contents, Metadata, arrange_pages
from restore.stacks.dialects.plain import resolution_metadata
from restore.stacks.dialects.scanimage_parts import whole_volumes
from restore.stacks.info import RecordedOptics, ZOrder
from restore.stacks.tiff.file import Tiff
from restore.stacks.units import length_um, positive, time_s, z_order

_MAGIC = 117637889  # the format's mark before the settings
_SETTING = re.compile(r"(?:^|[\r\n]) *(?:scanimage\.|SI\.|state\.)([\w.]+) *= *([^\r\n]*)")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


class _Header:
    """Each version has its own names for a setting, so a look-up takes several, matched by their last parts."""

    def __init__(self, text: str) -> None:
        self.values: dict[str, str] = {}
        for key, value in _SETTING.findall(text[: limits.SETTINGS_BYTES.most]):
            if not key.startswith(("standardMode.", "cycle.")):  # the dialogs' state, not the acquisition's
                parts = key.split(".")
                self.values.setdefault(parts[-1], value.strip())
                self.values.setdefault(".".join(parts[-2:]), value.strip())

    def text(self, *names: str) -> str:
        return next((self.values[name] for name in names if self.values.get(name, "[]") != "[]"), "")

    def numbers(self, *names: str) -> list[float]:
        return [float(number) for number in _NUMBER.findall(self.text(*names)[:100_000])]

    def number(self, *names: str) -> float | None:
        return positive(self.text(*names))

    def count(self, *names: str) -> int:
        return max(1, int(self.number(*names) or 1))

    def is_on(self, *names: str) -> bool:
        return self.text(*names).lower() in ("1", "true")


def read_scanimage(tiff: Tiff) -> Contents | None:
    header = _Header("\n".join((_static_header(tiff), tiff.first.software, tiff.first.description)))
    if not header.values:
        return None
    saved = [int(number) for number in header.numbers("channelSave", "channelsSave")]
    saved = saved or [number for number in range(1, 5) if header.is_on(f"savingChannel{number}")] or [1]
    slices = header.count("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices")
    slices = 1 if header.text("hStackManager.enable").lower() in ("0", "false") else slices
    mode = header.text("stackMode")
    fast = "fast" in mode if mode else header.is_on("hFastZ.enable", "fastZEnable")
    frames, averaged = _frames_per_slice(header, fast)
    z_um, warnings = _z_step(header) if slices > 1 else (None, ())
    period = header.number("scanFramePeriod") or 1 / (header.number("scanFrameRate", "frameRate") or math.inf)
    flyback = _flyback(header, len(tiff.pages) // len(saved), slices * frames) if fast and slices > 1 else 0
    pages, early = tiff.pages, 0
    if slices > 1:
        per_volume = (slices * frames + flyback) * len(saved)
        part = whole_volumes(tiff, len(saved), averaged, per_volume)
        early = -part.start % per_volume
        if early and len(part.pages) - early < slices * frames * len(saved):
            raise InputError(
                f"{tiff.name} starts inside a volume and holds no whole one; "
                "put the files before and after it in its folder, under their own names"
            )
        pages = part.pages[early:]
    if early > flyback * len(saved):
        warnings += (f"it starts inside a volume whose first file is missing, and those {early} pages are left out",)
    contents = arrange_pages("ScanImage", tiff.name, pages, UNNAMED, [len(pages)], not all(pages))
    numbers = contents.table.ravel()
    scans = len(numbers) // len(saved)
    if scans == 0 or (slices > 1 and scans < frames):
        contents = replace(contents, doubt=f"has {len(numbers)} pages, too few for one slice of its ScanImage header")
    elif slices == 1:
        contents = replace(contents, table=numbers[: scans * len(saved)].reshape(scans, -1), axes="TC")
        period *= averaged
    else:
        contents = _volumes(contents, slices, frames, len(saved), flyback)
        period = period * (slices * averaged + flyback) if fast and frames == 1 else 0
    if tiff.directories.broken and (contents.warnings or slices == 1):
        contents = replace(contents, damage=TRUNCATED)
    if header.is_on("mroiEnable"):
        warnings += ("it is a multi-region scan, whose regions lie one above the other in each plane",)
    names = re.findall(r"'([^']*)'", header.text("channelName"))
    metadata = Metadata(
        "ScanImage header",
        z_um,
        *_pixel_size(header),
        frame_interval_s=time_s(period),
        channel_names=tuple(names[number - 1] if 0 < number <= len(names) else "" for number in saved),
        optics=(RecordedOptics(acquisition_mode=modes.TWO_PHOTON),) * len(saved),
        z_order=_z_order(header) if slices > 1 else None,
        acquired=_acquired(header, tiff.first.description),
    )
    return replace(contents, metadata=(metadata, resolution_metadata(tiff)), warnings=contents.warnings + warnings)


def _acquired(header: _Header, description: str) -> str | None:
    """Version 4 writes the day first, and later ones give each frame a MATLAB date vector."""
    if old := re.match(r"'(\d\d)-(\d\d)-(\d{4}) ([\d:]+)", header.text("triggerClockTimeFirst")):
        return dates.date_in(f"{old[3]}-{old[2]}-{old[1]}T{old[4]}")
    vector = re.search(r"epoch = \[ *(\d{4})" + r"[ ,]+(\d\d?)" * 5, description)
    return dates.date_in("{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}".format(*vector.groups())) if vector else None


def _static_header(tiff: Tiff) -> str:
    """From 2016 on, the settings stand once, between the file's header and its first page."""
    file = tiff.parser.filehandle
    file.seek(16)
    magic, _, length, _ = struct.unpack("<4I", file.read(16).ljust(16, b"\0"))
    if magic != _MAGIC:
        return ""
    limits.SETTINGS_BYTES.check(length, tiff.name)
    return file.read(length).decode(errors="replace").rstrip("\0")


def _frames_per_slice(header: _Header, fast: bool) -> tuple[int, int]:
    """Say how many frames are saved of each slice, and how many scans were averaged for each."""
    scanned = header.count("framesPerSlice", "acqNumFrames", "numberOfFrames")
    averaged = header.count("logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave")
    if header.is_on("acq.averaging") and not header.text("numAvgFramesSave"):
        averaged = scanned
    if fast and not header.text("numFramesPerVolume"):
        return 1, 1  # before 2019 a fast stack ignored both settings
    return max(1, scanned // averaged), averaged


def _flyback(header: _Header, scans: int, per_volume: int) -> int:
    """Say how many frames are taken, and saved, while the focus returns to the top."""
    if header.text("numFramesPerVolumeWithFlyback"):
        return max(0, header.count("numFramesPerVolumeWithFlyback") - header.count("numFramesPerVolume"))
    if not header.is_on("discardFlybackFrames", "fastZDiscardFlybackFrames"):
        return 0
    flyback = int(header.number("numDiscardFlybackFrames", "fastZNumDiscardFrames") or 0)
    # Version 4's header does not say whether they were kept out of the file, but the number of pages can.
    kept_out = header.text("SI4.fastZNumDiscardFrames") and scans % (per_volume + flyback) and not scans % per_volume
    return 0 if kept_out else flyback


def _volumes(contents: Contents, slices: int, frames: int, channels: int, flyback: int) -> Contents:
    numbers = contents.table.ravel()
    needed, period = slices * frames * channels, (slices * frames + flyback) * channels
    volumes = (len(numbers) + flyback * channels) // period
    left_over = len(numbers) - volumes * period
    warnings: tuple[str, ...] = ()
    if not volumes:
        found = len(numbers) // (frames * channels)
        warnings = (f"the header says {slices} planes but the file has {found}, which are read; --axes overrules this",)
        volumes, slices, needed = 1, found, found * frames * channels
    elif left_over > 0:
        warnings = (f"its last volume is incomplete, and those {left_over} pages are left out",)
    table = np.stack([numbers[volume * period :][:needed] for volume in range(volumes)])
    notes = (f"the {frames} frames of each slice are treated as time points",) if frames > 1 else ()
    table = table.reshape(volumes, slices, frames, channels)
    return replace(contents, table=table, axes="TZTC", notes=notes, warnings=warnings)


def _z_step(header: _Header) -> tuple[float | None, tuple[str, ...]]:
    """The list of depths is where the focus really went; the step size may be left over from another stack."""
    nominal = length_um(header.number("actualStackZStepSize", "stackZStepSize", "zStepSize"))
    steps = np.diff(list(dict.fromkeys(header.numbers("hStackManager.zs", "zs"))))
    if not steps.size:
        return nominal, ()
    if np.ptp(steps) > 0.1 * abs(steps.mean()):
        return None, ("its slices are unevenly spaced, so it has no Z step; --voxel-size sets one",)
    step = length_um(steps.mean())
    if step and nominal and not math.isclose(step, nominal, rel_tol=0.01):
        return step, (f"its slices are {step:g} µm apart, though its Z step says {nominal:g} µm; the first is used",)
    return (nominal or step), ()


def _z_order(header: _Header) -> ZOrder | None:
    depths = header.numbers("hStackManager.zs", "zs")
    step = header.text("actualStackZStepSize", "stackZStepSize", "zStepSize")
    return z_order(depths[-1] - depths[0] if len(set(depths)) > 1 else step)


def _pixel_size(header: _Header) -> tuple[float | None, float | None]:
    corners = header.numbers("imagingFovUm")
    lines, pixels = header.number("linesPerFrame"), header.number("pixelsPerLine")
    if len(corners) != 8 or not lines or not pixels or header.is_on("mroiEnable"):
        return None, None
    height_um, width_um = math.dist(corners[2:4], corners[4:6]), math.dist(corners[:2], corners[2:4])
    return length_um(height_um / lines), length_um(width_um / pixels)
