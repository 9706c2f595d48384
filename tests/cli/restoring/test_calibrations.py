"""Which calibration each stack of a command gets, and what is kept of it."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

import psf
import restore
from restore.tiles import Checkpoint
from tests.cli.running import refusal, run, succeed
from tests.cli.stacks import FWHM, QUICK, VOXEL_UM, photograph, spot, write
from tests.psf.beads import deepening_beads
from tests.restore.pipeline.scenes import peaks, spots

pytestmark = pytest.mark.usefixtures("folder")


def same(*paths):
    return np.array_equal(*map(tifffile.imread, paths))


def channels(outcome):
    return {Path(stack["input"]).stem: stack["channels"][0] for stack in json.loads(outcome.stdout)["stacks"]}


def forbid_calibrating(monkeypatch):
    monkeypatch.setattr("cli.restoring.calibrations.calibrate", None)


@pytest.fixture
def pair():
    return write("control.tif", spots()), write("treated.tif", spots(600, 1))


@pytest.mark.slow
def test_alike_stacks_share_one_and_it_gives_the_same_alone(pair):
    outcome = succeed("restore", *pair, "--fwhm", FWHM, "--save-calibration", "kept.json")
    assert "control.tif and 1 more were recorded alike, and share one calibration" in outcome.stderr
    control, treated = (peaks(tifffile.imread(f"{name}_restored.tif")) for name in ("control", "treated"))
    np.testing.assert_allclose(treated, control, rtol=0.01)
    succeed("restore", "treated.tif", "--calibration", "kept.json", "-o", "alone.tif", "--summary", "run.json")
    succeed("restore", "treated.tif", "--settings", "run.json", "-o", "again.tif")
    assert same("alone.tif", "treated_restored.tif")
    assert same("alone.tif", "again.tif")


def test_the_order_of_the_stacks_does_not_matter(pair):
    for folder, names in (("one/", pair), ("other/", pair[::-1])):
        succeed("restore", *names, *QUICK, "-o", folder)
    assert same("one/control_restored.tif", "other/control_restored.tif")


def test_unlike_stacks_form_groups(pair):
    others = write("coarse.tif", spots(), voxel_um=(0.3, 0.12, 0.12)), write("amplified.tif", spots(600, 2, gain=4))
    outcome = succeed("restore", *pair, *others, *QUICK, "--summary", "-")
    own = channels(outcome)
    assert own["control"]["tuning"] == own["treated"]["tuning"] != own["coarse"]["tuning"]
    assert own["amplified"]["tuning"]["detector"]["gain"] == pytest.approx(4, rel=0.25)
    assert "voxel size" in outcome.stderr
    assert "a different gain or offset" in outcome.stderr
    saving = *QUICK, "--overwrite", "--save-calibration", "kept.json"
    assert "run each kind of stack separately" in refusal("restore", *pair, *others, *saving)


def test_skip_existing_resumes_with_the_same_one_also_for_a_new_stack(pair, monkeypatch):
    first = channels(succeed("restore", *pair, *QUICK, "--summary", "-"))
    Path("treated_restored.tif").rename("before.tif")
    forbid_calibrating(monkeypatch)
    later = write("a later one.tif", spots(300, 3))
    second = channels(succeed("restore", later, *pair, *QUICK, "--skip-existing", "--summary", "-"))
    assert same("before.tif", "treated_restored.tif")
    assert second["a later one"]["tuning"] == first["control"]["tuning"]


def test_a_stack_that_joins_later_is_not_cut_at_a_ceiling_that_it_exceeds():
    clipped = write("a.tif", spots().clip(None, 255)), write("b.tif", spots(600, 1).clip(None, 255))
    succeed("restore", *clipped, *QUICK, "--save-calibration", "kept.json")
    succeed("restore", *clipped, write("c.tif", spots(600, 3)), *QUICK, "--skip-existing")
    succeed("restore", "c.tif", "--calibration", "kept.json", "-o", "alone.tif")
    assert same("c_restored.tif", "alone.tif")


@pytest.mark.parametrize("source", [("--fwhm", FWHM), ("--psf", "psf.tif")])
def test_a_resumed_run_repeats_no_fitting(source, monkeypatch):
    write("psf.tif", spot((41, 41, 41), sigma=1.2).astype(np.float32))
    options = *source, "--max-iterations", 5
    write("series.tif", photograph(np.stack([peak * spot() for peak in (400, 500, 600)])), "TZYX")
    succeed("restore", "series.tif", *options, "-o", "unbroken.tif")
    save = Checkpoint.save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", save_and_stop)
        assert run("restore", "series.tif", *options).code == 130
    assert Checkpoint(Path("series_restored.tif")).calibration_path.stat().st_size < 4000
    forbid_calibrating(monkeypatch)
    outcome = succeed("restore", "series.tif", *options, "--summary", "-")
    assert [volume["resumed"] for volume in channels(outcome)["series"]["volumes"]] == [1, 0, 0]
    assert same("unbroken.tif", "series_restored.tif")


@pytest.mark.slow
def test_a_saved_psf_is_the_narrowed_one_and_is_not_narrowed_again():
    write("in.tif", spots(600))
    common = "in.tif", "--max-iterations", 2, "--summary", "-"
    first = succeed("restore", *common, "--fwhm", "1.3,0.44,0.44", "--save-psf", "used.json", "-o", "first.tif")
    second = succeed("restore", *common, "--psf", "used.json", "--save-psf", "again.json", "-o", "second.tif")
    assert channels(first)["in"]["tuning"]["psf_width"] == channels(second)["in"]["tuning"]["psf_width"] < 1
    assert Path("used.json").read_text() == Path("again.json").read_text()
    assert same("first.tif", "second.tif")


def test_the_command_equals_deconvolve_on_a_deep_first_file_with_beads():
    beads = deepening_beads()[::2, :60, :60]
    cells = photograph(600 * spot(beads.shape, sigma=2.5), seed=3)
    write("in.tif", np.stack([cells, beads], axis=1)[::-1], "ZCYX")
    options = "--z-order", "deep-first", "--bead-channel", 2, "--model", "gaussian"
    succeed("restore", "in.tif", *options)
    measured = psf.fit_beads(beads, VOXEL_UM, model="gaussian").psf
    expected = restore.deconvolve(cells, measured, voxel_um=VOXEL_UM, beads=beads)
    np.testing.assert_array_equal(tifffile.imread("in_restored.tif")[::-1], expected)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("coarse.tif", "coarse.tif does not suit the calibration: its voxel size in Y is 0.2, not 0.1"),
        ("colours.tif", "its number of channels is 2, not 1"),
        ("in.tif --fwhm 1,1,1", "keep one"),
        ("in.tif --gain 3", "--gain is settled by the calibration"),
        ("in.tif --calibrate each", "no effect"),
        ("in.tif -o kept.json --overwrite", "an input is never replaced"),
    ],
)
def test_what_does_not_go_with_a_calibration_is_refused(arguments, said):
    Path("kept.json").write_bytes(
        (Path(__file__).parents[2] / "restore/pipeline/calibration_version1.json").read_bytes()
    )
    write("in.tif"), write("coarse.tif", voxel_um=(0.3, 0.2, 0.2))
    write("colours.tif", photograph(np.stack([500 * spot()] * 2, axis=1)), "ZCYX")
    assert said in refusal("restore", *arguments.split(), "--calibration", "kept.json")


@pytest.mark.parametrize(
    "options",
    ["--lambda 3", "--kappa 1", "--seed 4", "--objective published --strength 2", "--tol 0.1 --tol 0.2"],
)
def test_no_option_is_accepted_and_ignored(options):
    assert options.split()[-2] in refusal("restore", write("in.tif"), *QUICK, *options.split())
