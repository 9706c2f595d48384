"""`--settings FILE`: a summary or a short TOML file, turned into the texts that its options would take."""

import difflib
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from cli.restoring import summary
from cli.restoring.request import PER_CHANNEL, STORED, split_channel
from cli.streams import is_stdin
from restore.errors import InputError
from restore.settings import Settings

# The summary of a hundred thousand volumes is half of this.
_MAX_BYTES = 64_000_000


def read_settings(path: Path) -> dict[str, Any]:
    document = _load(path)
    is_summary = "format" in document
    if is_summary:
        _check_format(document, path)
    table = document.get("settings") if is_summary or list(document) == ["settings"] else document
    if not isinstance(table, dict):
        raise InputError(f"{path} holds no table of settings; give a summary, or a TOML file of options")
    names = {key: _option_name(key, path) for key in table}
    if len(set(names.values())) < len(names):
        twice = next(name for name in names.values() if list(names.values()).count(name) > 1)
        raise InputError(f"{path} sets {twice} twice, in two spellings; keep one")
    options: dict[str, Any] = {
        names[key]: _texts(names[key], value, path) for key, value in table.items() if value is not None
    }
    if "psf" in options:
        options["psf"] = [_beside(path, text) for text in options["psf"]]
    if "calibration" in options and (neighbour := path.parent / options["calibration"]).exists():
        options["calibration"] = str(neighbour)
    if is_summary and isinstance(document.get("inputs"), list):
        options["stacks"] = [str(name) for name in document["inputs"]]
    return options


def _load(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the settings file {path}: {error.strerror}; check the path") from error
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path} is over {_MAX_BYTES // 10**6} MB, so it is no settings file; check the path")
    is_json = path.suffix.lower() == ".json" or re.match(rb"\W*\{", content)
    try:
        if is_json:
            document = json.loads(content)
        else:
            # Text pasted from a web page or a chat brings no-break spaces, which TOML does not take for blanks.
            document = tomllib.loads(re.sub(r"(?m)^([\w-]+)\s*=[ \t\xa0]*", r"\1 = ", content.decode("utf-8-sig")))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        cure = "mend that place" if is_json else "write lines such as strength = 2, with text in quotes: psf = 'a.json'"
        raise InputError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}; {cure}") from None
    if not (document and isinstance(document, dict)):
        raise InputError(f"{path} holds no settings; give a summary, or a TOML file of options")
    return document


def _check_format(document: dict[str, Any], path: Path) -> None:
    if document["format"] != summary.FORMAT:
        raise InputError(
            f"{path} is not the summary of a run; a PSF file goes with --psf, and a calibration with --calibration"
        )
    if str(document.get("version")) not in map(str, range(1, summary.VERSION + 1)):
        raise InputError(
            f"{path} is a summary of version {document.get('version')}, and this mmrestore reads up to "
            f"{summary.VERSION}; upgrade mmrestore"
        )


def _option_name(key: str, path: Path) -> str:
    known = {name.rstrip("_").replace("_", "-"): name for name in STORED}
    spelling = key.strip().lower().replace("_", "-").strip("-")
    if spelling in known:
        return known[spelling]
    near = difflib.get_close_matches(spelling, known, n=1, cutoff=0.7)
    cure = f"did you mean '{near[0]}'?" if near else "only the options that shape the result can be set in a file"
    raise InputError(f"{path} has an unknown key '{key}'; {cure}")


def _texts(name: str, value: Any, path: Path) -> str | list[str] | bool:
    def text(entry: Any) -> str:
        parts = entry if isinstance(entry, list) else [entry]
        if not all(type(part) in (str, int, float) for part in parts):
            raise InputError(f"{path} has {name} = {entry}; give a number, a text, or a list of them")
        return ",".join(map(str, parts))

    if isinstance(getattr(Settings, name, None), bool):
        if not isinstance(value, bool):
            raise InputError(f"{path} has {name} = {value}; give true or false, without quotes")
        return value
    if name not in (*PER_CHANNEL, "channel", "strength"):
        return text(value)
    if isinstance(value, dict):
        return [f"{channel}={text(entry)}" for channel, entry in value.items()]
    # A list repeats the option, unless it holds the widths of one --fwhm.
    repeats = isinstance(value, list) and (name != "fwhm" or any(isinstance(entry, list) for entry in value))
    return [text(entry) for entry in (value if repeats else [value])]


def _beside(settings_file: Path, text: str) -> str:
    """A relative path starts at the settings file, so that both can move together; failing that, here."""
    channel, name = split_channel(text)
    neighbour = settings_file.parent / name
    return f"{channel}={neighbour}" if not is_stdin(name) and neighbour.exists() else text
