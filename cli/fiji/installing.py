"""Put the macro into Fiji's plugins, with the path of this Python in it."""

import sys
from importlib import resources
from pathlib import Path
from urllib.parse import quote_plus

from cli.fiji.dialog import MICROSCOPES, PSF_SOURCES
from restore.errors import InputError
from restore.stacks.output.atomic import atomic_path, identity

_MACRO = "Restore_with_mmrestore.ijm"
_NAMES = ("Fiji", "Fiji.app", "fiji", "ImageJ", "ImageJ.app", ".imagej")
_PLACES = ("~", "~/Applications", "~/Desktop", "~/Downloads", "~/Documents", "/Applications", "/opt", "/")


def install(folder: Path | None) -> Path:
    path = (_plugins_of(folder) if folder else _found()) / _MACRO
    text = (resources.files("cli.fiji") / _MACRO).read_text(encoding="ascii")
    for mark, choices in (("@PSF_SOURCES@", PSF_SOURCES), ("@MICROSCOPES@", MICROSCOPES)):
        text = text.replace(mark, ", ".join(f'"{choice}"' for choice in choices))
    with atomic_path(path, overwrite=True) as temporary:
        temporary.write_text(text.replace("@PYTHON@", quote_plus(sys.executable)), encoding="ascii")
    return path


def _plugins_of(folder: Path) -> Path:
    # On a Mac, the application now lies in Fiji's folder and no longer is that folder.
    places = folder / "plugins", folder, *[folder.parent / "plugins"] * (folder.suffix == ".app")
    for place in places:
        if place.resolve().name == "plugins" and place.is_dir():
            return place
    raise InputError(f"{folder} has no folder named plugins; give Fiji's own, which File > Show Folder > ImageJ shows")


def _found() -> Path:
    usual = (Path(place).expanduser() / name / "plugins" for place in _PLACES for name in _NAMES)
    # Windows and macOS take names in any case for the same.
    found = list({identity(place): place for place in usual if identity(place)}.values())
    if len(found) != 1:
        cause = (
            f"there are several, in {' and '.join(str(each.parent) for each in found)}" if found else "none was found"
        )
        raise InputError(f"name Fiji's folder, as in mmrestore install-fiji ~/Fiji.app, since {cause}")
    return found[0]
