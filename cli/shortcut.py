"""A shortcut that opens the window, in each system's own form."""

import os
import plistlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import platformdirs

from cli.calling import PYTHON_OPTIONS
from restore.errors import InputError, WorkError

_NAME = "mmrestore"
_ARGUMENTS = (*PYTHON_OPTIONS, "-m", "cli", "gui")
# The paths come through the environment, so that none of them is read as PowerShell.
_MAKE_LINK = (
    "$link = (New-Object -ComObject WScript.Shell).CreateShortcut($env:LINK); $link.TargetPath = $env:TARGET; "
    "$link.Arguments = $env:ARGUMENTS; $link.WorkingDirectory = $env:USERPROFILE; $link.Save()"
)


def make_shortcuts(folder: Path | None) -> list[Path]:
    desktop = platformdirs.user_desktop_path()
    if folder and not folder.is_dir():
        raise InputError(f"{folder} is no folder; give one that exists, or none for the desktop")
    if sys.platform == "win32":
        return [_windows_link(folder or desktop)]
    if sys.platform == "darwin":
        return [_mac_application(folder or desktop)]
    # GNOME shows no desktop, so the menu of applications gets one too.
    places = [folder] if folder else [platformdirs.user_data_path("applications"), *[desktop] * desktop.is_dir()]
    return list(map(_desktop_entry, places))


def _windows_link(folder: Path) -> Path:
    link, python = folder.absolute() / f"{_NAME}.lnk", Path(sys.executable).with_name("pythonw.exe")
    values = {"LINK": str(link), "TARGET": str(python), "ARGUMENTS": " ".join(_ARGUMENTS)}
    command = ["powershell", "-NoProfile", "-NonInteractive", "-Command", _MAKE_LINK]
    if subprocess.run(command, env=os.environ | values, capture_output=True, check=False).returncode:
        raise WorkError(f"PowerShell could not write {link}; give a folder that you may write to")
    return link


def _mac_application(folder: Path) -> Path:
    bundle = folder / f"{_NAME}.app"
    program = bundle / "Contents" / "MacOS" / _NAME
    program.parent.mkdir(parents=True, exist_ok=True)
    program.write_text(f"#!/bin/sh\ncd\nexec {shlex.join([sys.executable, *_ARGUMENTS])}\n", encoding="utf-8")
    program.chmod(0o755)
    facts = {"CFBundleName": _NAME, "CFBundleExecutable": _NAME, "CFBundlePackageType": "APPL"}
    (bundle / "Contents" / "Info.plist").write_bytes(plistlib.dumps(facts))
    return bundle


def _desktop_entry(folder: Path) -> Path:
    # The specification escapes a quoted argument, and then the whole value once more.
    python = re.sub(r'["`$\\]', r"\\\g<0>", sys.executable).replace("\\", "\\\\").replace("%", "%%")
    lines = ["[Desktop Entry]", "Type=Application", f"Name={_NAME}", "Comment=Restore 3D microscopy stacks"]
    lines += [f'Exec="{python}" {" ".join(_ARGUMENTS)} %F', "Icon=applications-science", "Categories=Science;"]
    folder.mkdir(parents=True, exist_ok=True)
    entry = folder / f"{_NAME}.desktop"
    entry.write_text("\n".join([*lines, ""]), encoding="utf-8")
    entry.chmod(0o755)
    return entry
