"""A virtual screen for the programs that need one."""

import shutil
import subprocess
from contextlib import contextmanager

import pytest


@contextmanager
def virtual_screen():
    """Give the DISPLAY of a new Xvfb, so that no test opens a window on the user's own screen."""
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not installed")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1440x900x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield f":{int(server.stdout.readline())}"
        finally:
            server.terminate()
