"""A PSF that is fitted to the specimen, as whole runs."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile

import psf
from tests.cli.running import refusal, succeed
from tests.cli.stacks import photograph, write
from tests.psf.test_blind import ABERRATED, VOXEL_UM, stack

pytestmark = pytest.mark.usefixtures("folder")

OPTIONS = ("--na", 1.2, "--wavelength", "520nm", "--excitation", "488nm", "--modality", "confocal")


@pytest.mark.slow
def test_a_run_finds_the_aberrations_says_so_and_saves_them_for_the_next():
    write("in.tif", stack(ABERRATED), voxel_um=VOXEL_UM)
    common = "in.tif", "--max-iterations", 2, "--summary", "-"
    first = succeed("restore", *common, *OPTIONS, "-o", "first.tif", "--save-psf", "psf.json")
    found = json.loads(first.stdout)["stacks"][0]["channels"][0]["psf"]
    assert f"fitted to the specimen: {found['found']}" in first.stderr
    assert int(re.search(r"coma of \d+ nm RMS at (\d+)°", found["found"])[1]) == pytest.approx(
        ABERRATED.coma_degrees, abs=10
    )
    flaws = found["flaws"]
    np.testing.assert_allclose([*flaws["astigmatism_um"], *flaws["coma_um"]], (0.04, 0, 0, -0.04), atol=0.01)
    assert (abs(flaws["spherical_um"]) < 0.01, flaws["width"], found["varies_with_depth"]) == (True, 1, False)
    second = succeed("restore", *common, "--psf", "psf.json", "-o", "second.tif")
    assert "fitted to" not in second.stderr
    np.testing.assert_array_equal(tifffile.imread("second.tif"), tifffile.imread("first.tif"))


def test_each_channel_is_saved_under_its_number():
    write("in.tif", np.stack([photograph(np.full((3, 16, 16), 50.0))] * 2, axis=1), "ZCYX")
    Path("psf-2.json").write_text("mine")
    options = "in.tif", "--na", 1.2, "--modality", "confocal", "--wavelength", "520nm,600nm", "--save-psf", "psf.json"
    assert "psf-2.json" in refusal("restore", *options)
    assert (Path("psf-2.json").read_text(), Path("in_restored.tif").exists()) == ("mine", False)
    succeed("restore", *options, "--overwrite", "--max-iterations", 1)
    assert [psf.load_psf(f"psf-{number}.json").model.microscope.wavelength_um for number in (1, 2)] == [0.52, 0.6]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((*OPTIONS, "other.tif", "--calibrate", "each", "--save-psf", "psf.json"), "--calibrate each"),
        ((*OPTIONS, "--save-psf", "in.tif"), "is an input"),
        ((*OPTIONS, "--save-psf", "-"), "standard output"),
    ],
)
def test_save_psf_is_refused_where_it_makes_no_sense(options, message):
    write("in.tif"), write("other.tif")
    assert message in refusal("restore", "in.tif", *options)
