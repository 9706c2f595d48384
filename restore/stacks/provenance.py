"""The record that an output keeps of the run that made it, and the optics and skew that are read back from it."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from restore.stacks import limits
from restore.stacks.contents import Metadata
from restore.stacks.info import RecordedOptics
from restore.stacks.skew import Skew
from restore.stacks.units import positive
from restore.version import installed_version

SOFTWARE = "mmrestore"
PROVENANCE_FORMAT = "mmrestore-provenance"
PROVENANCE_VERSION = 1
_TEXTS = ("immersion", "acquisition_mode")


def provenance_of(run: Mapping[str, Any]) -> dict[str, Any]:
    head = {"format": PROVENANCE_FORMAT, "version": PROVENANCE_VERSION, "mmrestore_version": installed_version()}
    return head | {"run": dict(run)}


def software_of(provenance: Mapping[str, Any]) -> str:
    return f"{SOFTWARE} {provenance['mmrestore_version']}"


def recorded_microscope(text: object) -> tuple[Metadata, ...]:
    """Give nothing if the text is no such record, or has been edited into something else."""
    if not (isinstance(text, str) and PROVENANCE_FORMAT in text and len(text) < limits.SETTINGS_BYTES.most):
        return ()
    try:
        record = json.loads(text)
        optics, skew = tuple(map(_optics, record.get("optics", ()))), record.get("skew")
        return (Metadata("mmrestore's record", optics=optics, skew=skew and Skew(**skew)),)
    except (ValueError, AttributeError, TypeError, RecursionError):
        return ()


def _optics(record: dict[str, Any]) -> RecordedOptics:
    known = (field.name for field in fields(RecordedOptics) if field.name in record)
    values: dict[str, Any] = {name: (str if name in _TEXTS else positive)(record[name]) for name in known}
    return RecordedOptics(**values)
