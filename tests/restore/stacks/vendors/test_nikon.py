import pytest
from numpy.testing import assert_array_equal

import psf
from restore.stacks import open_stack
from tests.restore.stacks.samples import everything, ramp
from tests.restore.stacks.vendors.writers import nd2, nd2_channel

GREEN = nd2_channel("GFP", 510.0)


@pytest.mark.parametrize("packed", [False, True])
def test_loops_channels_and_calibration(tmp_path, packed):
    array = ramp(2, 3, 4, 2, 5, 7)
    channels = [GREEN, nd2_channel("Cy5", color=0x0000FF)]
    stack = open_stack(nd2(tmp_path / "a.nd2", array, "TPZ", channels, packed=packed, downwards=True))
    info = stack.info
    assert_array_equal(everything(stack), array.transpose(1, 0, 3, 2, 4, 5), strict=True)
    assert_array_equal(stack.volume(1, 1, 2)[1:3, 2:, 3:5], array[1, 2, 1:3, 1, 2:, 3:5])
    assert (info.voxel_um, info.z_order, info.frame_interval_s) == ((0.3, 0.1, 0.1), "deep-first", 1.5)
    assert (info.position_names[2], info.channel_colors) == ("well 2", ((0, 255, 0), (255, 0, 0)))
    assert [each.emission_um for each in info.optics] == [0.51, 0.67]
    assert {each.acquisition_mode for each in info.optics} == {"WideField"}


def test_one_plane_has_no_z_step_and_no_calibration_is_none(tmp_path):
    array = ramp(1, 5, 7)
    assert open_stack(nd2(tmp_path / "a.nd2", array, "", [GREEN])).info.voxel_um == (None, 0.1, 0.1)
    assert open_stack(nd2(tmp_path / "b.nd2", array, "", [GREEN], bCalibrated=False)).info.voxel_um == (None,) * 3


def test_a_stopped_acquisition_gives_what_it_reached(tmp_path):
    array = ramp(5, 3, 1, 4, 6)
    stack = open_stack(nd2(tmp_path / "a.nd2", array, "TZ", [GREEN], frames=6))
    assert_array_equal(everything(stack).squeeze(), array[:2, :, 0])
    assert "stopped early" in stack.info.notes[0]


def test_a_disk_and_its_laser_are_found_in_the_text_and_a_lamp_by_its_lack_of_a_filter(tmp_path):
    text = (
        "Plane #1:\n CSU-W1, Observation Mode: Widefield\nPlane #2:\n CSU-W1, Observation Mode: Confocal\n"
        "CSU-W1, Disk Position: 25 µm\n Line:1; ExW:405; Power: 0.0; On\n Line:2; ExW:488; Power: 9.5; On"
    )
    channels = [nd2_channel("Mono", color=0xFFFFFF), GREEN]
    lamp, green = open_stack(nd2(tmp_path / "a.nd2", ramp(2, 4, 6), "", channels, text, dZoom=1.5)).info.optics
    optics = psf.Optics().completed_from(green)
    assert lamp.transmitted
    assert (optics.modality, optics.excitation_um, optics.pinhole_spacing) == ("spinning-disk", 0.488, 20)
    assert optics.pinhole_au == pytest.approx(25 / 90 / (1.22 * 0.51 / 1.4), abs=1e-3)


def test_a_scanners_zoom_does_not_change_its_pinhole_and_an_unset_index_is_passed_over(tmp_path):
    channel = nd2_channel("GFP", 525.0, modality=0x201, dPinholeDiameter=30.0)
    path = nd2(tmp_path / "a.nd2", ramp(1, 4, 6), "", [channel], dZoom=8.0, dRefractIndex1=1.0)
    microscope, _ = psf.Optics().completed_from(open_stack(path).info.optics[0]).settled()
    assert (microscope.modality, microscope.immersion_index) == ("confocal", 1.515)
    assert microscope.pinhole_au == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("name", "picture", "unfit"),
    [
        ("488 SIM", {"dCalibration": 0.065}, "SIM"),
        ("488 SIM", {"dCalibration": 0.0325}, ""),
        ("GFP", {"ePictureYAxis": 2}, "line scan"),
    ],
)
def test_raw_sim_and_line_scans_are_named(tmp_path, name, picture, unfit):
    found = open_stack(nd2(tmp_path / "a.nd2", ramp(1, 12, 20), "", [nd2_channel(name, 510.0)], **picture)).info.unfit
    assert unfit in found if unfit else not found
