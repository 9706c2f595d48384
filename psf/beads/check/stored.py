"""Read the figures of a check back from a PSF file of any version, without building its PSF."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from psf.beads.check.record import FAIL, FWHM_TESTS, NOT_JUDGED, PASS, TESTS, Check, Result
from psf.decoding import FORMAT, VERSION, FormatError
from psf.models.gaussian import fwhm_of
from restore.stacks import dates


@dataclass(frozen=True)
class StoredCheck:
    check: Check
    # The channel's, from 1, in a file of several colours.
    number: int | None
    # "profiles", or "Gaussian" for a file that has only those widths, which are larger.
    widths_from: str
    beads: int | None
    bead_diameter_um: float | None


def is_psf_file(document: object) -> TypeGuard[dict[str, Any]]:
    return isinstance(document, dict) and document.get("format") == FORMAT


def stored_checks(document: dict[str, Any]) -> list[StoredCheck]:
    """Give one for each channel. A `FormatError` completes "the file ..." with why there is none."""
    try:
        if document["version"] > VERSION:
            raise FormatError("is from a newer mmrestore")
        return list(_channels(document))
    except FormatError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
        raise FormatError("is damaged") from None


def _channels(document: dict[str, Any]) -> Iterator[StoredCheck]:
    for colour in document.get("colours") or [{"psf": document}]:
        psf = colour["psf"]
        if "check" in psf:
            check, widths_from = _check(psf["check"]), "profiles"
        else:
            widths_um, widths_from = _widths_um(psf)
            results = {
                name: Result(limit=None, measured_um=width_um, note="the file holds no check; run psf-fit again")
                for name, width_um in zip(FWHM_TESTS, map(_number, widths_um), strict=True)
                if width_um
            }
            name, wavelength_um = _text(colour.get("name")), _number(colour.get("wavelength_um"))
            check = Check(acquired=None, lens=None, channel=name, wavelength_um=wavelength_um, results=results)
        beads = psf.get("beads", {})
        number, kept = (value and int(value) for value in map(_number, (colour.get("number"), beads.get("kept"))))
        yield StoredCheck(check, number or None, widths_from, kept or None, _number(beads.get("diameter_um")) or None)


def _widths_um(psf: dict[str, Any]) -> tuple[Any, str]:
    """Take the widths at the shallowest beads, as a check does."""
    model = psf["model"]
    if "adjustment" in psf or model.get("type") in ("theoretical", "kernels"):
        raise FormatError("is not from psf-fit")
    if planes := psf.get("planes"):
        first_um = model.get("bead_range_um", [0])[0]
        plane = min(planes, key=lambda each: abs(each["depth_um"] - first_um))
        return (plane["profile_fwhm_um"], "profiles") if "profile_fwhm_um" in plane else (plane["fwhm_um"], "Gaussian")
    if "covariances_um2" not in model:
        raise FormatError("holds no widths")
    return fwhm_of(np.array(model["covariances_um2"][0], float)).tolist(), "Gaussian"


def _check(table: dict[str, Any]) -> Check:
    return Check(
        acquired=dates.date_in(table.get("acquired")),
        lens=_text(table.get("lens")),
        channel=_text(table.get("channel")),
        wavelength_um=_number(table.get("wavelength_um")),
        results={name: _result(table["results"][name]) for name in TESTS if name in table["results"]},
    )


def _result(table: dict[str, Any]) -> Result:
    if table["verdict"] not in (PASS, FAIL, NOT_JUDGED):
        raise ValueError(table["verdict"])
    numbers = {key: _number(table.get(key)) for key in ("value", "limit", "measured_um", "theory_um")}
    return Result(verdict=table["verdict"], note=_text(table.get("note")) or "", **numbers)


def _text(value: object) -> str | None:
    return str(value) if value else None


def _number(value: Any) -> float | None:
    if value is not None and not (math.isfinite(value) and 0 <= value < 1e9):
        raise ValueError(value)
    return None if value is None else float(value)
