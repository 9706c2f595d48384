"""A facility's monthly check with `psf-fit`, and `mmrestore trend` over its files."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import psf
from tests.browser import view
from tests.cli.running import refusal, succeed
from tests.psf.beads import draw, expose

OPTICS = ("--na", "1.2", "--wavelength", "520", "--modality", "widefield", "--immersion-index", "water")
# Of a focus with these optics, in voxels.
SIGMA = np.array([0.627, 0.243, 0.243]) / 2.355 / (0.25, 0.1, 0.1)
STORED = Path(__file__).parents[1] / "psf"

pytestmark = pytest.mark.slow


def beads(path, ratio, **metadata):
    sizes = {"axes": "ZYX", "PhysicalSizeZ": 0.25, "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.1}
    image = expose(draw((20, 26, 26), [(9.7, 12.6, 13.2)], ratio * SIGMA, 20000))
    tifffile.imwrite(path, image, ome=True, metadata=sizes | metadata)
    return path


@pytest.fixture(scope="module")
def months(tmp_path_factory):
    """Give a folder with a sound check and a later one at twice the theory, and what each run said."""
    folder, said = tmp_path_factory.mktemp("checks"), {}
    for name, ratio, date in (("z-sound", 1.2, "2025-01-07T09:00:00"), ("a-wide", 2.0, "2025-02-04T09:00:00")):
        stack = beads(folder / f"{name}.ome.tif", ratio, AcquisitionDate=date)
        said[name] = succeed("psf-fit", stack, *OPTICS, "--lens", "=<b>60x", "-o", folder / f"{name}.json").stderr
    return folder, said


@pytest.fixture
def checks(months, tmp_path):
    return shutil.copytree(months[0], tmp_path / "checks")


def test_only_the_lens_at_twice_its_theory_is_warned_of(months):
    folder, said = months
    assert [line.split()[0] for line in said["z-sound"].splitlines()] == ["PSF", "compared", "microscope"]
    assert "warning: the microscope fails its check: the PSF is wider than theory" in said["a-wide"]
    check = json.loads((folder / "a-wide.json").read_text())["check"]
    assert (check["verdict"], check["acquired"]) == ("fail", "2025-02-04T09:00:00")
    assert check["results"]["fwhm_x"]["value"] == pytest.approx(2, rel=0.03)
    assert psf.load_psf(folder / "a-wide.json").summary()["model"] == "gaussian"


def test_limits_and_the_date_can_be_set(months):
    options = "--max-ratio-xy", "2.2", "--max-ratio-z", "2.3", "--date", "2024-12-24"
    outcome = succeed("psf-fit", months[0] / "a-wide.ome.tif", *OPTICS, *options)
    check = json.loads(outcome.stdout)["check"]
    assert (check["verdict"], check["acquired"], check["lens"]) == ("pass", "2024-12-24", "NA 1.2")
    assert "warning" not in outcome.stderr


def test_what_the_file_does_not_say_is_not_made_up(tmp_path):
    outcome = succeed("psf-fit", beads(tmp_path / "bare.ome.tif", 2.0))
    check = json.loads(outcome.stdout)["check"]
    assert (check["verdict"], check["acquired"], check["lens"]) == ("not judged", None, None)
    assert "FWHM not judged (the optics are unknown; give --na and --wavelength)" in outcome.stderr


def test_the_table_runs_by_date_and_takes_old_and_foreign_files(checks):
    shutil.copytree(STORED, checks / "old", ignore=lambda _, names: [n for n in names if not n.endswith(".json")])
    (checks / "list.json").write_text("[1]")
    (checks / "notes.json").write_bytes(b"\xff not JSON")
    text = (checks / "a-wide.json").read_text()
    (checks / "cut.json").write_text(text[:300])
    (checks / "edited.json").write_text(text.replace('"limit": 1.5', '"limit": "high"'))
    outcome = succeed("mmrestore", "trend", checks, "--table", "-")
    sound, wide, *old = csv.DictReader(io.StringIO(outcome.stdout))
    assert [(row["file"], row["result"], row["lens"]) for row in (sound, wide)] == [
        ("z-sound.json", "pass", "'=<b>60x"),
        ("a-wide.json", "fail", "'=<b>60x"),
    ]
    assert float(wide["fwhm_y_um"]) == pytest.approx(0.486, rel=0.03)
    assert {(row["date"], row["result"]) for row in old} == {("", "not judged")}
    widths = {row["file"]: (row["widths_from"], row["fwhm_y_um"]) for row in old}
    assert widths["old/version1_gaussian.json"] == ("Gaussian", "0.235482")
    assert widths["old/version2_detailed.json"] == ("profiles", "0.1")
    assert "old/version3.json" in widths
    assert all(f"{name}.json is left out" in outcome.stderr for name in ("cut", "edited", "version3_theoretical"))
    assert "list.json" not in outcome.stderr
    assert "failed its latest check (a-wide.json)" in outcome.stderr
    seen = view(checks / "trend.html")
    assert (len(seen.image_sizes), "b" in seen.tags) == (2, False)
    assert all(words in seen.text for words in ("=<b>60x", "2025-02-04", "FAIL", "no date"))


def test_nothing_is_replaced_unasked_and_a_psf_file_never(checks):
    (checks / "trend.csv").write_text("older")
    assert "--overwrite" in refusal("mmrestore", "trend", checks)
    assert not (checks / "trend.html").exists()
    assert "is an input" in refusal("mmrestore", "trend", checks, "-o", checks / "a-wide.json", "--overwrite")
    succeed("mmrestore", "trend", checks, "--overwrite")
    assert (checks / "trend.csv").read_text().startswith("date,lens,")


def test_a_folder_without_psf_files_is_refused(tmp_path):
    assert "holds no PSF file" in refusal("mmrestore", "trend", tmp_path)
    assert "is not a folder" in refusal("mmrestore", "trend", tmp_path / "absent")
    assert not list(tmp_path.iterdir())
