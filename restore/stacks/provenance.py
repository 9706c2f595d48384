"""The record that an output keeps of the run that made it, and the optics that are read back from it."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from restore.stacks import limits
from restore.stacks.contents import Metadata
from restore.stacks.info import RecordedOptics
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


def recorded_optics(text: object) -> tuple[Metadata, ...]:
    """Nothing if the text is no such record, or has been edited into something else."""
    if not (isinstance(text, str) and PROVENANCE_FORMAT in text and len(text) < limits.SETTINGS_BYTES.most):
        return ()
    try:
        optics = tuple(map(_optics, json.loads(text)["optics"]))
    except (ValueError, LookupError, TypeError, RecursionError):
        return ()
    return (Metadata("mmrestore's record", optics=optics),)


def _optics(record: dict[str, Any]) -> RecordedOptics:
    known = (field.name for field in fields(RecordedOptics) if field.name in record)
    values: dict[str, Any] = {name: (str if name in _TEXTS else positive)(record[name]) for name in known}
    return RecordedOptics(**values)
