"""Make a PSF from the JSON of its file. People edit these files, so each fault is named."""

import base64
import difflib
import math
import zlib
from dataclasses import fields
from typing import Any

import numpy as np

from psf.field import Field, balanced
from psf.model import Psf
from psf.models.cone import ConePsf
from psf.models.detailed import DetailedPsf
from psf.models.final import FinalPsf
from psf.models.gaussian import GaussianPsf
from psf.models.multicolour import Colour, MulticolourPsf
from psf.models.sampled import PlaneKernels, SampledPsf
from psf.models.theoretical import TheoreticalPsf
from psf.optics import Optics
from psf.waves.aberrations import Aberrations
from psf.waves.pupil import ZERNIKE, Pupil
from restore.arrays import Array
from restore.errors import InputError
from restore.estimation.adjustment import Adjustment
from restore.estimation.detector.estimate import Detector
from restore.geometry.chromatic import ChromaticShift
from restore.stacks.limits import KERNEL_VOXELS

FORMAT, VERSION = "mmrestore-psf", 4
DETECTOR_KEYS = ("offset", "gain", "read_noise")
_IMAGE_KEYS = ("voxel_um", "shape", "images")
_FIELD_KEYS = ("extent_um", "shares", *_IMAGE_KEYS)
# More departures, or greater shares, than a fit could give: they would only make a solve slow or wild.
_MOST_DEPARTURES, _LARGEST_SHARE = 16, 100
# The fields of `Pupil`.
PUPIL_SHAPES = {
    "aperture_per_um": (),
    "sine": (),
    "z_scale": (),
    "aberrations": (2, len(ZERNIKE)),
    "shift_um": (2, 3),
    "transmission": (4,),
    "blur_um2": (2,),
}
_NEEDED_OPTICS = ("modality", "numerical_aperture", "wavelength_um")
# The fields of `Aberrations`: each one's shape, and its range.
_ABERRATION_RANGES = {
    "astigmatism_um": ((2,), -2, 2),
    "coma_um": ((2,), -2, 2),
    "spherical_um": ((), -2, 2),
    "depth_shift_um": ((), -20_000, 20_000),
    "width": ((), 0.25, 4),
    "stretch": ((), 0.25, 4),
}
# The same for `ChromaticShift`.
_SHIFT_RANGES = {
    "shift_um": ((3,), -1000, 1000),
    "magnification": ((), 0.8, 1.25),
    "rotation_deg": ((), -10, 10),
    "extent_um": ((2,), 0, 1e6),
}
_MODEL_KEYS = {
    "gaussian": ("covariances_um2",),
    "detailed": ("covariances_um2", "image_depths_um", *_IMAGE_KEYS),
    "measured": _IMAGE_KEYS,
    "pupil": ("covariances_um2", "bead_range_um", "reach_um", *PUPIL_SHAPES),
}


class FormatError(ValueError):
    """It says what is wrong inside the file; `load_psf` adds the file's name and the cure."""


def decode(document: Any) -> Psf:
    if isinstance(document, dict) and document.get("format", FORMAT) != FORMAT:
        raise FormatError(f"has a 'format' other than '{FORMAT}'")
    version = document.get("version") if isinstance(document, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise InputError(f"the PSF file has version {version}, and this mmrestore reads up to {VERSION}; upgrade it")
    if isinstance(document, dict) and "colours" in document:
        return _multicolour(document)
    _check_keys(
        document, "", ("format", "version", "model"), ("planes", "beads", "check", "detector", "field", "adjustment")
    )
    if version not in range(1, VERSION + 1):
        raise FormatError(f"has a 'version' other than 1 to {VERSION}")
    # Each version only adds to the one before.
    if "adjustment" in document:
        plain = {key: value for key, value in document.items() if key != "adjustment"}
        return FinalPsf(decode(plain), _adjustment(document["adjustment"]))
    model = document["model"]
    kind = model.get("type", "measured" if "images" in model else "gaussian") if isinstance(model, dict) else "gaussian"
    if kind == "theoretical":
        _check_keys(document, "", ("format", "version", "model"), ())
        return _theoretical(model)
    if kind == "kernels":
        _check_keys(model, " in 'model'", ("type", "planes", *_IMAGE_KEYS), ())
        return PlaneKernels(_images(model, max(int(_numbers(model, "planes", ())), 1), lowest=-1e20))
    if not (isinstance(kind, str) and kind in _MODEL_KEYS):
        raise FormatError(
            "has a model 'type' other than 'gaussian', 'detailed', 'pupil', 'measured', 'kernels' or 'theoretical'"
        )
    _check_keys(model, " in 'model'", ("type", "depths_um", *_MODEL_KEYS[kind]), ("bead_range_um", "covariances_um2"))
    depths_um = _depths(model, "depths_um")
    bead_range_um = tuple(_numbers(model, "bead_range_um", (2,))) if "bead_range_um" in model else None
    detector = _detector(document.get("detector"))
    field = _field(document.get("field"))
    if kind == "measured":
        if field:
            raise FormatError("has a 'field', which a measured model cannot follow")
        return SampledPsf(_images(model, len(depths_um)), depths_um, _voxel_if_known(model), bead_range_um, detector)
    gaussian = depths_um, _covariances(model, len(depths_um)), bead_range_um, detector, field
    if kind == "gaussian":
        return GaussianPsf(*gaussian)
    if kind == "pupil":
        pupil, reach_um = _pupil(model)
        return ConePsf(*gaussian, pupil=pupil, reach_um=reach_um)
    image_depths_um = _depths(model, "image_depths_um")
    points = SampledPsf(_images(model, len(image_depths_um)), image_depths_um, _voxel(model), bead_range_um)
    return DetailedPsf(*gaussian, points=points)


def _multicolour(document: dict[str, Any]) -> MulticolourPsf:
    _check_keys(document, "", ("format", "version", "channels", "colours"), ())
    if not (isinstance(document["colours"], list) and document["colours"]):
        raise FormatError("needs a list in 'colours'")
    colours = []
    for table in document["colours"]:
        _check_keys(
            table, " in 'colours'", ("number", "psf"), ("name", "wavelength_um", "chromatic_shift", "unaligned")
        )
        if not isinstance(table["psf"], dict) or "colours" in table["psf"]:
            raise FormatError("needs the PSF of one colour in each 'psf'")
        wavelength_um = float(_numbers(table, "wavelength_um", ())) if table.get("wavelength_um") else None
        shift = chromatic_shift(table["chromatic_shift"]) if table.get("chromatic_shift") else None
        facts = int(_numbers(table, "number", ())), str(table.get("name") or ""), wavelength_um
        colours.append(Colour(decode(table["psf"]), *facts, shift, bool(table.get("unaligned"))))
    return MulticolourPsf(tuple(colours), int(_numbers(document, "channels", ())))


def chromatic_shift(table: Any) -> ChromaticShift:
    _check_keys(table, " in 'chromatic_shift'", tuple(each.name for each in fields(ChromaticShift)), ())
    return ChromaticShift(**{key: _in_range(table, key) for key in table})


def _theoretical(model: dict[str, Any]) -> TheoreticalPsf:
    _check_keys(model, " in 'model'", ("type", "optics", "flaws"), ())
    optics, flaws = model["optics"], model["flaws"]
    _check_keys(optics, " in 'optics'", _NEEDED_OPTICS, tuple(field.name for field in fields(Optics)))
    _check_keys({} if flaws is None else flaws, " in 'flaws'", (), tuple(_ABERRATION_RANGES))
    numbers: dict[str, Any] = {key: float(_numbers(optics, key, ())) for key in optics if key != "modality"}
    try:
        microscope, _ = Optics(modality=str(optics["modality"])[:40], **numbers).settled()
    except InputError as error:
        raise FormatError(f"has 'optics' that no microscope has ({str(error).partition(';')[0]})") from None
    aberrations = None if flaws is None else Aberrations(**{key: _in_range(flaws, key) for key in flaws})
    return TheoreticalPsf(microscope, aberrations)


def _field(table: Any) -> Field | None:
    if table is None:
        return None
    _check_keys(table, " in 'field'", _FIELD_KEYS, ())
    extent_um, shares = _numbers(table, "extent_um", (2,)), _numbers(table, "shares", (-1, -1, -1))
    if (extent_um < 1e-6).any():
        raise FormatError("has an 'extent_um' that is not above 0")
    if len(shares) > _MOST_DEPARTURES or min(shares.shape[1:]) < 2 or np.abs(shares).max() > _LARGEST_SHARE:
        raise FormatError(
            f"needs up to {_MOST_DEPARTURES} tables in 'shares', of 2×2 or more numbers within ±{_LARGEST_SHARE}"
        )
    images = _images(table, 1 + len(shares), signed=len(shares))
    parts = images[0], images[1:], shares.astype(np.float32)
    # Only what was edited is balanced again, since that would change the last digits of a PSF that was saved.
    if not np.allclose(images.sum(axis=(1, 2, 3), dtype=np.float64), np.eye(len(images))[0], rtol=0, atol=1e-5):
        parts = balanced(*parts)
    return Field(extent_um, np.array(_voxel(table)), *parts)


def _pupil(model: dict[str, Any]) -> tuple[Pupil, Array]:
    values: dict[str, Any] = {key: _numbers(model, key, shape)[()] for key, shape in PUPIL_SHAPES.items()}
    pupil, reach_um = Pupil(**values), _numbers(model, "reach_um", (3,))
    if not (0.01 < pupil.sine < 1 and all(1e-3 < value < 100 for value in (pupil.aperture_per_um, pupil.z_scale))):
        raise FormatError("needs a 'sine' between 0.01 and 1, and 'aperture_per_um' and 'z_scale' from 0.001 to 100")
    if (pupil.blur_um2 < 0).any() or (reach_um <= 0).any() or np.abs(pupil.transmission).max() > 10:
        raise FormatError("has a negative 'blur_um2', a 'reach_um' that is not above 0, or a 'transmission' past 10")
    return pupil, reach_um


def _depths(model: dict[str, Any], key: str) -> Array:
    depths_um = _numbers(model, key, (-1,))
    if (np.diff(depths_um) <= 0).any():
        raise FormatError(f"has '{key}' that do not increase")
    return depths_um


def _voxel(model: dict[str, Any]) -> tuple[float, ...]:
    voxel_um = _numbers(model, "voxel_um", (3,))
    if (voxel_um < 1e-6).any():
        raise FormatError("has a 'voxel_um' that is not above 0")
    return tuple(voxel_um.tolist())


def _voxel_if_known(model: dict[str, Any]) -> tuple[float | None, ...]:
    sizes = model["voxel_um"] if isinstance(model["voxel_um"], list) else []
    checked = _voxel({"voxel_um": [1 if size is None else size for size in sizes]})
    return tuple(size and known for size, known in zip(sizes, checked, strict=True))


def _adjustment(table: Any) -> Adjustment:
    _check_keys(table, " in 'adjustment'", ("flip", "stretch", "width"), ())
    if table["flip"] not in (None, "mirrored", "reversed"):
        raise FormatError("has a 'flip' other than null, 'mirrored' or 'reversed'")
    return Adjustment(table["flip"], _in_range(table, "stretch"), _in_range(table, "width"))


def _in_range(table: dict[str, Any], key: str) -> Any:
    shape, lowest, highest = (_ABERRATION_RANGES | _SHIFT_RANGES)[key]
    value = _numbers(table, key, shape)
    if not lowest <= value.min() <= value.max() <= highest:
        raise FormatError(f"needs '{key}' from {lowest:g} to {highest:g}")
    return tuple(value.tolist()) if shape else float(value)


def _detector(table: Any) -> Detector | None:
    if table is None:
        return None
    _check_keys(table, " in 'detector'", DETECTOR_KEYS, ())
    offset, gain, read_noise = values = [table[key] for key in DETECTOR_KEYS]
    if not all(isinstance(value, int | float) and abs(value) < 1e38 for value in values) or min(gain, read_noise) < 0:
        raise FormatError("needs finite numbers in 'detector', with 'gain' and 'read_noise' not below 0")
    return Detector(float(offset), float(gain), float(read_noise))


def _check_keys(table: Any, where: str, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
    if not isinstance(table, dict):
        raise FormatError(f"holds no JSON object{where}")
    for key in table:
        if key not in required + optional:
            likely = difflib.get_close_matches(key, required + optional, 1)
            raise FormatError(f"has an unknown key {key[:40]!r}{where}" + (f" (for '{likely[0]}'?)" if likely else ""))
    for key in required:
        if key not in table:
            raise FormatError(f"lacks the key '{key}'{where}")


def _numbers(model: dict[str, Any], key: str, shape: tuple[int, ...]) -> Array:
    try:
        values = np.array(model[key], float)
    except (ValueError, TypeError, OverflowError):
        values = np.zeros(0)
    fits = values.ndim == len(shape) and all(n in (-1, size) for n, size in zip(shape, values.shape, strict=True))
    if not (fits and values.size and (np.abs(values) < 1e9).all()):
        count = ("a list of", "tables of")[len(shape) > 1] if -1 in shape else "×".join(map(str, shape or (1,)))
        raise FormatError(f"needs {count} finite numbers in '{key}'")
    return values


def _covariances(model: dict[str, Any], count: int) -> Array:
    covariances = _numbers(model, "covariances_um2", (count, 3, 3))
    spanned = covariances if covariances[:, 0].any() else covariances[:, 1:, 1:]
    extents = np.linalg.eigvalsh(spanned)
    if not (np.allclose(covariances, covariances.transpose(0, 2, 1)) and (extents > 1e-9 * extents.max()).all()):
        raise FormatError("has 'covariances_um2' that are not symmetric and positive definite")
    return covariances


def _images(model: dict[str, Any], count: int, signed: int = 0, lowest: float = 0) -> Array:
    """Unpack `count` images. The last `signed` of them are field terms, no greater than the light that they move."""
    sizes = _numbers(model, "shape", (3,))
    if (sizes % 2 != 1).any() or (sizes < 1).any() or count * math.prod(sizes) > KERNEL_VOXELS.most:
        raise FormatError(f"needs a 'shape' of three odd sizes, with {KERNEL_VOXELS.most:,} voxels at most")
    shape = (count, *map(int, sizes))
    try:
        unpacker = zlib.decompressobj()
        raw = unpacker.decompress(base64.b64decode(model["images"]), 4 * math.prod(shape) + 1)
        images = np.frombuffer(raw, "<f4").reshape(shape).astype(np.float32)
    except (ValueError, TypeError, zlib.error):
        raise FormatError("has 'images' that are damaged or do not match its 'shape'") from None
    lit = images[: count - signed]
    if not (unpacker.eof and ((lit >= lowest) & (lit < 1e20)).all() and (lit.max(axis=(1, 2, 3)) > 1e-20).all()):
        raise FormatError("has 'images' that are damaged, negative or dark")
    if not (np.abs(images[count - signed :]) <= lit.sum(dtype=np.float64)).all():
        raise FormatError("has 'images' in 'field' whose terms are damaged")
    return images
