import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.cli.running import refusal, run, succeed
from tests.cli.stacks import FWHM, QUICK, photograph, spot, write

TOML = '# Our 60× lens\nfwhm = "0.85µm,280nm,280nm"\nmax-iterations = 2\nStrength = 2\n'
STORED = Path(__file__).parent / "stored"


@pytest.fixture(autouse=True)
def cells(folder):
    write("cells.tif", photograph(np.stack([500 * spot()] * 2, axis=1)), "ZCYX")


def used(*arguments):
    printed = succeed("restore", "cells.tif", *arguments, "--summary", "-", "--overwrite").stdout
    return json.loads(printed)["settings"]


def test_a_summary_repeats_its_run(monkeypatch):
    write("psf=green.tif", spot((7, 7, 7), sigma=1.2).astype(np.float32))
    options = ["--psf", "psf=green.tif", "--channel", "2", "--strength", "3", "--max-iterations", "4"]
    succeed("restore", "cells.tif", *options, "--summary", "run.json")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    succeed("restore", "--settings", "../run.json", "-o", "again.tif")
    assert np.array_equal(tifffile.imread("again.tif"), tifffile.imread("../cells_restored.tif"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        f"--fwhm {FWHM} --fwhm 1,0.3,0.3 --memory 1GB --dtype UINT16 --voxel-size 0.3,0.1,0.1 --trust-psf",
        f"--fwhm {FWHM} --fwhm 2=1,0.3,0.3 --objective published --lambda 0.5 --bounds 0,inf",
        "--na 1.2 --wavelength 800,0.9 --modality 2P --immersion-index water --depth-offset 2 --objective published",
    ],
)
def test_every_kind_of_option_survives_the_summary(options):
    first = used(*options.split(), "--max-iterations", "1")
    Path("run.json").write_text(json.dumps({"format": "mmrestore-summary", "version": 1, "settings": first}))
    assert used("--settings", "run.json") == first


def test_a_stored_summary_of_version_1_is_read():
    found = used("--settings", STORED / "summary-1.json")
    assert (found["fwhm"], found["strength"], found["max_iterations"]) == ([0.85, 0.28, 0.28], 2, 2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_toml_as_any_editor_saves_it(encoding):
    Path("lens.toml").write_text(TOML, encoding=encoding, newline="\r\n")
    found = used("--settings", "lens.toml", "--channel", "1")
    assert (found["fwhm"], found["strength"], found["max_iterations"]) == ([0.85, 0.28, 0.28], 2, 2)


def test_a_summary_from_powershell_is_read_and_toml_must_be_utf8():
    Path("run.json").write_text((STORED / "summary-1.json").read_text(), encoding="utf-16")
    assert used("--settings", "run.json")["strength"] == 2
    Path("lens.toml").write_text(TOML, encoding="utf-16")
    assert "save it as UTF-8" in refusal("restore", "cells.tif", "--settings", "lens.toml")


def test_options_beside_the_file_win_even_at_their_default_and_for_another_kind_of_psf():
    Path("lens.toml").write_text("bead_channel = 2\nbead_diameter = 0.1\nstrength = 2\nchannel = [1, 2]\nseed = 7")
    found = used("--strength", "1", "--settings", "lens.toml", *QUICK, "--channel", "1")
    assert (found["strength"], found["bead_channel"], found["channel"], found["seed"]) == (1, None, ["1"], 7)


def test_a_psf_file_is_found_beside_the_settings():
    Path("lens").mkdir()
    write("lens/psf.tif", spot((7, 7, 7), sigma=1.2).astype(np.float32))
    Path("lens/lens.toml").write_text("max_iterations = 1\nchannel = 2\n[psf]\n2 = 'psf.tif'")
    assert used("--settings", "lens/lens.toml")["psf"] == {"2": str(Path("lens/psf.tif").absolute())}


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("strenght = 2", "unknown key 'strenght'; did you mean 'strength'?"),
        ("overwrite = true", "unknown key 'overwrite'"),
        ("strength = true", "strength"),
        ("trust_psf = 'false'", "true or false"),
        ("strength = 'much'", "strength"),
        ("max_iterations = 2.5", "max-iterations"),
        ("read_noise = 2\nread-noise = 3", "twice"),
        ("fwhm = 0.3,0.1,0.1", "line 1"),
        ('{"format": "mmrestore-summary", "version": 2, "settings": {}}', "upgrade"),
        ('{"format": "mmrestore-psf", "version": 1}', "--psf"),
        ('{"settings": ' + "[" * 100_000, "not valid JSON"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(content, said):
    Path("lens.toml").write_text(content)
    assert said in refusal("restore", "cells.tif", "--settings", "lens.toml")


@pytest.mark.slow
@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_a_summary_with_any_value_anywhere_gives_a_plan_or_one_line(data):
    summary = json.loads((STORED / "summary-1.json").read_text())
    table = data.draw(st.sampled_from([summary, summary["settings"]]))
    scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)
    values = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=2), inner))
    table[data.draw(st.sampled_from(sorted(table)))] = data.draw(values)
    Path("run.json").write_text(json.dumps(summary))
    outcome = run("restore", "cells.tif", "--settings", "run.json", "--dry-run")
    assert outcome.code in (0, 2), outcome.stderr
