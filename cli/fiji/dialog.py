"""From the macro's dialog and its copy of the image to the arguments of `restore`."""

import itertools
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from cli.calling import split_options
from psf.optics import MODALITIES
from restore.errors import InputError
from restore.stacks import Stack, find_inputs, open_stack

OPTICS, BEAD_CHANNEL, PSF_FILE, CALIBRATION = PSF_SOURCES = (
    "the optics",
    "beads in a channel",
    "a PSF file or bead image",
    "a saved calibration",
)
MICROSCOPES = ("as recorded", *MODALITIES)
TITLES = {
    "--voxel-size": "Image > Properties",
    "--bead-channel": "Bead channel",
    "--psf": "File",
    "--modality": "Microscope",
    "--na": "NA",
    "--wavelength": "Emission",
    "--strength": "Strength",
}
# ImageJ keeps a pixel's size to about six digits.
_SAME_SIZE = 1e-4


def arguments(fields: Mapping[str, str], image: Path) -> list[str]:
    """Fields that were left empty are absent."""
    copy = open_stack(image, quiet=True)
    words = [*_input(copy, fields.get("origin", "")), *_psf(fields)]
    # A calibration has a strength of its own, which 1 leaves as it is.
    words += ["--strength", fields["strength"]] * (float(fields["strength"]) != 1)
    if "box" in fields:
        x, y, width, height = (round(float(number)) for number in fields["box"].split())
        runs = ((y, height, copy.info.shape[1]), (x, width, copy.info.shape[2]))
        words += ["--region", ",".join(["1-", *(f"{max(at, 0) + 1}-{min(at + size, end)}" for at, size, end in runs)])]
    return words + split_options(fields.get("other_options", ""))


def _psf(fields: Mapping[str, str]) -> list[str]:
    """The command refuses optics beside another PSF, as it does in a terminal."""
    source, file = fields["psf_from"], fields.get("file", "").strip()
    if bool(file) != (source in (PSF_FILE, CALIBRATION)):
        cure = "empty “File”, or change “PSF from”" if file else "choose it under “File”"
        raise InputError(f"the PSF is to come from {source}; {cure}")
    words = ["--psf" if source == PSF_FILE else "--calibration", str(Path(file).absolute())] if file else []
    words += ["--bead-channel", fields["bead_channel"]] * (source == BEAD_CHANNEL)
    words += ["--modality", fields["microscope"]] * (fields["microscope"] in MODALITIES)
    words += ["--na", aperture.replace(",", ".")] if (aperture := fields.get("na", "").strip()) else []
    emissions = re.findall(r"[^\s,;]+", re.sub(r"\s*nm\b", "", fields.get("emission", "")))
    return words + [word for emission in emissions for word in ("--wavelength", emission)]


def _input(copy: Stack, origin: str) -> list[str]:
    """Take the microscope's own file, for its optics, if the image still has exactly its voxels."""
    with suppress(Exception):  # it may be gone, or of a format that only Fiji reads
        for found in find_inputs([origin], split_projects=True) if Path(origin).is_file() else ():
            if not found.unfit and _has_same_voxels(copy, file := open_stack(origin, series=found.series, quiet=True)):
                series = ["--series", str(found.series)] * bool(found.series)
                return [str(Path(origin).absolute()), *series, *_corrected_voxel(copy, file)]
    return [str(copy.path)]


def _has_same_voxels(copy: Stack, file: Stack) -> bool:
    info = copy.info
    places = itertools.product(range(info.channels), range(info.times), range(info.shape[0]))
    return info.full_shape == file.info.full_shape and all(
        np.array_equal(copy.volume(channel, time)[z], file.volume(channel, time)[z], equal_nan=True)
        for channel, time, z in places
    )


def _corrected_voxel(copy: Stack, file: Stack) -> list[str]:
    """A size that was set in Fiji holds. One of exactly 1 is what ImageJ shows where it has read none."""
    pairs = list(zip(copy.info.voxel_um, file.info.voxel_um, strict=True))
    sizes = [
        own if own and own != 1 and not math.isclose(own, recorded or 0, rel_tol=_SAME_SIZE) else recorded
        for own, recorded in pairs
    ]
    sizes = sizes[copy.info.shape[0] == 1 :]
    is_corrected = all(sizes) and sizes != list(file.info.voxel_um[-len(sizes) :])
    return ["--voxel-size", ",".join(map(repr, sizes))] * is_corrected
