"""From `simulate` through `psf-fit` and `restore`, as a user goes."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

from restore.simulation.scores import score
from restore.stacks import open_stack
from restore.stacks.skew import Skew
from tests.cli.running import refusal, succeed
from tests.cli.stacks import QUICK, write

pytestmark = pytest.mark.usefixtures("folder")
GAUSSIAN = "--fwhm 0.7,0.28,0.28"


def command(line):
    return succeed("mmrestore", *line.split()).stderr


def snr_db(name, truth="a_truth.tif", inside=np.s_[...]):
    return score([(tifffile.imread(truth)[inside], tifffile.imread(name)[inside])]).snr_db


def stack_record():
    return json.loads(Path("run.json").read_text())["stacks"][0]


@pytest.mark.slow
def test_a_skewed_file_needs_no_options_and_tiles_give_the_same():
    command(f"simulate -o a.tif --shape 40,150,48 --skew-angle -35 --no-beads --specimen mitochondria {GAUSSIAN}")
    assert "skew            -35° along X" in succeed("mmrestore", "info", "a.tif").stdout
    command(f"restore a.tif {GAUSSIAN} --trust-psf --save-calibration kept.json --summary run.json -o whole.tif")
    result, step_um = open_stack("whole.tif").info, 0.25 * np.sin(np.radians(35))
    assert (result.skew, result.voxel_um) == (None, pytest.approx((step_um, 0.1, 0.1), rel=1e-5))
    assert snr_db("whole.tif") > 12
    skew = {"angle_deg": -35, "axis": "x", "step_um": 0.25, "deskew": "coverslip"}
    assert (stack_record()["corrections"], stack_record()["shape"]) == ({"skew": skew}, list(result.shape))
    with tifffile.TiffFile("whole.tif") as file:
        assert json.loads(file.imagej_metadata["Info"])["run"]["corrections"] == {"skew": skew}
    write("bare.tif", tifffile.imread("a.tif"), voxel_um=(0.25, 0.1, 0.1))
    assert "tiles" in command("restore bare.tif --calibration kept.json --memory 129MB -o tiled.tif")
    assert snr_db("tiled.tif", "whole.tif") > 30
    command("restore a.tif --calibration kept.json --deskew none --max-iterations 1 -o raw.ome.tif")
    assert open_stack("raw.ome.tif").info.skew == Skew(-35, "x")


@pytest.mark.slow
def test_multicolour_beads_align_a_specimen_also_through_saved_files():
    scene = f"--colours 2 {GAUSSIAN} --growth 1 --tilt 0 --chromatic-shift 0.2,0.14,-0.06"
    command(f"simulate -o beads.tif --shape 20,72,72 --specimen beads {scene}")
    command(f"simulate -o a.tif --shape 16,40,40 --specimen mitochondria --no-beads {scene}")
    assert "a shift of" in command("psf-fit beads.tif -o psf.json --model gaussian --table t.csv --kernels k.tif")
    assert {row["channel"] for row in csv.DictReader(Path("t.csv").read_text().splitlines())} == {"1", "2"}
    assert open_stack("k.tif").info.channel_names == ("colour 1", "colour 2")
    command("restore a.tif --psf psf.json --trust-psf --save-psf kept.json --summary run.json -o aligned.tif")
    (shift,) = stack_record()["corrections"]["chromatic_shift"]
    assert (shift["channel"], shift["shift_um"]) == (2, pytest.approx([0.2, 0.14, -0.06], abs=0.006))
    command("restore a.tif --psf psf.json --psf-channel 2=1 --channel 2 --trust-psf -o apart.tif")
    command("restore a.tif --psf kept-2.json --channel 2 -o again.tif")
    aligned, truth = (tifffile.imread(name)[:, 1] for name in ("aligned.tif", "a_truth.tif"))
    np.testing.assert_allclose(tifffile.imread("again.tif"), aligned, atol=0.01 * aligned.max())
    ours, apart = (score([(truth[1:-2], each[1:-2])]).snr_db for each in (aligned, tifffile.imread("apart.tif")))
    assert ours > apart + 4


@pytest.mark.slow
def test_drift_and_bleaching_are_mentioned_by_default_and_undone_on_request():
    scene = f"--frames 6 --drift 0.08,0.07,-0.05 --bleaching 0.4 --specimen nuclei --no-beads {GAUSSIAN}"
    command(f"simulate -o a.tif --shape 14,48,48 {scene} --growth 1 --tilt 0")
    options = f"{GAUSSIAN} --trust-psf --offset 100 --max-iterations 15 --workers 1 --summary run.json --overwrite"
    said = command(f"restore a.tif {options} --strict -o plain.tif")
    assert ("--correct-drift" in said, "--correct-bleaching" in said, stack_record()["corrections"]) == (True, True, {})
    command(f"restore a.tif {options} --correct-drift --correct-bleaching --report page.html -o still.tif")
    (drift,), (bleaching,) = (stack_record()["corrections"][key] for key in ("drift", "bleaching"))
    np.testing.assert_allclose(drift["shifts"], np.outer(range(6), (0.32, 0.7, -0.5)), atol=0.2)
    np.testing.assert_allclose(bleaching["factors"], 0.6 ** -np.linspace(0, 1, 6), rtol=0.03)
    last = np.s_[-1, :-2, :-4, 3:]
    assert snr_db("still.tif", inside=last) > snr_db("plain.tif", inside=last) + 4
    assert all(words in Path("page.html").read_text() for words in ("The drift that was undone", "fitted decay"))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--skew-angle 5", "10 to 80 degrees"),
        ("--skew-angle nan", "10 to 80 degrees"),
        ("--skew-axis y", "without --skew-angle"),
        ("--skew-angle 30 --skew-axis z", "choose from x, y"),
        ("--skew-angle 30 --voxel-size 300,0.1,0.1", "in µm"),
        ("--deskew objective", "is not skewed"),
        ("--skew-angle 30 --deskew camera", "choose from coverslip"),
        ("--drift-channel 1", "without --correct-drift"),
        ("--psf-channel 1", "without --psf"),
    ],
)
def test_what_cannot_work_is_refused_and_nothing_is_left(folder, options, said):
    assert said in refusal("restore", write("a.tif"), *QUICK, *options.split())
    assert [path.name for path in folder.iterdir()] == ["a.tif"]


@pytest.mark.slow
def test_the_true_psf_of_a_bright_light_sheet_is_not_narrowed():
    command(
        "simulate -o a.tif --kernels psf.tif --modality light-sheet --na 1.0 --wavelength 520nm "
        "--immersion-index water --voxel-size 0.15,0.145,0.145 --shape 32,64,64 --no-beads --specimen nuclei "
        "--photons 900 --seed 2"
    )
    command("restore a.tif --psf psf.tif --summary run.json")
    assert stack_record()["channels"][0]["tuning"]["psf_width"] == 1
