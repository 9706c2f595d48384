import dataclasses
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

from cli.commands import restore as restore_command
from cli.restoring.recipe import Recipe
from restore.settings import Settings
from tests.cli.running import refusal, succeed
from tests.cli.stacks import FWHM, QUICK, SHAPE, names, photograph, spot, write


def test_a_stack_comes_out_sharper_and_calibrated_beside_its_input(folder):
    observed = tifffile.imread(write("cells.tif"))
    outcome = succeed("restore", "cells.tif", "--fwhm", FWHM)
    with tifffile.TiffFile("cells_restored.tif") as file:
        restored, metadata = file.asarray(), file.imagej_metadata
    assert (restored.shape, restored.dtype, metadata["spacing"]) == (SHAPE, np.float32, pytest.approx(0.3))
    assert restored.max() > 1.5 * (observed.max() - 100)
    assert outcome.stdout == ""
    assert "\x1b" not in outcome.stderr
    assert names(folder) == ["cells.tif", "cells_restored.tif"]


@pytest.mark.slow
def test_a_default_run_says_only_which_psf_which_offset_and_what_was_written(folder):
    write("cells.tif", photograph(500 * spot((14, 24, 24))))
    optics = "--modality", "confocal", "--na", "0.9", "--wavelength", "520nm"
    lines = succeed("restore", "cells.tif", *optics, "--trust-psf").stderr.splitlines()
    psf, offset, written = (line for line in lines if not line.startswith("compiling"))
    assert psf.startswith("theoretical PSF: confocal, NA 0.9")
    assert "assumed: --immersion-index air" in psf
    assert offset.startswith("channel 1: subtracted an offset of ")
    assert written.startswith("wrote cells_restored.tif")


def test_the_summary_has_the_statistics_and_every_setting(folder):
    write("cells.tif")
    succeed("mmrestore", "restore", "cells.tif", *QUICK, "--backend", "3MG", "--tol", "0", "--summary", "run.json")
    summary = json.loads(Path("run.json").read_text())
    assert (summary["backend"], summary["iterations"], summary["converged"]) == ("3mg", 5, False)
    assert summary["objective"] > 0
    assert 0 < summary["seconds"] < summary["total_seconds"]
    unstored = {field.name.rstrip("_") for field in dataclasses.fields(Settings)} - {*summary["settings"]}
    assert unstored == {"device", "scheduler"}
    assert summary["settings"]["fwhm"] == [0.85, 0.28, 0.28]


def test_every_setting_has_an_option():
    fields = {field.name for kind in (Settings, Recipe) for field in dataclasses.fields(kind)}
    assert fields < set(inspect.signature(restore_command.command).parameters)


def test_chosen_channels_keep_the_order_of_the_input(folder):
    write("cells.tif", photograph(np.stack([peak * spot() for peak in (200, 500, 1000)], axis=1)), "ZCYX")
    succeed(
        "restore", "cells.tif", "--fwhm", FWHM, "--channel", "3", "--channel", "1", "--offset", "100", "-o", "out.tif"
    )
    first, third = tifffile.imread("out.tif").sum(axis=(0, 2, 3))
    assert third / first == pytest.approx(5, rel=0.1)


@pytest.fixture
def bad_inputs(folder, monkeypatch):
    monkeypatch.setattr("restore.tiles.Engine.restore", lambda *_, **__: pytest.fail("the long work was started"))
    write("good.tif", photograph(np.stack([500 * spot(), 0 * spot()], axis=1)), "ZCYX")
    write("single.tif")
    write("uncalibrated.tif", tifffile.imread("good.tif"), "ZCYX", voxel_um=None)
    write("nan.tif", tifffile.imread("good.tif") * np.float32(np.nan), "ZCYX")
    Path("truncated.tif").write_bytes(Path("good.tif").read_bytes()[:9000])
    Path("text.tif").write_text("not a stack")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (f"missing.tif --fwhm {FWHM}", "missing.tif"),
        (f"nowhere/missing.tif --fwhm {FWHM}", "missing.tif does not exist"),
        (f"good.tif --fwhm {FWHM} -o out.png", ".ome.tif"),
        pytest.param(f"good.tif --fwhm {FWHM} -o {'a' * 300}.tif", "too long", id="long name"),
        (f"truncated.tif --fwhm {FWHM}", "truncated.tif"),
        (f"text.tif --fwhm {FWHM}", "text.tif"),
        (f"nan.tif --fwhm {FWHM}", "NaN"),
        (f"good.tif --fwhm {FWHM} --z-order up", "shallow-first, deep-first"),
        (f"good.tif --fwhm {FWHM} --channel 3", "channel"),
        ("good.tif --bead-channel 0", "channel"),
        ("good.tif --bead-channel 2", "bead"),
        ("single.tif --bead-channel 1", "--channel 1"),
        ("uncalibrated.tif --bead-channel 2", "--voxel-size"),
        (f"uncalibrated.tif --fwhm {FWHM}", "--voxel-size"),
        ("good.tif", "no PSF"),
        ("good.tif --psf missing.json", "missing.json"),
        (f"good.tif --fwhm {FWHM} --bead-channel 2", "keep one"),
        (f"good.tif --fwhm {FWHM} -o text.tif/out.tif", "text.tif"),
        (f"good.tif --fwhm {FWHM} -o single.tif", "--overwrite"),
        (f"good.tif --fwhm {FWHM} -o good.tif --overwrite", "input"),
        (f"good.tif --fwhm {FWHM} --summary text.tif/run.json", "text.tif"),
        (f"good.tif --fwhm {FWHM} --summary good.tif --overwrite", "input"),
        (f"good.tif --fwhm {FWHM} --summary out.tif -o out.tif", "out.tif"),
        (f"good.tif --fwhm {FWHM} --report single.tif", "--overwrite"),
        (f"good.tif --fwhm {FWHM} --backend fast", "3mg"),
        (f"good.tif --fwhm {FWHM} --strength -1", "--strength"),
        (f"good.tif --fwhm {FWHM} --memory 1MB", "--memory"),
        (f"good.tif --fwhm {FWHM} --dtype int3", "--dtype"),
        (f"good.tif --fwhm {FWHM} --workers two", "--workers"),
        (f"good.tif --fwhm {FWHM} --strenght 2", "--strength"),
    ],
)
def test_bad_input_gets_one_line_before_any_long_work_and_leaves_nothing(bad_inputs, arguments, said):
    before = {path: path.read_bytes() for path in bad_inputs.iterdir()}
    assert said in refusal("restore", *arguments.split())
    assert {path: path.read_bytes() for path in bad_inputs.iterdir()} == before
