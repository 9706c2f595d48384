import csv
import io
import json

import numpy as np
import pytest
import tifffile

import psf
from tests.browser import view
from tests.cli.running import refusal, succeed
from tests.psf.beads import SIGMA, VOXEL_UM, draw, expose, fwhm_um, lattice
from tests.systems import ON_WINDOWS

BEADS = expose(draw((20, 40, 40), lattice(2, 2, (9, 10))))


def save(path, image, axes="ZYX"):
    tifffile.imwrite(
        path, image, imagej=True, resolution=(10, 10), metadata={"axes": axes, "spacing": 0.3, "unit": "um"}
    )
    return path


@pytest.fixture
def beads(tmp_path):
    return save(tmp_path / "beads.tif", BEADS)


def test_the_psf_file_goes_to_stdout_with_every_plane(beads):
    document = json.loads(succeed("psf-fit", beads).stdout)
    assert (document["format"], document["version"]) == ("mmrestore-psf", 4)
    assert [plane["depth_um"] for plane in document["planes"]] == pytest.approx(0.3 * np.arange(20))
    assert document["planes"][7]["fwhm_um"] == pytest.approx(fwhm_um(), rel=0.02)
    assert document["planes"][7]["profile_fwhm_um"] == pytest.approx(fwhm_um(), rel=0.03)
    assert document["detector"] == pytest.approx({"offset": 100, "gain": 2, "read_noise": 3}, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["auto", "gaussian", "detailed", "measured"])
def test_every_model_writes_the_fields_of_version_1(beads, model):
    outcome = succeed("psf-fit", beads, "--model", model, "--verbose")
    written = json.loads(outcome.stdout)["model"]
    assert written["type"] == model.replace("auto", "gaussian")
    assert outcome.stderr.count("took the Gaussian: ") == (model == "auto")
    assert len(written["covariances_um2"]) == len(written["depths_um"])
    assert np.sqrt(np.diag(written["covariances_um2"][0])) == pytest.approx(np.multiply(SIGMA, VOXEL_UM), rel=0.02)
    assert written["bead_range_um"][0] < 2.7 < 3.0 < written["bead_range_um"][1]


def test_a_long_fit_shows_its_progress_in_a_log_too(beads, monkeypatch):
    assert "% done" not in succeed("psf-fit", beads).stderr
    monkeypatch.setattr("cli.progress._SECONDS_BETWEEN_LINES", 0)
    assert "fitting their image, 70% done" in succeed("psf-fit", beads).stderr
    assert succeed("psf-fit", beads, "--quiet").stderr == ""


def test_an_output_is_replaced_only_when_asked_and_an_input_never(beads, tmp_path):
    output = tmp_path / "psf.json"
    output.write_text("older")
    assert "--overwrite" in refusal("psf-fit", beads, "-o", output)
    assert output.read_text() == "older"
    assert succeed("psf-fit", beads, "-o", output, "--overwrite").stdout == ""
    assert json.loads(output.read_text())["beads"]["kept"] == 4
    refusal("psf-fit", beads, "-o", beads, "--overwrite")
    np.testing.assert_array_equal(tifffile.imread(beads), BEADS)


def test_a_channel_without_beads_is_passed_over_unless_it_was_named(tmp_path):
    path = save(tmp_path / "two.tif", np.stack([expose(0.0 * BEADS), BEADS], 1), "ZCYX")
    unnamed = succeed("psf-fit", path)
    assert (json.loads(unnamed.stdout)["beads"]["kept"], "channel 1: no beads" in unnamed.stderr) == (4, True)
    assert "no beads" in refusal("psf-fit", path, "--channel", "1", "-o", tmp_path / "psf.json")
    assert list(tmp_path.iterdir()) == [path]
    assert json.loads(succeed("psf-fit", path, "--channel", "2").stdout)["beads"]["kept"] == 4


def test_beads_with_no_voxel_size_ask_for_it(tmp_path):
    tifffile.imwrite(tmp_path / "bare.tif", BEADS)
    assert "--voxel-size" in refusal("psf-fit", tmp_path / "bare.tif")
    document = json.loads(succeed("psf-fit", tmp_path / "bare.tif", "--voxel-size", "600x200x200nm").stdout)
    assert document["planes"][0]["fwhm_um"] == pytest.approx(2 * fwhm_um(), rel=0.02)


def test_the_table_has_each_candidate_and_no_formula(tmp_path):
    image = BEADS.copy()
    image[3, 20, 2] = 9000
    path = save(tmp_path / "=1+1;@x.tif", image)
    table = succeed("psf-fit", path, "-o", tmp_path / "psf.json", "--table", "-", "--depth-offset", "10").stdout
    hot, *good = csv.DictReader(io.StringIO(table))
    assert (hot["kept"], hot["reason"], hot["z_um"], hot["file"]) == ("no", "hot pixel", "10.9", "'=1+1;'@x.tif")
    assert [float(row["fwhm_y_um"]) for row in good] == pytest.approx([fwhm_um()[1]] * 4, rel=0.03)


@pytest.mark.slow
def test_stacks_at_two_depths_feed_one_fit_and_its_kernels_can_be_read_back(beads, tmp_path):
    deep = save(tmp_path / "deep.tif", expose(draw((20, 40, 40), lattice(2, 2, (9, 10)), (2.4, 1.7, 1.8))))
    output, kernels = tmp_path / "psf.json", tmp_path / "kernels.tif"
    succeed("psf-fit", beads, deep, "--depth-offset", "0", "--depth-offset", "9", "-o", output, "--kernels", kernels)
    assert json.loads(output.read_text())["beads"]["kept"] == 8
    written, sampled = (psf.load_psf(path).kernels((20, 40, 40), (0.3, 0.1, 0.1)) for path in (kernels, output))
    assert len(written) == 20
    np.testing.assert_allclose(written, sampled, atol=1e-7)


def test_beads_come_through_standard_input(beads, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(beads.read_bytes())))
    assert succeed("psf-fit", "-").stdout == succeed("psf-fit", beads).stdout


def test_planes_are_a_stack_when_their_folder_is_given(tmp_path):
    paths = [save(tmp_path / f"z{index}.tif", plane, "YX") for index, plane in enumerate(BEADS)]
    assert "give their folder" in refusal("psf-fit", *paths)
    assert len(json.loads(succeed("psf-fit", tmp_path, "--voxel-size", "0.3,0.1,0.1").stdout)["planes"]) == 20


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--model", "airy"], "--model"),
        (["--table", "-"], "both be written to standard output"),
        (["--depth-offset", "1", "--depth-offset", "2"], "--depth-offset"),
        (["--na", "1.2"], "--wavelength"),
        (["--date", "3/7/2025"], "--date"),
        (["--max-ratio-z", "nan"], "--max-ratio-z"),
        (["--sample-index", "honey"], "--sample-index"),
    ],
)
def test_a_bad_option_is_named(beads, options, cause):
    assert cause in refusal("psf-fit", beads, *options)


@pytest.mark.slow
def test_the_report_in_a_browser(tmp_path):
    name = "α &lt; & $y_$.tif" if ON_WINDOWS else "α <b onclick=x> & $y_$.tif"
    path = save(tmp_path / name, expose(draw((20, 40, 40), lattice(2, 2, (9, 10)), (0.7, 2.1, 2.1))))
    optics = ["--na", "1.2", "--wavelength", "520", "--modality", "Widefield", "--bead-diameter", "0.05"]
    succeed("psf-fit", path, "--report", tmp_path / "psf.html", "--model", "measured", *optics)
    seen = view(tmp_path / "psf.html")
    assert name in seen.text
    assert "b" not in seen.tags
    assert len(seen.image_sizes) == 5
    assert [("fails its check" in warning, "undersampled" in warning) for warning in seen.warnings] == [
        (True, False),
        (False, True),
    ]
    assert all(
        words in seen.text
        for words in ("4 of 4", "FAIL", "the file has no date", "3D Gaussian", "Profiles", "Detector", "NA 1.2")
    )
