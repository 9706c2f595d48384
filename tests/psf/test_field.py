"""Beads that change over the field, and stacks that lie somewhere in it."""

import functools
import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import psf
from cli.reports import beads_field
from cli.reports.page import HtmlPage
from psf.beads.bead import Bead
from psf.beads.depth_model import lie_at_one_depth
from psf.beads.finding.pieces import BeadStack
from psf.beads.fit import fit_stacks
from psf.beads.surfaces import fit_surfaces, values_at
from psf.field import Field
from restore import deconvolve
from tests.cli import stacks
from tests.cli.running import refusal, run, succeed
from tests.psf.beads import VOXEL_UM, draw, expose, lattice, widths_of

SHAPE = (20, 56, 70)
SITES = lattice(4, 5, (9, 10), pitch=14)
QUICK = ("--max-iterations", "2", "--objective", "published")


def sigma_at(column):
    """A sheet whose waist lies at the second column of beads."""
    return np.array([np.hypot(1.0, (column - 21) / 25), 1.0, 1.0])


@functools.cache
def sheet():
    return expose(sum(draw(SHAPE, [site], sigma_at(site[2]), 3000 / sigma_at(site[2])[0]) for site in SITES))


@functools.cache
def sheet_fit():
    return psf.fit_beads(sheet(), VOXEL_UM, model="gaussian")


def image_at(model, column, shape=SHAPE, voxel_um=VOXEL_UM, offset_um=None):
    """Of a point in the stack's middle row, as far as the departures reach."""
    variation = model.over_field.sampled(model.kernels(shape, voxel_um), shape, voxel_um, offset_um)
    shares = variation.shares_at(np.array([shape[1] / 2]), np.array([column]))[:, 0, 0]
    return variation.mean + np.tensordot(shares, variation.departures, 1)


def test_a_sheet_is_followed_and_saved_and_its_widest_beads_are_kept(tmp_path):
    assert len(sheet_fit().kept) == len(SITES)
    psf.save_psf(sheet_fit(), tmp_path / "psf.json")
    loaded = psf.load_psf(tmp_path / "psf.json")
    for column in (7, 21, 49, 63):
        image = image_at(loaded, column)
        np.testing.assert_allclose(image, image_at(sheet_fit().psf, column), atol=1e-6)
        assert image.sum() == pytest.approx(1, abs=1e-3)
        np.testing.assert_allclose(widths_of(image)[1], sigma_at(column), rtol=0.07)


@pytest.mark.slow
def test_the_report_maps_the_widths_and_the_line_names_the_axis():
    page = HtmlPage("PSF", "beads")
    beads_field.widths(page, sheet_fit())
    assert page.html().count("<img") == 1
    assert re.match(r"the FWHM runs in Z from 0\.7\d* to 1\.[45]\d* µm along X; ", sheet_fit().describe_field())


def test_a_crop_with_other_voxels_gets_the_psf_of_its_place():
    image = image_at(sheet_fit().psf, 10, (9, 20, 20), (0.2, 0.05, 0.05), offset_um=(2.0, 5.8))
    np.testing.assert_allclose(widths_of(image)[1], sigma_at(63) * (1.5, 2, 2), rtol=0.07)


def test_a_flare_that_changes_sides_is_followed_by_the_detailed_model():
    """As coma does, it leaves a Gaussian's widths nearly the same."""
    sites = lattice(3, 5, (0, 0), pitch=18)
    image = draw((1, 54, 90), sites, (1, 1.2, 1.2), 3000)
    for site, side in itertools.product(sites, (-1, 1)):
        peak = 250 * (1 + side * (site[2] - 45) / 38)
        image += draw(image.shape, [np.add(site, (0, 0, 3 * side))], (1, 1.2, 1.2), peak)
    model = psf.fit_beads(expose(image), VOXEL_UM, model="detailed").psf
    for column, side in ((9, -1), (81, 1)):
        point = image_at(model, column, image.shape)[0]
        row, middle = point[len(point) // 2], point.shape[1] // 2
        assert row[middle + 3 * side] > 2.5 * row[middle - 3 * side]


def beads_at(positions):
    covariance = np.diag([0.09, 0.01, 0.01])
    return [
        Bead(0, at, 0.3 * at[0], None, covariance, np.zeros(3), fingerprint=index) for index, at in enumerate(positions)
    ]


def test_a_surface_is_taken_only_if_left_out_beads_bear_it_out():
    random, stack = np.random.default_rng(0), BeadStack(np.empty((40, 100, 100)), VOXEL_UM)
    positions = random.uniform(0, 1, (40, 3)) * stack.volume.shape
    # Depth goes somewhat with X, and must not pass for it.
    positions[:, 0] = (positions[:, 0] + 0.4 * positions[:, 2]) / 2
    values = random.normal(positions[:, :1] / 10, 0.1, (40, 6))
    fitted = functools.partial(
        fit_surfaces, [stack], beads_at(positions), errors=np.full((40, 6), 0.1), one_depth=False
    )
    assert fitted(values) is None
    values[:, 0] += positions[:, 1] / 50
    top, bottom = values_at(fitted(values), np.array([(0.25, 0.5), (0.75, 0.5)]))
    np.testing.assert_allclose(bottom - top, (1, 0, 0, 0, 0, 0), atol=0.12)


def test_a_tilted_coverslip_is_one_depth():
    positions = lattice(4, 4, (0, 20))
    assert not lie_at_one_depth(beads_at(positions))
    positions[:, 0] = positions[:, 2] / 4
    assert lie_at_one_depth(beads_at(positions))


def test_what_cannot_follow_the_field_says_so():
    apart = fit_stacks([BeadStack(sheet(), VOXEL_UM), BeadStack(sheet()[:, :14], VOXEL_UM)], 0.0, "gaussian")
    assert apart.psf.over_field is None
    assert "differ in size" in apart.describe_field()
    assert "cannot describe" in psf.fit_beads(sheet(), VOXEL_UM, model="measured").warnings[0]


def test_restore_is_told_where_a_crop_lies(tmp_path):
    psf.save_psf(sheet_fit(), tmp_path / "psf.json")
    crop = sheet()[4:16, 14:30, 54:]
    command = stacks.write(tmp_path / "crop.tif", crop), "--psf", tmp_path / "psf.json", *QUICK, "--overwrite"

    def restored(*options):
        outcome = run(
            "restore", *command, "-o", tmp_path / "out.tif", "--summary", tmp_path / "run.json", "--strict", *options
        )
        summary = json.loads((tmp_path / "run.json").read_text())
        [channel] = summary["stacks"][0]["channels"]
        doubts = [each["text"] for each in channel["warnings"] if each["kind"] == "field"]
        assert all(text in outcome.stderr for text in doubts)
        return channel["psf"]["varies_over_field"], "".join(doubts)

    varies, doubt = restored()
    assert not varies
    assert "--field-offset" in doubt
    assert "0.6 µm past" in restored("--field-offset", "1.4,6")[1]
    assert restored("--field-offset", "1400,5400nm") == (True, "")
    loaded, quick = psf.load_psf(tmp_path / "psf.json"), {"max_iterations": 2, "objective": "published"}
    expected = deconvolve(crop, loaded, voxel_um=VOXEL_UM, field_offset_um=(1.4, 5.4), **quick)
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out.tif"), expected, rtol=1e-3, atol=1e-3)
    assert "not in pixels" in refusal("restore", *command, "--dry-run", "--field-offset", "14,54")


def test_a_deep_first_stack_has_its_departures_mirrored(tmp_path):
    mean, lean = np.zeros((2, 3, 1, 1), np.float32)
    mean[:, 0, 0], lean[:, 0, 0] = (0.25, 0.5, 0.25), (0.2, 0, -0.2)
    field = Field(np.array([2.4, 2.4]), np.array(VOXEL_UM), mean, lean[None], np.array([[[0.0, 1], [0, 1]]]))
    psf.save_psf(replace(sheet_fit(), psf=replace(sheet_fit().psf, over_field=field)), tmp_path / "psf.json")
    recorded = stacks.photograph(500 * stacks.spot())
    for order, planes in (("shallow-first", recorded), ("deep-first", recorded[::-1])):
        stack = stacks.write(tmp_path / f"{order}.tif", planes)
        options = "--psf", tmp_path / "psf.json", "--z-order", order, "-o", tmp_path / f"from-{order}.tif"
        succeed("restore", stack, *options, "--objective", "published", "--max-iterations", "3")
    down, up = (tifffile.imread(tmp_path / f"from-{order}.tif") for order in ("shallow-first", "deep-first"))
    np.testing.assert_allclose(up[::-1], down, atol=1e-3 * down.max())
