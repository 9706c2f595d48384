"""The product as a user gets it: built into a wheel, installed, and run away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from restore.compute import code_cache
from tests.systems import ON_WINDOWS

ROOT = Path(__file__).resolve().parents[1]


def call(*arguments, **keywords):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, check=False, **keywords)
    assert done.returncode == 0, done.stderr
    return done


def homeless(temporary):
    """An environment in which even root cannot write a home. Code compiled so far is handed on, to save the wait."""
    shutil.copytree(
        next(code_cache._usable_folders()), temporary / f"mmrestore-cache-{None if ON_WINDOWS else os.getuid()}"
    )
    kept = {
        name: value
        for name, value in os.environ.items()
        if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")
    }
    return kept | {
        "HOME": os.devnull,
        "USERPROFILE": os.devnull,
        "TMPDIR": str(temporary),
        "PYTHONDONTWRITEBYTECODE": "1",
    }


@pytest.mark.slow
def test_the_main_job_runs_from_the_wheel_with_no_home_and_writes_nothing_into_it(tmp_path):
    site, work = tmp_path / "site", tmp_path / "work"
    work.mkdir()
    call(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    # The dependencies are this environment's; our own packages come first on the path, from the wheel.
    install = ["pip", "install", "--offline", "--no-cache", "--no-deps", "--python", sys.executable, "--target", site]
    call(sys.executable, "-m", "uv", *install, wheel)
    away = {"cwd": work, "env": homeless(tmp_path) | {"PYTHONPATH": str(site)}}
    installed = sorted(site.rglob("*"))
    where = call(sys.executable, "-c", "import cli, psf, restore; print(cli, psf, restore)", **away)
    assert where.stdout.count(repr(str(site))[1:-1]) == 3

    versions = call(sys.executable, "-c", "import psf, restore; print(psf.__version__, restore.__version__)", **away)
    assert versions.stdout.split() == [wheel.name.split("-")[1]] * 2
    assert {site / "psf" / "py.typed", site / "restore" / "py.typed"} < set(installed)

    doors = "cli/window/napari.yaml", "cli/fiji/Restore_with_mmrestore.ijm", "mmrestore_sample/sample.tif"
    assert {site / name for name in doors} < set(installed)

    sample = ROOT / "sample_data" / "stack.tif"
    call(site / "bin" / "restore", sample, "--bead-channel", "2", "-o", "restored.tif", **away)
    assert sorted(site.rglob("*")) == installed

    truth, observed = tifffile.imread(sample.with_name("truth.tif")), tifffile.imread(sample)[:, 0]
    restored = tifffile.imread(work / "restored.tif")
    # The observed stack gets the offset that suits it best, so that the gain is not just a subtraction.
    assert np.sqrt(np.mean((restored - truth) ** 2)) < 0.8 * np.std(observed - truth)
