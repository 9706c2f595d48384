"""Minima found by an independent 3MG, on the thesis's task: the fly's brain under a random Gaussian at each depth."""

import subprocess
import sys

import pytest
import tifffile

from restore.settings import Settings
from restore.solving.volume import solve
from tests.restore.tuned import tune


@pytest.fixture(scope="module")
def task(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes")
    subprocess.run([sys.executable, real_data.parent / "tools" / "scenes.py", folder, "paper"], check=True)
    return tifffile.imread(folder / "paper" / "observed.tif"), tifffile.imread(folder / "paper" / "kernels.tif")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "minimum"), [({}, 4580.35), ({"lambda_": 0.005, "delta": 0.03, "kappa": 0.01}, 2982.25)]
)
def test_reaches_the_known_minimum(task, weights, minimum):
    settings = Settings(objective="published", bounds=(0, 1), **weights)
    statistics = solve(*task, settings, tune(*task, settings)).statistics
    assert statistics.objective == pytest.approx(minimum, rel=1e-4)
