import os
from pathlib import Path

import pytest
from hypothesis import Phase, settings

# The test processes inherit this. With one on each core, idle BLAS threads would spin against the other's work.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Shrinking a failure can take minutes.
settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=30, database=None, phases=[Phase.explicit, Phase.generate]
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public microscope files, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real microscope files are not here")
    return folder


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
