"""Series, single planes, and a PSF for each channel."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

from restore.stacks import open_stack
from tests.cli.running import refusal, succeed
from tests.cli.stacks import QUICK, SHAPE, photograph, spot, write

NARROW, WIDE = "0.4,0.12,0.12", "0.9,0.3,0.3"


def write_ome(path, array, axes, **metadata):
    sizes = {"PhysicalSizeZ": 0.3, "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.1}
    tifffile.imwrite(path, array, ome=True, photometric="minisblack", metadata={"axes": axes} | sizes | metadata)


def test_a_series_has_one_tuning_and_its_frames_stay_comparable(folder):
    write("series.tif", photograph(np.stack([peak * spot() for peak in (0, 1000, 500)])), "TZYX", finterval=30)
    succeed("restore", "series.tif", *QUICK, "--summary", "run.json")
    with open_stack("series_restored.tif") as stack:
        assert (stack.info.times, stack.info.shape, stack.info.frame_interval_s) == (3, SHAPE, 30)
    blank, bright, bleached = tifffile.imread("series_restored.tif").sum(axis=(1, 2, 3))
    assert (bright - blank) / (bleached - blank) == pytest.approx(2, rel=0.1)
    (channel,) = json.loads(Path("run.json").read_text())["stacks"][0]["channels"]
    assert [volume["time"] for volume in channel["volumes"]] == [1, 2, 3]
    # Neither the blank first frame nor the brightest is typical.
    write("typical.tif", tifffile.imread("series.tif")[2])
    alone = json.loads(succeed("restore", "typical.tif", *QUICK, "--summary", "-").stdout)
    assert channel["tuning"]["noise"] == pytest.approx(alone["stacks"][0]["channels"][0]["tuning"]["noise"], rel=0.1)


def test_positions_keep_their_axis(folder):
    with tifffile.TiffWriter("wells.ome.tif", ome=True) as file:
        for column in (6, 17):
            file.write(photograph(500 * spot(centre=(4, 12, column))), metadata={"axes": "ZYX"})
    succeed("restore", "wells.ome.tif", *QUICK, "--voxel-size", "0.3,0.1,0.1")
    with open_stack("wells_restored.ome.tif") as stack:
        assert [stack.volume(0, 0, at)[...].sum(axis=(0, 1)).argmax() for at in range(stack.info.positions)] == [6, 17]


def test_time_is_never_taken_for_depth(folder):
    frames = np.stack([peak * spot((32, 32), (16, 16))[0] for peak in (0, 800, 0, 0)])
    observed = tifffile.imread(write("movie.tif", photograph(frames), "TYX", voxel_um=None))
    succeed("restore", "movie.tif", "--fwhm", "0.28,0.28", "--voxel-size", "0.1,0.1", "--offset", "100")
    with tifffile.TiffFile("movie_restored.tif") as file:
        assert file.series[0].axes == "TYX"
        peaks = file.asarray().max(axis=(1, 2))
    assert peaks[1] > 1.3 * (observed.max() - 100)
    assert peaks[[0, 2, 3]].max() < 0.01 * peaks[1]


def test_two_widths_are_refused_for_a_stack(folder):
    assert "three widths" in refusal("restore", write("cells.tif"), "--fwhm", "0.28,0.28")


@pytest.fixture
def twins(folder):
    channels = np.stack([photograph(500 * spot())] * 2)
    write_ome("twins.ome.tif", channels, "CZYX", Channel={"Name": ["DAPI", "α-tubulin <488>"]})
    return "twins.ome.tif"


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        ["--fwhm", NARROW, "--fwhm", WIDE],
        ["--fwhm", f"α-TUBULIN <488>={WIDE}", "--fwhm", NARROW],
        ["--fwhm", f"2={WIDE}", "--fwhm", f"dapi={NARROW}"],
        ["--na", "1.2", "--modality", "two-photon", "--wavelength", "700nm", "--wavelength", "1.0"],
    ],
)
def test_each_channel_takes_its_own_psf(twins, options):
    succeed("restore", twins, *options, "--max-iterations", "10", "--trust-psf")
    with open_stack("twins_restored.ome.tif") as stack:
        assert stack.info.channel_names == ("DAPI", "α-tubulin <488>")
        assert stack.volume(1)[...].max() > 1.2 * stack.volume(0)[...].max()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (f"--fwhm 1={NARROW}", "channel 2 (α-tubulin <488>)"),
        (f"--fwhm GFP={NARROW}", "no channel GFP"),
        (f"--fwhm 1={NARROW} --fwhm dapi={WIDE}", "twice"),
        (f"--fwhm {NARROW} --fwhm {WIDE} --channel 1", "2 values for the 1 channel"),
        (f"--fwhm {NARROW} --na 1.4", "keep one"),
        (f"--fwhm {NARROW} --bead-diameter 0.1", "--bead-channel"),
        ("--na 1.4", "--wavelength"),
    ],
)
def test_a_psf_that_does_not_suit_the_channels_is_refused(twins, options, said):
    assert said in refusal("restore", twins, *options.split())
