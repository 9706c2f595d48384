"""The PSF file: versioned JSON in µm, described in docs/beads.md."""

import base64
import itertools
import json
import os
import re
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from psf.beads.check.record import Check
from psf.beads.colours import ColourFit
from psf.beads.fit import BeadFit
from psf.complete_optics import WITH_PINHOLE
from psf.decoding import DETECTOR_KEYS, FORMAT, PUPIL_SHAPES, VERSION, FormatError, decode
from psf.model import Psf
from psf.models.cone import ConePsf
from psf.models.detailed import DetailedPsf
from psf.models.final import FinalPsf
from psf.models.gaussian import GaussianPsf
from psf.models.multicolour import MulticolourPsf
from psf.models.sampled import PlaneKernels, SampledPsf
from psf.models.theoretical import TheoreticalPsf
from psf.tiff import load_tiff
from restore.arrays import Array
from restore.errors import InputError
from restore.stacks.output.atomic import atomic_path
from restore.stacks.tiff.directories import TIFF_MARKS
from restore.stacks.vendors import format_of

LARGEST_FILE_BYTES = 2**28  # it is parsed whole, so this bounds memory; a round figure far above what a fit writes


def load_psf(path: str | os.PathLike[str]) -> Psf:
    """Read the PSF at `path`: a file from `psf-fit` or `save_psf`, or an image of beads or of a PSF."""
    path = Path(path)
    try:
        is_image = path.is_dir() or (path.is_file() and format_of(path) is not None)
        content = b"" if is_image else _read_unless_tiff(path)
    except OSError as error:
        raise InputError(f"cannot read the PSF {path}: {error.strerror}; check the path") from error
    if is_image or content in TIFF_MARKS:
        return load_tiff(path)
    try:
        return decode(json.loads(content))
    except InputError:
        raise
    except FormatError as error:
        raise InputError(f"the PSF file {path} {error}; correct it, or make it again with psf-fit") from None
    except (ValueError, RecursionError) as error:
        problem = f"is neither a TIFF nor whole JSON ({error})" if content else "is empty"
        raise InputError(f"the PSF file {path} {problem}; make it again with psf-fit") from None


def save_psf(fit: BeadFit | ColourFit, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a `fit` from `fit_beads` or `fit_colours` to `path` as JSON. Only with `overwrite` is a file replaced."""
    with atomic_path(Path(path), overwrite) as temporary:
        temporary.write_text(encode(fit), encoding="utf-8")


def encode(fit: BeadFit | ColourFit, checks: Sequence[Check] = ()) -> str:
    """Give the file's text. If the microscope was checked, there is one of the `checks` for each colour."""
    fits = fit.fits if isinstance(fit, ColourFit) else (fit,)
    documents = list(itertools.starmap(_of_fit, itertools.zip_longest(fits, checks)))
    return json_text(_of_colours(fit.psf, documents) if isinstance(fit, ColourFit) else documents[0])


def _of_colours(psf: MulticolourPsf, documents: Iterable[dict[str, Any]]) -> dict[str, Any]:
    colours = [
        {"number": each.number, "name": each.name, "wavelength_um": each.wavelength_um}
        | {"chromatic_shift": each.shift and asdict(each.shift), "unaligned": each.is_unaligned, "psf": document}
        for each, document in zip(psf.colours, documents, strict=True)
    ]
    return {"format": FORMAT, "version": VERSION, "channels": psf.channels, "colours": colours}


def _of_fit(fit: BeadFit, check: Check | None) -> dict[str, Any]:
    columns = {"depth_um": fit.plane_depths_um, "fwhm_um": fit.gaussian.fwhm_at(fit.plane_depths_um)}
    if fit.detail:
        columns["profile_fwhm_um"] = fit.detail.profile_fwhm_at(fit.plane_depths_um)
    document = document_of(fit.psf, _rounded)
    document["model"] |= {
        "bead_range_um": _rounded(fit.depth_model.range_um),
        "covariances_um2": _rounded(fit.gaussian.covariances_at(fit.psf.depths_um)),
    }
    beads = {"kept": len(fit.kept), "candidates": len(fit.beads), "diameter_um": fit.bead_diameter_um}
    head = {
        "format": FORMAT,
        "version": VERSION,
        "beads": beads | {"voxel_um": list(fit.stacks[0].voxel_um)},
        **({"check": _of_check(check)} if check else {}),
        "planes": [dict(zip(columns, map(_rounded, row), strict=True)) for row in zip(*columns.values(), strict=True)],
    }
    return head | document


def _of_check(check: Check) -> dict[str, Any]:
    results = {
        name: {key: _rounded(value) if isinstance(value, float) else value for key, value in asdict(result).items()}
        for name, result in check.results.items()
    }
    return {"verdict": check.verdict} | asdict(check) | {"results": results}


def document_of(psf: Psf, numbers: Callable[[Any], Any] = lambda values: np.asarray(values).tolist()) -> dict[str, Any]:
    """Give the PSF file's content, from which `decode` makes the very same PSF unless `numbers` rounds them."""
    if isinstance(psf, MulticolourPsf):
        return _of_colours(psf, (document_of(each.psf, numbers) for each in psf.colours))
    if isinstance(psf, FinalPsf):
        return document_of(psf.model) | {"adjustment": asdict(psf.adjustment)}
    model: dict[str, Any] = {"type": psf.summary()["model"]}
    document = {"format": FORMAT, "version": VERSION, "model": model}
    if isinstance(psf, TheoreticalPsf):
        optics = asdict(psf.microscope) | ({} if psf.microscope.modality in WITH_PINHOLE else {"pinhole_au": None})
        model["optics"] = {key: value for key, value in optics.items() if value is not None}
        model["flaws"] = psf.aberrations and asdict(psf.aberrations)
    elif isinstance(psf, PlaneKernels):
        model |= {"planes": len(psf.values), **_packed(psf.kernels((len(psf.values), 1, 1), None), [None] * 3)}
    elif isinstance(psf, GaussianPsf | SampledPsf):
        keys = "depths_um", "bead_range_um", "covariances_um2", "reach_um"
        model |= {key: numbers(value) for key in keys if (value := getattr(psf, key, None)) is not None}
    else:
        raise InputError(f"a PSF of the class {type(psf).__name__} cannot be saved; give its kernels as an array")
    if isinstance(psf, DetailedPsf):
        model |= {"image_depths_um": numbers(psf.points.depths_um), **_packed(psf.points.images, psf.points.voxel_um)}
    elif isinstance(psf, ConePsf):
        model |= {key: numbers(getattr(psf.pupil, key)) for key in PUPIL_SHAPES}
    elif isinstance(psf, SampledPsf):
        model |= _packed(psf.images, psf.voxel_um)
    if psf.detector:
        document["detector"] = {key: numbers(getattr(psf.detector, key)) for key in DETECTOR_KEYS}
    if field := psf.over_field:
        images = _packed(np.array([field.mean, *field.departures]), field.voxel_um.tolist())
        document["field"] = {"extent_um": numbers(field.extent_um), "shares": numbers(field.shares), **images}
    return document


def json_text(document: dict[str, Any]) -> str:
    """Write JSON for people to read, with each list of numbers on one line."""
    text = json.dumps(document, indent=1)
    return re.sub(r'\[\n([^][{}"]*)]', lambda row: f"[{' '.join(row[1].split())}]", text) + "\n"


def _packed(images: Array, voxel_um: Sequence[float | None]) -> dict[str, Any]:
    text = base64.b64encode(zlib.compress(images.astype("<f4").tobytes())).decode()
    return {"voxel_um": list(voxel_um), "shape": list(images.shape[1:]), "images": text}


def _read_unless_tiff(path: Path) -> bytes:
    with path.open("rb") as file:
        mark = file.read(4)
        if mark in TIFF_MARKS:
            return mark
        if path.stat().st_size > LARGEST_FILE_BYTES:
            raise InputError(f"{path} is no TIFF, and too large for a PSF file (over 256 MiB); check the path")
        return mark + file.read(LARGEST_FILE_BYTES)


def _rounded(values: Any) -> Any:
    return [_rounded(value) for value in values] if np.ndim(values) else float(f"{values:.7g}")
