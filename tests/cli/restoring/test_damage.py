"""Damaged stacks, wrong assumptions and the last check, as whole runs."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import signal

from tests.cli.running import run, succeed
from tests.cli.stacks import spot, write
from tests.restore.damage.lab import FWHM, GAPS, KERNEL, SHAPE, camera, error, specimen, where
from tests.restore.tiles.tiled import QUICK, with_tiles

pytestmark = pytest.mark.usefixtures("folder")

TRUTH, LIGHT = specimen()
STACK = camera(LIGHT)
TRUSTED = ("--fwhm", FWHM, "--trust-psf")
OPTICS = ("--na", "1.2", "--wavelength", "520nm")


def restored(array, *options, axes="ZYX", **metadata):
    """The image, what was said, and the summary's first channel."""
    write("in.tif", array.astype(np.float32) if array.dtype == float else array, axes, **metadata)
    outcome = succeed("restore", "in.tif", *options, "-o", "out.tif", "--overwrite", "--summary", "-")
    return tifffile.imread("out.tif"), outcome.stderr, json.loads(outcome.stdout)["stacks"][0]["channels"][0]


def kinds(channel):
    return [warning["kind"] for warning in channel["warnings"]]


def test_a_good_stack_is_told_only_its_offset_and_passes_strict():
    _, said, channel = restored(STACK, "--fwhm", FWHM, "--strict")
    assert (said.count("\n"), channel["warnings"], channel["damage"]) == (2, [], [])
    assert f"subtracted an offset of {channel['tuning']['detector']['offset']:.5g}" in said
    check = channel["check"]
    assert 0.2 < check.pop("misfit") < 1.5
    assert abs(check.pop("worst_residual")["deviations"]) < 6
    assert check == pytest.approx({"missed": 0, "light": 1, "saturated": 0, "structures": 0}, abs=0.03)


@pytest.mark.slow
def test_gaps_are_named_and_counted_and_tiles_agree_with_the_whole():
    nan = where(slice(None), slice(58, None))
    stack = np.where(nan, np.nan, STACK * ~GAPS["plane"])
    whole, said, channel = restored(stack, *TRUSTED, "--report", "report.html")
    assert "left out voxels that hold no measurement" in said
    assert "all of plane 8" in channel["damage"][0] in Path("report.html").read_text(encoding="utf-8")
    assert channel["volumes"][0]["excluded"] == {
        "saturated": 0,
        "hot": 0,
        "border": 58 * 64,
        "dark": 0,
        "nan": nan.sum(),
        "doubtful": 0,
    }
    assert np.array_equal(np.isnan(whole), nan)
    assert error(whole, TRUTH, ~nan) < 0.3
    memory = with_tiles(QUICK, 2, SHAPE, KERNEL[None].astype(np.float32)).memory
    tiled, _, in_tiles = restored(stack, *TRUSTED, "--memory", memory, "--workers", 1)
    assert in_tiles["volumes"][0]["tiles"] > 1
    assert np.array_equal(np.isnan(tiled), nan)
    assert error(tiled, whole, ~nan) < 0.03
    assert in_tiles["check"]["light"] == pytest.approx(channel["check"]["light"], abs=0.01)


def test_nan_in_an_integer_output_and_in_the_published_objective():
    stack = np.where(where(3, 4, 5), np.nan, STACK[:6, :20, :20].mean() + 0 * STACK)[:6, :20, :20] + STACK[:6, :20, :20]
    assert "1 NaN were set to 0" in restored(stack, *TRUSTED, "--dtype", "uint16")[1]
    assert np.isnan(restored(stack, *TRUSTED, "--objective", "published", "--max-iterations", 5)[0]).sum() == 1


@pytest.mark.slow
def test_a_series_is_tuned_on_its_specimen_and_its_blank_frames_stay_blank():
    dark = [camera(0 * LIGHT, seed) for seed in (1, 2)]
    series = np.array([*dark, STACK, 0 * STACK, 0 * STACK + 100])
    image, said, _ = restored(series, *TRUSTED, "--strict", axes="TZYX")
    assert error(image[2], restored(STACK, *TRUSTED)[0]) < 0.01
    assert "all of frames 4 to 5" in said
    assert not image[3:].any()


@pytest.mark.slow
@pytest.mark.parametrize("amount", [100, 115])
def test_a_subtracted_background_costs_little(amount):
    image, said, _ = restored(np.maximum(STACK, amount) - np.uint16(amount), *TRUSTED, "--strict")
    assert "clipped at 0" in said
    assert error(image, TRUTH) < 1.15 * error(restored(STACK, *TRUSTED)[0], TRUTH)


def test_a_channel_of_one_plane_is_restored_in_2d_and_a_blank_one_is_named():
    image, said, _ = restored(np.stack([STACK * where(5), 0 * STACK], axis=1), *TRUSTED, axes="ZCYX")
    assert error(image[5, 0], restored(STACK[5], *TRUSTED, axes="YX")[0]) < 0.01
    assert image[5, 0].sum() == pytest.approx(image.sum())
    assert "channel 2: every voxel holds 0" in said


def test_channels_of_nan_or_of_one_value_pass_through_and_say_nothing_of_the_psf():
    flat = np.full((6, 40, 40), 7.0)
    image, said, _ = restored(np.stack([flat, np.nan * flat], axis=1), *OPTICS, "--strict", axes="ZCYX")
    assert (image[:, 0] == 7).all()
    assert np.isnan(image[:, 1]).all()
    assert "stretched" not in said


@pytest.mark.parametrize("planes", [2, 3])
def test_a_thin_stack_keeps_its_light_or_says_why_not(planes):
    image, said, _ = restored(STACK[6 : 6 + planes], *TRUSTED)
    kept = image.sum() / LIGHT[6 : 6 + planes].sum() == pytest.approx(1, abs=0.08)
    assert kept != (f"{planes} planes are too few" in said)


def test_a_computed_image_is_given_no_light_and_no_ripples():
    assert (restored(np.full(SHAPE, 500, np.uint16), "--fwhm", FWHM)[0] == 500).all()
    assert restored(np.uint16(5000) * where(8, 20, 20)[:, :40, :40], *TRUSTED)[0].sum() == pytest.approx(5000, rel=0.02)


WIDE = ",".join(str(1.7 * float(width)) for width in FWHM.split(","))
FAULTS = {
    "saturated": (np.minimum(STACK, round(np.quantile(STACK, 0.98))), TRUSTED, "2.0% of the voxels are saturated"),
    "misfit": (STACK, ("--fwhm", WIDE, "--trust-psf"), "the PSF does not fit"),
    "psf_narrowed": (STACK[:, :40, :40], ("--fwhm", WIDE), "was narrowed to"),
    "plane": (camera(LIGHT * (1 + 0.5 * where(6))), TRUSTED, "plane 7 is at least"),
    "dark_patch": (camera(LIGHT * ~where(6, slice(30, 50), slice(32))), TRUSTED, "near Z, Y, X = 7, "),
    "offset": (camera(0 * LIGHT + 1000), TRUSTED, "give --offset"),
    "left_out": (STACK * ~GAPS["plane"], TRUSTED, "all of plane 8"),
    "light": (STACK, (*TRUSTED, "--offset", "140"), "check --offset"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_is_warned_of_even_when_quiet_and_fails_a_strict_run_that_still_writes(kind):
    stack, options, words = FAULTS[kind]
    outcome = run("restore", write("in.tif", stack), *options, "-q", "--strict", "--summary", "-")
    warnings = json.loads(outcome.stdout)["stacks"][0]["channels"][0]["warnings"]
    (text,) = (warning["text"] for warning in warnings if warning["kind"] == kind)
    assert words in text
    assert f"warning: channel 1: {text}" in outcome.stderr
    assert (outcome.code, Path("in_restored.tif").exists()) == (1, True)


def test_a_series_gets_one_warning_for_a_fault_and_without_strict_succeeds():
    saturated = FAULTS["saturated"][0][:, :32, :32]
    said = restored(np.array([saturated // 2, saturated, saturated]), *TRUSTED, "--max-iterations", 2, axes="TZYX")[1]
    assert re.findall(r"warning: channel 1: (in frame .*?),", said) == ["in frame 2 and 1 more"]


def lopsided(widening=1.0):
    parts = ((0.55, 0), (0.3, 3), (0.15, 5))
    kernel = sum(
        share * spot((21, 13, 13), (10 + z, 6, 6), widening * (1.1 + z / 5)) / (1.1 + z / 5) ** 3 for share, z in parts
    )
    return (kernel / kernel.sum()).astype(np.float32)


@pytest.mark.slow
def test_a_mirrored_psf_is_turned_round_with_a_warning_and_a_right_one_is_not():
    stack = camera(signal.fftconvolve(np.pad(TRUTH[:, :44, :44], ((10,), (6,), (6,))), lopsided(), "valid").clip(0))
    right, _, channel = restored(stack, "--psf", write("psf.tif", lopsided()))
    assert kinds(channel) == []
    turned, said, channel = restored(stack, "--psf", write("psf.tif", lopsided()[::-1]), "-q")
    assert (kinds(channel), "mirrored" in said) == (["psf_mirrored"], True)
    assert error(turned, right) < 0.02


@pytest.mark.slow
def test_a_deep_first_stack_gives_the_same_image_in_its_own_order():
    write("psf.tif", np.array([lopsided(width) for width in np.linspace(0.8, 1.3, 8)]), "TZYX")
    stack, options = STACK[:8, :32, :32], ("--psf", "psf.tif", "--trust-psf", "--max-iterations", 10)
    expected = restored(stack, *options, "--offset", 100, "--gain", 2, "--read-noise", 3)[0]
    options += ("--offset", 100, "--gain", 2, "--read-noise", 3)
    by_option = restored(stack[::-1], *options, "--z-order", "Deep-First")[0]
    by_file, said, _ = restored(stack[::-1], *options, spacing=-0.3)
    assert "the first plane is taken for the deepest" in said
    assert np.array_equal(by_option, by_file)
    # The penalty's differences look forwards, so the two are alike but not equal.
    assert error(by_file[::-1], expected) < 0.08
    assert error(restored(stack[::-1], *options, "--z-order", "shallow-first", spacing=-0.3)[0][::-1], expected) > 0.3


@pytest.mark.slow
def test_a_sectioned_stack_that_was_guessed_to_be_widefield_is_warned_of_and_restored_as_confocal():
    _, said, channel = restored(STACK[:10, :48, :48], *OPTICS, "-q", "--max-iterations", 3)
    assert "give --modality" in said
    assert (kinds(channel)[0], channel["psf"]["modality"]) == ("modality", "confocal")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recorded", "modality"),
    [
        ({"PinholeSize": 60.0}, "confocal"),
        ({"ExcitationWavelength": 920.0, "PinholeSize": 600.0}, "two-photon"),
        ({"AcquisitionMode": "WideField", "PinholeSize": 60.0}, "widefield"),
    ],
)
def test_the_modality_follows_from_what_the_file_records(recorded, modality):
    metadata = {"axes": "ZYX", "Channel": recorded | {"EmissionWavelength": 520.0}}
    tifffile.imwrite("in.ome.tif", STACK[:5, :16, :16], metadata=metadata)
    options = "--na", 1.2, "--voxel-size", "0.3,0.1,0.1", "--trust-psf", "--max-iterations", 1, "--summary", "-"
    channel = json.loads(succeed("restore", "in.ome.tif", *options).stdout)["stacks"][0]["channels"][0]
    assert (channel["psf"]["modality"], "modality" in kinds(channel)) == (modality, False)


@pytest.mark.parametrize("mode", ["STED", "StructuredIllumination", "PALM"])
def test_data_that_are_sharper_than_their_optics_get_no_psf_from_those(mode):
    metadata = {"axes": "ZYX", "Channel": {"AcquisitionMode": mode, "EmissionWavelength": 520.0}}
    tifffile.imwrite("in.ome.tif", STACK[:5, :16, :16], metadata=metadata)
    options = "restore", "in.ome.tif", "--voxel-size", "0.3,0.1,0.1", "--max-iterations", 1, "--trust-psf"
    refused = run(*options, "--na", 1.2)
    assert (refused.code, "--fwhm" in refused.stderr) == (2, True)
    succeed(*options, "--fwhm", "0.6,0.2,0.2")
