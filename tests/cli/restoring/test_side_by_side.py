"""Many small volumes are shared among worker processes."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile

from restore.compute.allowance import usable_cores
from restore.settings import Settings
from restore.tiles.side_by_side import worthwhile_processes
from tests.cli.running import run, succeed
from tests.cli.stacks import FWHM, QUICK, names, photograph, spot, write
from tests.systems import not_on_windows

pytestmark = pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")

SMALL, LARGE = (16, 64, 64), (64, 256, 256)


@pytest.mark.parametrize(
    ("settings", "shapes", "shared"),
    [
        (Settings(), [SMALL] * 8, True),
        (Settings(), [SMALL] * 3, False),
        (Settings(), [SMALL] * 8 + [LARGE], False),
        (Settings(workers=1), [SMALL] * 8, False),
        (Settings(memory=500_000_000), [SMALL] * 8, False),
        (Settings(backend="bd3mg"), [SMALL] * 8, False),
    ],
)
def test_processes_are_used_only_where_they_pay_and_fit(settings, shapes, shared):
    assert (worthwhile_processes(settings, shapes) > 1) == shared


@pytest.fixture
def day(folder):
    Path("day").mkdir()
    write("day/series.tif", photograph(np.stack([peak * spot() for peak in range(200, 900, 100)])), "TZYX")
    write("day/single.tif")
    return folder / "day"


@pytest.mark.slow
def test_the_results_are_those_of_one_process_and_a_bad_stack_fails_alone(day):
    write("day/uncalibrated.tif", voxel_um=None)
    outcome = run("restore", "day", *QUICK, "-o", "shared")
    assert outcome.code == 1
    assert "--voxel-size" in outcome.stderr.splitlines()[-1]
    succeed("restore", "day/series.tif", "day/single.tif", *QUICK, "-o", "alone", "--workers", "1")
    assert names(Path("shared")) == ["series_restored.tif", "single_restored.tif"]
    for name in names(Path("shared")):
        assert np.array_equal(tifffile.imread(f"shared/{name}"), tifffile.imread(f"alone/{name}"))


@pytest.mark.slow
@not_on_windows("signal that a program can catch from outside")
def test_a_signal_stops_the_workers_and_leaves_nothing_half_written(day):
    long = ["--fwhm", FWHM, "--tol", "0", "--max-iterations", "10000", "--verbose"]
    command = [Path(sys.executable).with_name("restore"), "day", *long, "-o", "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert any("channel 1:" in line for line in process.stderr)
        workers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 143
    assert workers
    assert not any(worker.is_running() for worker in workers)
    assert not [*Path().rglob("*.partial"), *Path().glob("out/series*")]
