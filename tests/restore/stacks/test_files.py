"""What a script gets of files: `restore.StackReader`, `restore.StackWriter` and `psf.optics_of`."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import psf
import restore
from restore.stacks import RecordedOptics, StackInfo, open_stack
from tests.restore.stacks.samples import everything, ramp, write
from tests.restore.stacks.vendors.writers import leica_scan, lif

INFO = StackInfo(
    shape=(3, 4, 5),
    times=2,
    channels=2,
    voxel_um=(0.5, 0.25, 0.25),
    frame_interval_s=2.0,
    channel_names=("DIC", "GFP"),
    optics=(RecordedOptics(acquisition_mode="BrightField"), RecordedOptics(numerical_aperture=1.1, emission_um=0.52)),
)
VOXELS = ramp(*INFO.full_shape)


@pytest.fixture
def cells(tmp_path):
    return restore.StackReader(write(tmp_path / "cells.ome.tif", VOXELS, INFO), z_order="deep-first")


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.zarr"])
def test_a_channel_is_read_shallow_first_and_written_back_as_it_lay_with_its_metadata(cells, tmp_path, name):
    assert_array_equal(cells.read("GFP", time=1), VOXELS[0, 1, 1, ::-1])
    with restore.StackWriter(tmp_path / name, like=cells, channels=cells.fluorescence_channels) as output:
        for time in range(cells.times):
            output.write(cells.read(1, time), 1, time)
    assert_array_equal(everything(written := open_stack(tmp_path / name)), VOXELS[:, :, 1:])
    for fact in ("voxel_um", "frame_interval_s", "channel_names", "optics"):
        assert getattr(written.info, fact) == getattr(INFO.with_channels([1]), fact)


@pytest.mark.parametrize("name", ["out.ome.tif", "out.zarr"])
def test_several_positions_keep_their_optics(tmp_path, name):
    info = replace(INFO, positions=2)
    assert open_stack(write(tmp_path / name, ramp(*info.full_shape), info)).info.optics == INFO.optics


@pytest.mark.parametrize(
    ("name", "shape", "places", "cause"),
    [
        ("out.tif", INFO.shape, [(1, 0)], "time 1, position 0 was not written"),
        ("out.tif", INFO.shape, [(0, 0)], "not among"),
        ("out.tif", INFO.shape, [(1, 2)], "has no time 2"),
        ("out.tif", INFO.shape, [("RFP", 0)], "not one channel"),
        ("out.tif", (3, 4, 4), [(1, 0)], "shape"),
        ("older.tif", INFO.shape, [], "exists"),
        ("cells.ome.tif", INFO.shape, [], "never replaced"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(cells, tmp_path, name, shape, places, cause):
    (tmp_path / "older.tif").touch()
    with (
        pytest.raises(restore.InputError, match=cause),
        restore.StackWriter(tmp_path / name, like=cells, channels=["GFP"]) as output,
    ):
        [output.write(np.ones(shape), *place) for place in places]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cells.ome.tif", "older.tif"]


def test_each_image_of_a_project_is_found_but_not_its_line_scan(tmp_path):
    images = [("a", ramp(3, 4, 5), "ZYX"), ("line", ramp(4, 5), "TX"), ("b", ramp(4, 6), "YX")]
    lif(tmp_path / "p.lif", *((*image, leica_scan()) for image in images))
    found = [(each.series, each.name, each.shape) for each in restore.StackReader.each_in(tmp_path / "p.lif")]
    assert found == [(1, "a", (3, 4, 5)), (3, "b", (1, 4, 6))]


def test_the_optics_are_the_files_unless_given_and_a_guess_is_warned_of(cells, caplog):
    assert psf.optics_of(cells, 1, psf.Optics(numerical_aperture=1)).numerical_aperture == 1
    assert psf.optics_of(cells, "GFP") == psf.Optics(numerical_aperture=1.1, wavelength_um=0.52)
    assert "widefield is assumed" in caplog.text
    with pytest.raises(restore.InputError, match="brightfield"):
        psf.optics_of(cells, "DIC")
