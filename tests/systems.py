"""Marks for tests of what only some systems have."""

import sys

import pytest

ON_WINDOWS = sys.platform == "win32"


def not_on_windows(needed):
    return pytest.mark.skipif(ON_WINDOWS, reason=f"Windows has no {needed}")
