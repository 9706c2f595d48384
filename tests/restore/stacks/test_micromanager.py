import json
import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from restore.stacks import find_inputs, open_stack
from tests.restore.stacks.raw_tiff import RawTiff
from tests.restore.stacks.samples import cut, everything, ramp, refusal, save, save_imagej

ARRAY = ramp(2, 2, 2, 3, 5, 6)
SUMMARY = {
    "MicroManagerVersion": "2.0.3",
    "Prefix": "run",
    "Positions": 2,
    "Frames": 2,
    "Channels": 2,
    "Slices": 3,
    "z-step_um": -0.4,
    "Interval_ms": 1500,
    "ChNames": ["DAPI", "GFP"],
    "ChColors": [-16776961, -16711936],
    "StagePositions": [{"Label": "left"}, {"Label": "right"}],
}
# In the order of acquisition: time, position, depth, channel.
PLACES = [(p, t, c, z) for t, p, z, c in np.ndindex(2, 2, 3, 2)]


def stack_file(path, places, pixel_um=0.11, indexed=True):
    summary = json.dumps(SUMMARY).encode()
    file = RawTiff(struct.pack("<8I", 54773648, 0, 483765892, 0, 99384722, 0, 2355492, len(summary)) + summary)
    for p, t, c, z in places:
        record = {"PixelSizeUm": pixel_um, "PositionIndex": p, "FrameIndex": t, "ChannelIndex": c, "SliceIndex": z}
        imagej = "ImageJ=1.51s\nchannels=2\nslices=3\nframes=2\nunit=um\nspacing=1.0"
        tags = {270: (2, imagej), 282: (5, [1, 1]), 283: (5, [1, 1]), 51123: (2, json.dumps(record))}
        file.page(ARRAY[p, t, c, z], tags)
    if indexed:
        rows = [struct.pack("<5I", c, z, t, p, at) for (p, t, c, z), at in zip(places, file.directories, strict=True)]
        address = file.add(struct.pack("<II", 3453623, len(rows)) + b"".join(rows))
        struct.pack_into("<I", file.content, 12, address)
    return file.save(path)


@pytest.mark.parametrize("indexed", [True, False])
def test_a_stack_file_whose_imagej_block_is_wrong(tmp_path, indexed):
    path = stack_file(tmp_path / "run_MMStack.ome.tif", PLACES, indexed=indexed)
    with tifffile.TiffFile(path) as file:
        assert file.is_mmstack == indexed
    stack = open_stack(path)
    assert_array_equal(everything(stack), ARRAY)
    info = stack.info
    assert (info.voxel_um, info.frame_interval_s, info.z_order) == ((0.4, 0.11, 0.11), 1.5, "deep-first")
    assert ["--z-order" in note for note in info.notes] == [True]
    assert (info.channel_names, info.channel_colors) == (("DAPI", "GFP"), ((0, 0, 255), (0, 255, 0)))
    assert info.position_names == ("left", "right")


def test_an_uncalibrated_pixel_is_not_one_micrometre(tmp_path):
    assert open_stack(stack_file(tmp_path / "a.tif", PLACES, pixel_um=0)).info.voxel_um == (0.4, None, None)


def test_a_file_for_each_position(tmp_path):
    paths = [stack_file(tmp_path / f"run_MMStack_Pos{p}.ome.tif", [at for at in PLACES if at[0] == p]) for p in (0, 1)]
    assert_array_equal(everything(open_stack(paths[1])), ARRAY)
    assert_array_equal(everything(open_stack(paths[0], series=2)), ARRAY[1:])
    assert [set(found.files) for found in find_inputs([tmp_path])] == [set(paths)]
    paths[0].unlink()
    stack = open_stack(paths[1])
    assert_array_equal(everything(stack), ARRAY[1:])
    assert "1 of 2 positions" in stack.info.notes[0]


@pytest.mark.parametrize(("count", "kept"), [(17, np.s_[:, :1]), (9, np.s_[:1, :1]), (5, np.s_[:1, :1, :, :2])])
def test_a_stopped_acquisition_keeps_what_is_whole(tmp_path, caplog, count, kept):
    assert_array_equal(everything(open_stack(stack_file(tmp_path / "a.tif", PLACES[:count]))), ARRAY[kept])
    assert "stopped" in caplog.text


def test_a_channel_taken_in_one_plane_only_is_left_out_aloud(tmp_path, caplog):
    stack = open_stack(stack_file(tmp_path / "a.tif", [at for at in PLACES if at[2] == 1 or at[3] == 1]))
    assert_array_equal(everything(stack), ARRAY[:, :, 1:])
    assert stack.info.channel_names == ("GFP",)
    assert "channel 1 was not imaged in every plane" in caplog.text


def test_holes_and_cuts_are_refused(tmp_path):
    assert "lost planes" in refusal(stack_file(tmp_path / "a.tif", PLACES[:3] + PLACES[4:]))
    assert "truncated" in refusal(cut(stack_file(tmp_path / "b.tif", PLACES), 0.6))


def test_a_file_that_went_through_imagej(tmp_path):
    info = "a comment\n" + json.dumps(SUMMARY | {"PixelSize_um": 0.11})
    path = save_imagej(tmp_path / "a.tif", ARRAY[0, 0, 0], resolution=(5, 5), unit="um", Info=info)
    assert (open_stack(path).info.voxel_um, open_stack(path, z_order="deep-first").info.notes) == ((0.4, 0.2, 0.2), ())


@pytest.mark.parametrize(
    "pattern", ["img_{t:09}_{name}_{z:03}.tif", "img_channel{c:03}_position000_time{t:09}_z{z:03}.tif"]
)
def test_a_file_for_each_plane(tmp_path, pattern):
    (tmp_path / "metadata.txt").write_text('{\n"Summary": ' + json.dumps(SUMMARY) + ',\n"FrameKey-0-0-0": {')
    record = [(51123, "s", 0, json.dumps({"PixelSizeUm": 0.11}), True)]
    for t, c, z in np.ndindex(2, 2, 3):
        name = pattern.format(t=t, c=c, z=z, name=SUMMARY["ChNames"][c])
        save(tmp_path / name, ARRAY[0, t, c, z], metadata=None, extratags=record)
    stack = open_stack(tmp_path)
    assert_array_equal(everything(stack), ARRAY[:1])
    assert (stack.info.voxel_um, stack.info.channel_names) == ((0.4, 0.11, 0.11), ("DAPI", "GFP"))
