"""From a microscope's own file to its results, with no options but those that keep a test short."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from restore.stacks import open_stack
from tests.cli.running import refusal, run, succeed
from tests.cli.stacks import QUICK, names, photograph, spot, write
from tests.restore.stacks.samples import everything, ramp, save
from tests.restore.stacks.vendors.writers import czi, czi_blocks, czi_xml, elements, leica_scan, lif

SHORT = ("--max-iterations", "5", "--trust-psf")
CELL = photograph(500 * spot())
GREEN = elements(EmissionWavelength=520, AcquisitionMode="LaserScanningConfocalMicroscopy", PinholeSizeAiry=1.5)


@pytest.fixture
def cells(folder):
    """Brightfield, and then a dye."""
    xml = czi_xml(("DIC", elements(ContrastMethod="DIC")), ("GFP", GREEN + elements(Color="#00FF00")))
    return czi(folder / "cells.czi", czi_blocks(np.stack([ramp(*CELL.shape), CELL]), "CZ"), xml)


@pytest.mark.slow
@pytest.mark.parametrize("output", ["cells_restored.tif", "out.ome.tif", "out.zarr"])
def test_the_optics_reach_the_psf_and_the_output_and_brightfield_is_passed_through(cells, folder, output):
    named = ("-o", output) if output.startswith("out") else ()
    outcome = succeed("restore", cells, *SHORT, *named, "--summary", "-")
    (record,) = json.loads(outcome.stdout)["stacks"]
    (channel,) = record["channels"]
    assert (record["passed_through"], channel["channel"]) == ([1], 2)
    assert {"modality": "confocal", "numerical_aperture": 1.1, "pinhole_au": 1.5}.items() <= channel["psf"].items()
    assert "channel 1 (DIC) is brightfield" in outcome.stderr
    result, source = open_stack(folder / output), open_stack(cells)
    assert_array_equal(result.volume(0), source.volume(0))
    assert result.volume(1)[...].max() > CELL.max()
    assert (result.info.optics, result.info.channel_names) == (source.info.optics, ("DIC", "GFP"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wavelength", "restored"), [("600", {2: 0.6}), ("450,600", {2: 0.6}), ("DIC=450", {1: 0.45, 2: 0.52})]
)
def test_only_a_wavelength_of_its_own_makes_a_channel_fluorescent(cells, wavelength, restored):
    outcome = succeed("restore", cells, *SHORT, "--modality", "confocal", "--wavelength", wavelength, "--summary", "-")
    channels = json.loads(outcome.stdout)["stacks"][0]["channels"]
    assert {each["channel"]: each["psf"]["wavelength_um"] for each in channels} == restored


@pytest.mark.slow
def test_nothing_but_brightfield_is_copied_with_a_warning(cells):
    assert "warning: channel 1 (DIC) is brightfield" in succeed("restore", cells, "--channel", "DIC", "-q").stderr
    assert "copied unchanged" in succeed("restore", cells, "--dry-run", "--overwrite").stdout


@pytest.mark.slow
def test_a_project_gives_an_output_for_each_image_under_its_own_name(folder):
    scan = leica_scan()
    images = [("day 1/a:b", CELL, "ZYX"), ("twin", CELL[4], "YX"), ("Twin", CELL[2:], "ZYX"), ("line", CELL[4], "TX")]
    lif(folder / "p.lif", *((*image, scan) for image in images))
    assert "--series" in refusal("restore", "p.lif", "-o", "one.tif")
    outcome = succeed("restore", "p.lif", *SHORT, "-o", "out/", "--summary", "-", "--workers", "1")
    outputs = ["p_Twin_3_restored.tif", "p_day_1_a_b_restored.tif", "p_twin_2_restored.tif"]
    assert names(folder / "out") == outputs
    assert [open_stack(folder / "out" / name).info.shape[0] for name in outputs] == [6, 8, 1]
    assert [record["series"] for record in json.loads(outcome.stdout)["stacks"]] == [1, 2, 3]
    assert "warning: p.lif, series 4 (line) is left out: it is a line scan" in outcome.stderr
    assert "3 of 3 stacks are restored already" in succeed("restore", "p.lif", "-o", "out/", "--skip-existing").stderr
    assert "is a line scan" in refusal("restore", "p.lif", "--series", "4")
    assert "is a line scan" in refusal("psf-fit", "p.lif", "--series", "4")


def test_a_folder_keeps_a_file_and_its_exports_apart_and_goes_on_past_a_damaged_one(cells, folder):
    write(folder / "cells.tif")
    (folder / "cut.czi").write_bytes(cells.read_bytes()[:-999])
    assert run("restore", ".", *QUICK, "-o", "out/", "--workers", "1").code == 1
    assert names(folder / "out") == ["cells_czi_restored.tif", "cells_restored.tif"]


def test_what_the_file_lacks_is_asked_for(folder):
    czi(folder / "a.czi", czi_blocks(CELL, "Z"), czi_xml(("Ch1", "")))
    assert "emission wavelength of channel 1 (Ch1); add --wavelength 1=" in refusal("restore", "a.czi")


def test_beads_in_a_microscopes_file_or_in_one_colour_need_no_channel(folder):
    shape = (14, 40, 40)
    beads = photograph(sum(3000 * spot(shape, (7, y, x), 1.2) for y in (11, 29) for x in (11, 29)))
    xml = czi_xml(("DIC", elements(ContrastMethod="DIC")), ("GFP", GREEN))
    czi(folder / "beads.czi", czi_blocks(np.stack([ramp(*shape), beads]), "CZ"), xml)
    save(folder / "green.tif", beads[..., None] * np.uint16([0, 1, 0]), photometric="rgb")
    gaussian, voxel = ("--model", "gaussian"), ("--voxel-size", "0.3,0.1,0.1")
    assert "(confocal, NA 1.1" in succeed("psf-fit", "beads.czi", *gaussian).stderr
    succeed("psf-fit", "green.tif", *gaussian, *voxel)
    succeed("restore", "green.tif", *QUICK, *voxel)
    assert everything(open_stack("green_restored.tif")).shape == (1, 1, 1, *shape)
    assert "psf-fit" in refusal("restore", "green.tif", "--psf", "beads.czi", "--overwrite")


@pytest.mark.parametrize(
    ("name", "kind"), [("airyscan_raw_2d.czi", "raw Airyscan"), ("confocal_linescan_xt.czi", "line scan")]
)
def test_real_files_that_cannot_be_restored_are_refused_by_name(real_data, tmp_path, name, kind):
    assert kind in refusal("restore", real_data / "vendor" / name, "-o", tmp_path / "out.tif")
    assert names(tmp_path) == []
