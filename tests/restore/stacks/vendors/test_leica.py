import numpy as np
import pytest
from numpy.testing import assert_array_equal

import psf
from restore.stacks import find_inputs, open_stack
from restore.stacks.colors import channels_in_use
from tests.restore.stacks.samples import everything, ramp, read, save
from tests.restore.stacks.vendors.writers import elements, leica_image, leica_scan, lif


def channels(tmp_path, count, settings):
    info = open_stack(lif(tmp_path / "a.lif", ("a", ramp(count, 4, 6), "CYX", settings))).info
    facts = ((each.excitation_um, each.emission_um, each.acquisition_mode) for each in info.optics)
    return [(name, *rest) for name, rest in zip(info.channel_names, facts, strict=True)], info.optics


@pytest.mark.parametrize("axes", ["MTZCYX", "TMCZYX", "MTYCZX", "MTZYXC"])
def test_any_stored_order_gives_the_same_stack_with_tiles_as_positions(tmp_path, axes):
    array = ramp(3, 2, 2, 4, 5, 7)
    stored = np.ascontiguousarray(array.transpose(["MTCZYX".index(axis) for axis in axes]))
    stack = open_stack(lif(tmp_path / "a.lif", ("a", stored, axes, "", -3e-7)))
    assert_array_equal(everything(stack), array, strict=True)
    assert_array_equal(stack.volume(1, 1, 2)[1:, 2:4, 3:], array[2, 1, 1, 1:, 2:4, 3:])
    assert (stack.info.voxel_um, stack.info.z_order, stack.info.frame_interval_s) == ((0.3, 0.2, 0.1), "deep-first", 2)


def test_images_of_one_name_are_all_there_and_the_default_is_one_that_can_be_restored(tmp_path):
    path = lif(tmp_path / "a.lif", ("a", ramp(30, 30), "ZX"), ("a", ramp(2, 4, 6), "ZYX"), ("a", ramp(4, 6), "YX"))
    found = find_inputs([path], split_projects=True)
    assert [(each.series, "XZ section" in each.unfit) for each in found] == [(1, True), (2, False), (3, False)]
    assert (read(path).shape, read(path, series=3).shape) == ((2, 4, 6), (4, 6))


def test_a_sweep_of_the_spectrum_gives_channels(tmp_path):
    array = ramp(3, 2, 4, 6)
    stack = open_stack(lif(tmp_path / "a.lif", ("a", array, "LZYX", leica_scan())))
    assert_array_equal(everything(stack)[0, 0], array)
    assert [each.emission_um for each in stack.info.optics] == [0.5, 0.51, 0.52]


def test_each_step_of_a_sequence_has_its_own_laser_and_pinhole(tmp_path):
    steps = leica_scan([2], [561], pinhole=2) + leica_scan([1, 100], [488])
    settings = leica_scan() + elements(LDM_Block_Sequential=elements(LDM_Block_Sequential_List=steps))
    found, optics = channels(tmp_path, 3, settings)
    confocal = "LaserScanningConfocalMicroscopy"
    assert found[:2] == [("PMT 2", 0.561, 0.615, confocal), ("FITC", 0.488, 0.52, confocal)]
    assert optics[2].transmitted
    # Leica's Airy unit is that of 580 nm.
    assert [psf.Optics().completed_from(each).pinhole_au for each in optics[:2]] == [1.886, 1.115]


def test_a_step_that_is_switched_off_is_no_channel(tmp_path):
    steps = leica_scan([1], [488], enabled=False) + leica_scan([2], [561])
    settings = leica_scan() + elements(LDM_Block_Sequential=elements(LDM_Block_Sequential_List=steps))
    assert channels(tmp_path, 1, settings)[0] == [("PMT 2", 0.561, 0.615, "LaserScanningConfocalMicroscopy")]


@pytest.mark.parametrize(
    ("system", "older", "size_au"), [("TCS SP8", "", 1.128), ("", "TCS SP5", 1.128), ("STELLARIS 8", "", 1)]
)
def test_a_square_pinhole_counts_as_the_circle_of_its_area(tmp_path, system, older, size_au):
    settings = leica_scan() + f'<ScannerSettingRecord Identifier="SystemType" Variant="{older}"/>'
    path = lif(tmp_path / "a.lif", ("a", ramp(4, 6), "YX", settings, 0, ["Green"], system))
    assert open_stack(path).info.optics[0].pinhole_au == pytest.approx(size_au, abs=1e-3)


def test_detectors_that_do_not_match_the_channels_give_no_wavelengths(tmp_path):
    optics = open_stack(lif(tmp_path / "a.lif", ("a", ramp(2, 4, 6), "CYX", leica_scan([1])))).info.optics
    assert [(each.numerical_aperture, each.immersion, each.emission_um) for each in optics] == [(1.4, "Oil", None)] * 2


def test_a_camera_and_the_older_list_of_settings(tmp_path):
    camera = """<ATLCameraSettingDefinition NumericalAperture="0.8" Immersion="DRY">
        <WideFieldChannelInfo UserDefName="a" ContrastingMethodName="FLUO" EmissionWavelength="527"/>
        <WideFieldChannelInfo UserDefName="b" ContrastingMethodName="TL-PH"/></ATLCameraSettingDefinition>"""
    assert channels(tmp_path, 2, camera)[0] == [("a", None, 0.527, "WideField"), ("b", None, None, "BrightField")]
    band = """<FilterSettingRecord ClassName="CSpectrophotometerUnit" ObjectName="SP Mirror Channel 2"
        Description="SP ({})" Variant="{}"/>"""
    records = f"""<ScannerSettingRecord Identifier="dblPinhole" Variant="9e-5"/>
        <FilterSettingRecord Attribute="Objective" Variant="HCX PL APO CS 63.0x1.20 WATER"/>
        <FilterSettingRecord ClassName="CDetectionUnit" ObjectName="PMT 1" Variant="Inactive"/>
        <FilterSettingRecord ClassName="CDetectionUnit" ObjectName="PMT 2" Variant="Active"/>
        {band.format("left", 500)}{band.format("right", 550)}"""
    (tmp_path / "older").mkdir()
    found, (optics,) = channels(tmp_path / "older", 1, records)
    assert found == [("PMT 2", None, 0.525, "LaserScanningConfocalMicroscopy")]
    assert (optics.numerical_aperture, optics.immersion) == (1.2, "Water")


def export(folder, name, array):
    """Two channels, painted green and red."""
    (folder / "MetaData").mkdir(exist_ok=True)
    (folder / "MetaData" / f"{name}.xml").write_text(leica_image(array, "CZYX", leica_scan([1, 2], [488, 561])))
    for channel, z in np.ndindex(array.shape[:2]):
        painted = array[channel, z, ..., None] * (np.arange(3) == 1 - channel)
        save(folder / f"{name}_z{z}_ch{channel:02}.tif", painted, photometric="rgb")


def test_an_export_has_its_calibration_and_one_colour_in_use_for_each_channel(tmp_path):
    export(tmp_path, "Project_Series1", array := ramp(2, 3, 4, 6, dtype="uint8"))
    stack = open_stack(tmp_path)
    in_use = channels_in_use(stack)
    assert_array_equal(everything(stack)[0, 0, in_use], array)
    assert stack.info.voxel_um == (0.3, 0.2, 0.1)
    assert [stack.info.optics[index].emission_um for index in in_use] == [0.52, 0.615]
    assert open_stack(tmp_path / "Project_Series1_z1_ch01.tif").info.optics[0].emission_um == 0.615


def test_an_export_of_several_images_is_a_project(tmp_path):
    for number in (1, 2):
        export(tmp_path, f"Series{number}", ramp(2, 1 + number, 4, 6, dtype="uint8"))
    assert [found.image for found in find_inputs([tmp_path], split_projects=True)] == ["Series1", "Series2"]
    assert open_stack(tmp_path, series=1).info.shape == (2, 4, 6)


@pytest.mark.parametrize(
    ("color", "in_use"),
    [((0, 1, 0), [1]), ((1, 1, 1), [0]), ((0, 1, 1), [1]), ((2, 1, 0), [0, 1, 2]), ((0, 0, 0), [0, 1, 2])],
)
def test_which_colours_are_in_use(tmp_path, color, in_use):
    array = np.zeros((3, 4, 6, 3), "u1")
    array[-1] = ramp(4, 6, 1, dtype="uint8") // 2 * np.uint8(color)
    assert channels_in_use(open_stack(save(tmp_path / "a.tif", array, photometric="rgb"))) == in_use
