import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from cli.commands.gui import QT_BINDINGS
from tests.screen import virtual_screen


@pytest.fixture(scope="session")
def screen(tmp_path_factory):
    if not (find_spec("napari") and any(map(find_spec, QT_BINDINGS))):
        pytest.skip("napari is not installed")
    with virtual_screen() as display, pytest.MonkeyPatch.context() as patch:
        patch.setenv("DISPLAY", display)
        patch.setenv("QT_QPA_PLATFORM", "xcb")
        # The user's own settings of napari are neither read nor changed.
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("settings")))
        yield display


@pytest.fixture
def user(screen, folder, monkeypatch):
    """Someone in front of `mmrestore gui`. An exception in a slot, which Qt would only print, fails the test."""
    from tests.cli.window.user import User

    monkeypatch.setenv("XDG_CACHE_HOME", os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")))
    monkeypatch.setenv("HOME", str(folder))
    escaped = []
    monkeypatch.setattr(sys, "excepthook", lambda _kind, error, _traceback: escaped.append(error))
    yield (user := User())
    user.leave()
    if escaped:
        raise escaped[0]
