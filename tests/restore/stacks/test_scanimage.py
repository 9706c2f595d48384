import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from restore.stacks import find_inputs, open_stack
from tests.restore.stacks.raw_tiff import RawTiff
from tests.restore.stacks.samples import cut, everything, ramp, read, refusal

MODERN = {
    "hChannels.channelSave": "[1;3]",
    "hChannels.channelName": "{'Green' 'Red' 'Far red' 'Channel 4'}",
    "hFastZ.enable": "false",
    "hRoiManager.imagingFovUm": "[-1.5 -2;1.5 -2;1.5 2;-1.5 2]",
    "hRoiManager.linesPerFrame": 5,
    "hRoiManager.pixelsPerLine": 6,
    "hRoiManager.scanFramePeriod": 0.1,
    "hScan2D.logAverageFactor": 1,
    "hStackManager.framesPerSlice": 1,
    "hStackManager.numSlices": 3,
    "hStackManager.stackZStepSize": 2,
    "hStackManager.zs": "[-10 -8 -6]",
}


def pages(count):
    return ramp(count, 5, 6, dtype="int16") - np.int16(100)


def modern(tmp_path, count, changes=None, first=0, name="scan.tif"):
    """The pages from `first` up to `count`."""
    text = "".join(f"SI.{key} = {value}\n" for key, value in (MODERN | (changes or {})).items())
    file = RawTiff(struct.pack("<4I", 117637889, 3, len(text) + 1, 0) + text.encode() + b"\0", big=True)
    for number, plane in enumerate(pages(count)[first:], first):
        frame = (number // 2 + 1) * (MODERN | (changes or {}))["hScan2D.logAverageFactor"]
        file.page(plane, {270: (2, f"frameNumberAcquisition = {frame}\n"), 305: (2, "SI.LINE_FORMAT_VERSION = 1")})
    return file.save(tmp_path / name)


def old(tmp_path, count, description):
    file = RawTiff()
    for plane in pages(count):
        file.page(plane, {270: (2, description), 282: (5, [72, 1]), 283: (5, [72, 1])})
    return file.save(tmp_path / "scan.tif")


def test_a_slow_stack_with_several_frames_of_each_slice(tmp_path):
    path = modern(tmp_path, 12, {"hStackManager.framesPerSlice": 8, "hScan2D.logAverageFactor": 4})
    with tifffile.TiffFile(path) as file:
        assert file.scanimage_metadata["FrameData"]["SI.hStackManager.numSlices"] == 3
    stack = open_stack(path)
    assert (stack.info.voxel_um, stack.info.channel_names) == ((2, 0.8, 0.5), ("Green", "Far red"))
    assert "2 frames of each slice" in stack.info.notes[0]
    assert_array_equal(everything(stack)[0], pages(12).reshape(3, 2, 2, 5, 6).transpose(1, 2, 0, 3, 4))


@pytest.mark.parametrize(
    "changes",
    [
        {"hFastZ.enable": "true", "hFastZ.discardFlybackFrames": "true", "hFastZ.numDiscardFlybackFrames": 1},
        {
            "hStackManager.stackMode": "'fast'",
            "hStackManager.numFramesPerVolume": 3,
            "hStackManager.numFramesPerVolumeWithFlyback": 4,
        },
    ],
)
def test_fast_volumes_lose_their_flyback_frames(tmp_path, changes):
    stack = open_stack(modern(tmp_path, 18, changes))
    assert (stack.info.frame_interval_s, stack.info.times) == (0.4, 2)
    assert "2 pages are left out" in stack.info.notes[0]
    assert_array_equal(everything(stack)[0], pages(16).reshape(2, 4, 2, 5, 6)[:, :3].swapaxes(1, 2))


@pytest.mark.parametrize("changes", [{"hStackManager.numSlices": 1}, {"hStackManager.enable": "false"}])
def test_frames_are_not_planes(tmp_path, changes):
    info = open_stack(modern(tmp_path, 12, {"hStackManager.framesPerSlice": "Inf"} | changes)).info
    assert (info.full_shape, info.voxel_um[0], info.frame_interval_s) == ((1, 6, 2, 1, 5, 6), None, 0.1)


@pytest.mark.parametrize(("depths", "step", "note"), [("[0;-3;-6]", 3, "says 2"), ("[0 1 9]", None, "unevenly")])
def test_depths_that_disagree_with_the_step(tmp_path, depths, step, note):
    info = open_stack(modern(tmp_path, 6, {"hStackManager.zs": depths})).info
    assert info.voxel_um[0] == step
    assert note in info.notes[0]


@pytest.mark.parametrize(
    "description",
    [
        "state.software.version=3.6\rstate.acq.numberOfZSlices=4\rstate.acq.zStepSize=-0.5\rstate.acq.averaging=1\r"
        "state.acq.numberOfFrames=3\rstate.acq.savingChannel1=1\rstate.acq.savingChannel2=0\rstate.acq.savingChannel3=1",
        "Frame Tag = 1\nscanimage.SI4.channelsSave = [1 2]\nscanimage.SI4.stackNumSlices = 4\n"
        "scanimage.SI4.acqNumFrames = 5\nscanimage.SI4.acqNumAveragedFrames = 5\nscanimage.SI4.stackZStepSize = 0.5",
        "frameNumbers = 1\nscanimage.SI.hChannels.channelSave = [1;2]\nscanimage.SI.hStackManager.numSlices = 4\n"
        "scanimage.SI.hStackManager.stackZStepSize = 0.5",
    ],
    ids=["3", "4", "2015"],
)
def test_older_versions(tmp_path, description):
    path = old(tmp_path, 8, description)
    assert open_stack(path).info.voxel_um == (0.5, None, None)
    assert_array_equal(read(path), pages(8).reshape(4, 2, 5, 6).swapaxes(0, 1))


def test_a_stopped_stack_is_read_and_a_truncated_one_is_not(tmp_path, caplog):
    assert open_stack(modern(tmp_path, 5)).info.shape == (2, 5, 6)
    assert "says 3 planes but the file has 2" in caplog.text
    assert "truncated" in refusal(cut(modern(tmp_path, 6), 0.7))


@pytest.mark.parametrize("averaged", [1, 4])
def test_files_that_split_a_volume_are_read_together_and_whole_volumes_stay_apart(tmp_path, averaged):
    changes = {"hStackManager.framesPerSlice": averaged, "hScan2D.logAverageFactor": averaged}
    parts = [modern(tmp_path, 8 * n + 8, changes, 8 * n, f"scan_00001_0000{n + 1}.tif") for n in range(3)]
    modern(tmp_path, 30, changes, 24, "scan_00001_00004.tif")
    for part in parts:
        assert_array_equal(everything(open_stack(part))[0], pages(24).reshape(4, 3, 2, 5, 6).swapaxes(1, 2))
    assert [len(found.files) for found in find_inputs([tmp_path])] == [3, 1]


def test_a_part_without_the_file_before_it_starts_at_its_first_whole_volume(tmp_path):
    stack = open_stack(modern(tmp_path, 18, first=8, name="scan_00001_00002.tif"))
    assert_array_equal(everything(stack)[0, 0], pages(18)[12:].reshape(3, 2, 5, 6).swapaxes(0, 1))
    assert "those 4 pages are left out" in stack.info.notes[0]
    assert "holds no whole one" in refusal(modern(tmp_path, 14, first=8))


@pytest.mark.parametrize(("depths", "order"), [("[-10 -8 -6]", None), ("[10 8 6]", "deep-first")])
def test_it_is_two_photon_and_its_depths_give_the_direction(tmp_path, depths, order):
    info = open_stack(modern(tmp_path, 6, {"hStackManager.zs": depths})).info
    assert (info.z_order, info.optics[1].acquisition_mode) == (order, "MultiPhotonMicroscopy")
