"""A part of a stack, several strengths, and the time that a run would take."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.cli.running import refusal, succeed
from tests.cli.stacks import FWHM, QUICK, names, photograph, spot, write
from tests.restore.pipeline.scenes import agreement_db, spots

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.slow
@pytest.mark.parametrize("order", ["shallow-first", "deep-first"])
def test_a_region_counts_as_the_file_does_and_agrees_with_the_whole(order):
    common = write("in.tif", spots(600)), "--fwhm", FWHM, "--z-order", order
    succeed("restore", *common)
    succeed("restore", *common, "--region", "2-7,15-33,58-")
    part = tifffile.imread("in_part_restored.tif")
    assert agreement_db(tifffile.imread("in_restored.tif")[1:7, 14:33, 57:], part) > 30


def test_time_points_are_those_of_the_whole_series():
    write("in.tif", photograph(np.stack([peak * spot() for peak in (900, 700, 500, 300)])), "TZYX")
    succeed("restore", "in.tif", *QUICK)
    outcome = succeed("restore", "in.tif", *QUICK, "--time", "3-4", "--summary", "-")
    assert [volume["time"] for volume in json.loads(outcome.stdout)["stacks"][0]["channels"][0]["volumes"]] == [3, 4]
    np.testing.assert_array_equal(tifffile.imread("in_part_restored.tif"), tifffile.imread("in_restored.tif")[2:])


def test_each_strength_gives_the_result_that_it_gives_alone():
    succeed("restore", write("in.tif"), *QUICK, "--strength", 0.5, "--strength", 4, "-o", "tried/")
    assert names(Path("tried")) == ["in_strength0.5_restored.tif", "in_strength4_restored.tif"]
    succeed("restore", "in.tif", *QUICK, "--strength", 4)
    weak, strong = map(tifffile.imread, sorted(Path("tried").iterdir()))
    np.testing.assert_array_equal(strong, tifffile.imread("in_restored.tif"))
    assert not np.array_equal(strong, weak)


def test_a_dry_run_foretells_the_iterations_and_gives_a_time():
    common = write("in.tif", spots(600)), "--fwhm", FWHM, "--tol", 0.002
    printed = succeed("restore", *common, "--dry-run").stdout
    done = json.loads(succeed("restore", *common, "--summary", "-").stdout)["stacks"][0]["iterations"]
    assert int(re.search(r"about (\d+) iterations", printed)[1]) == pytest.approx(done, rel=0.3)
    assert re.search(r"time +about [\d.]+ s", printed)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--region 1-8,1-24,20-25", "columns 20-25; in.tif has 1-24"),
        ("--region 1-8,1-24", "three ranges"),
        ("--region 0-8,1-24,1-24", "--region"),
        ("--region 8-1,1-24,1-24", "--region"),
        ("--time 2", "time points 2-2; in.tif has 1-1"),
        ("--strength 1 --strength 2 -o -", "standard output"),
    ],
)
def test_a_part_that_is_not_there_is_refused(options, said):
    assert said in refusal("restore", write("in.tif"), *QUICK, *options.split())
    assert names(Path()) == ["in.tif"]
