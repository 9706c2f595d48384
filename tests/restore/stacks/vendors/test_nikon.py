import pytest
from numpy.testing import assert_array_equal

import psf
from psf.recorded import BEYOND_THEORY
from restore.stacks import open_stack
from tests.restore.stacks.samples import everything, microscope, ramp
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
    assert optics.pinhole_au == pytest.approx(25 / 60 / (1.22 * 0.51 / 1.4), abs=1e-3)


def test_a_scanners_zoom_does_not_change_its_pinhole_and_an_unset_index_is_passed_over(tmp_path):
    channel = nd2_channel("GFP", 525.0, modality=0x201, dPinholeDiameter=30.0)
    path = nd2(tmp_path / "a.nd2", ramp(1, 4, 6), "", [channel], dZoom=8.0, dRefractIndex1=1.0)
    assert microscope(path) == "confocal, NA 1.4, 494/525 nm, pinhole 0.995 AU, index 1.515"


@pytest.mark.parametrize(("name", "index"), [("Plan Apochromat 60x WI/C", 1.333), ("Plan Apo VC 20x DIC N2", 1)])
def test_an_index_left_at_1_yields_to_the_lenss_name(tmp_path, name, index):
    lens = {"wsObjectiveName": name, "dObjectiveNA": 0.8, "dRefractIndex1": 1.0}
    assert microscope(nd2(tmp_path / "a.nd2", ramp(1, 4, 6), "", [GREEN], **lens)).endswith(f"index {index}")


@pytest.mark.parametrize(
    ("mask", "text", "setting", "in_image_um"),
    [
        (0x401, "", {"dObjectiveToPinholeZoom": 1.0}, 50),
        (0x401, "", {"dObjectiveToPinholeZoom": 2.0, "pDeviceSetting": {"m_dZoomPosition": 1.0}}, 25),
        (0x401, "", {"pDeviceSetting": {"m_dZoomPosition": 2.0}}, 25),
        (0x201, "Camera Name: Nikon A1plus", None, 45.5),
        (0x201, "Camera Name: Nikon C2plus", None, 50),
    ],
)
def test_a_pinholes_zoom_and_shape(tmp_path, mask, text, setting, in_image_um):
    channel = nd2_channel("GFP", 510.0, modality=mask, dPinholeDiameter=50.0)
    path = nd2(tmp_path / "a.nd2", ramp(1, 4, 6), "", [channel], text, setting=setting, dZoom=1.5)
    assert open_stack(path).info.optics[0].pinhole_au == pytest.approx(in_image_um / 60 / (1.22 * 0.51 / 1.4), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "mask", "named", "modality"),
    [
        ("488 SIM", 0x1, "SIM", None),
        ("GFP", 0x4001, "SIM", None),
        ("GFP", 0x40000401, "SoRa", "spinning-disk"),
        ("GFP", 0x40401, "Live-SR", "spinning-disk"),
        ("GFP", 0x8001, "iSIM", "spinning-disk"),
        ("GFP", 0x41, "RCM", "confocal"),
        ("GFP", 0x81, "VCS", "confocal"),
    ],
)
def test_what_is_sharper_than_theory_is_named(tmp_path, name, mask, named, modality):
    path = nd2(tmp_path / "a.nd2", ramp(1, 4, 4), "", [nd2_channel(name, 510.0, modality=mask)], dCalibration=0.0325)
    (recorded,) = open_stack(path).info.optics
    assert f" {named} " in BEYOND_THEORY[recorded.acquisition_mode]
    assert psf.Optics().completed_from(recorded).modality == modality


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
