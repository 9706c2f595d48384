"""The calibration file is versioned JSON, which docs/calibration.md describes. Its numbers are exact."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Any, cast

from psf.decoding import FormatError, chromatic_shift, decode
from psf.file import LARGEST_FILE_BYTES, document_of, json_text
from psf.model import Psf
from psf.models.final import FinalPsf
from restore.errors import InputError
from restore.estimation.adjustment import Adjustment
from restore.pipeline.calibration import Calibration
from restore.solving import pairing
from restore.stacks.output.atomic import atomic_path
from restore.text import plain
from restore.version import installed_version

FORMAT, VERSION = "mmrestore-calibration", 1
# These are the user's to choose. A file from someone else must not send the voxels to a cluster that it names.
_OF_THE_MACHINE = {"device", "workers", "memory", "scheduler"}


def save_calibration(calibration: Calibration, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write the `calibration` to `path` as JSON. Only with `overwrite` is a file replaced."""
    with atomic_path(path, overwrite) as temporary:
        temporary.write_text(encode(calibration), encoding="utf-8")


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read the calibration at `path`, which `save_calibration` or `restore --save-calibration` wrote."""
    try:
        if Path(path).stat().st_size > 4 * LARGEST_FILE_BYTES:
            raise FormatError("is over 1 GiB")
        return decoded(json.loads(Path(path).read_bytes()))
    except OSError as error:
        raise InputError(f"cannot read the calibration {path}: {error.strerror}; check the path") from error
    except FormatError as error:
        problem = str(error)
    except InputError as error:
        problem = f"is damaged ({str(error).partition(';')[0]})"
    except (ValueError, RecursionError) as error:
        problem = f"is not valid JSON ({error})"
    raise InputError(f"the calibration {path} {problem}; make it again with --save-calibration")


def encode(calibration: Calibration, at_hand: Sequence[Psf] = (), **more: object) -> str:
    """A cache only refers to the PSFs that its reader has `at_hand`, which may be large. `more` are its own notes."""

    def stored(psf: FinalPsf) -> object:
        for number, other in enumerate(at_hand):
            if psf.model is other:
                return {"at_hand": number, "adjustment": asdict(psf.adjustment)}
        return document_of(psf)

    body = asdict(replace(calibration, channels=()))
    body["settings"] = {name: value for name, value in body["settings"].items() if name not in _OF_THE_MACHINE}
    for each in calibration.channels:
        body["channels"] += (asdict(replace(each, psf=cast(Any, None))) | {"psf": stored(each.psf)},)
    head = {"format": FORMAT, "version": VERSION, "mmrestore": installed_version(), **more}
    return json_text(plain(head | {"calibration": body}))


def decoded(document: Any, at_hand: Sequence[Psf] = ()) -> Calibration:
    import pydantic  # it takes long to import

    if not (isinstance(document, dict) and document.get("format") == FORMAT):
        raise FormatError("is another kind of file (a PSF goes with --psf, and a summary with --settings)")
    if document.get("version") != VERSION:
        raise FormatError(f"has version {document.get('version')!r}, and this mmrestore reads only {VERSION}")
    try:
        for name in _OF_THE_MACHINE.intersection(document["calibration"]["settings"]):
            raise FormatError(f"sets '{name}', which only the command may")
        for channel in document["calibration"]["channels"]:
            own = channel["psf"]
            if at_hand and "at_hand" in own:
                channel["psf"] = FinalPsf(at_hand[own["at_hand"]], Adjustment(**own["adjustment"]))
            else:
                channel["psf"] = decode(own)
        config = pydantic.ConfigDict(arbitrary_types_allowed=True, extra="forbid")
        (calibration,) = pydantic.TypeAdapter(tuple[Calibration], config=config).validate_python(
            [document["calibration"]]
        )
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        raise FormatError(f"is damaged at '{'.'.join(map(str, first['loc'][1:]))}' ({first['msg']})") from None
    except (KeyError, TypeError):
        raise FormatError("lacks its 'settings', its 'channels', or a 'psf' in them") from None
    _check(calibration)
    return calibration


def _check(calibration: Calibration) -> None:
    """Refuse what has the right types, but could not have been estimated."""
    pairing.chosen(calibration.settings)
    count, written = len(calibration.acquisition.channel_names), calibration.written
    is_complete = bool(written) and count == len(calibration.acquisition.optics)
    if not is_complete or written != sorted(set(written) & set(range(count))):
        raise FormatError("has channels that its 'acquisition' does not")
    for channel in calibration.channels:
        own, detector, stop = channel.parameters, channel.parameters.detector, channel.parameters.stopping
        noise = detector.gain + detector.read_noise
        positive = [own.noise, noise, own.regularisation.weight, own.regularisation.depth_scale]
        positive += [own.lockstep.step_size, own.lockstep.momentum, own.lockstep.light_factor] if own.lockstep else []
        unsigned = [detector.gain, detector.read_noise, abs(detector.offset), own.level or 0]
        unsigned += [stop.tol or 0, stop.least_iterations, stop.max_iterations - 1] if stop else []
        unsigned += list(astuple(stop.sooner)) if stop and stop.sooner else []
        if channel.chromatic_shift:
            chromatic_shift(asdict(channel.chromatic_shift))
        if not (all(0 < value < 1e38 for value in positive) and all(0 <= value < 1e38 for value in unsigned)):
            raise FormatError(f"has a number out of range in the 'parameters' of channel {channel.index + 1}")
