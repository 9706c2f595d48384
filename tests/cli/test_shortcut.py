import plistlib
import shutil
import subprocess
import sys
import time

import pytest

from cli.commands import gui
from tests.cli.running import refusal, succeed
from tests.systems import ON_WINDOWS

with_shell = pytest.mark.skipif(ON_WINDOWS, reason="the stand-in for Python is a shell script")


@pytest.fixture
def python(folder, monkeypatch):
    """A Python in an awkward place, which only notes its arguments."""
    pytest.importorskip("platformdirs")
    (place := folder / 'Zoë\'s "$tools" \\ `x`').mkdir()
    (program := place / "python").write_text(
        f'#!/bin/sh\necho "$@" > {folder}/partial; mv {folder}/partial {folder}/called\n'
    )
    program.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(program))
    monkeypatch.setattr(gui, "find_spec", lambda _: True)
    return folder / "called"


@with_shell
@pytest.mark.programs
@pytest.mark.skipif(not shutil.which("gio"), reason="GLib's launcher is not installed")
def test_a_desktop_entry_opens_the_window(python, folder, monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    succeed("mmrestore", "install-shortcut", folder)
    subprocess.run(["gio", "launch", folder / "mmrestore.desktop"], check=True)
    end = time.monotonic() + 30
    while not python.exists() and time.monotonic() < end:
        time.sleep(0.05)
    assert python.read_text() == "-P -X utf8 -m cli gui\n"


@with_shell
@pytest.mark.programs
def test_a_macs_application_opens_the_window(python, folder, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    succeed("mmrestore", "install-shortcut", folder)
    contents = folder / "mmrestore.app" / "Contents"
    subprocess.run([contents / "MacOS" / plistlib.loads((contents / "Info.plist").read_bytes())["CFBundleExecutable"]])
    assert python.read_text() == "-P -X utf8 -m cli gui\n"


@pytest.mark.parametrize("command", ["gui", "install-shortcut"])
def test_without_napari_the_line_says_how_to_get_it(command, monkeypatch):
    monkeypatch.setattr(gui, "find_spec", lambda _: None)
    assert 'uv tool install ".[napari]"' in refusal("mmrestore", command)


def test_without_a_screen_there_is_a_line_and_no_crash(monkeypatch):
    monkeypatch.setattr(gui, "find_spec", lambda _: True)
    monkeypatch.setattr(sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert "no screen" in refusal("mmrestore", "gui")
