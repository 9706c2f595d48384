import re
import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from restore.stacks import RecordedOptics, find_inputs, open_stack
from restore.stacks.skew import Skew
from tests.restore.stacks.samples import everything, ramp, read, refusal
from tests.restore.stacks.vendors.writers import CZI_CODECS, czi, czi_blocks, czi_xml, elements


def test_axes_calibration_and_the_optics_of_the_objective_that_detects(tmp_path):
    array = ramp(3, 2, 2, 5, 7)
    laser = elements(LightSourcesSettings=elements(A=elements(Wavelength=488), B=elements(Wavelength=561)))
    green = elements(EmissionWavelength=517, ExcitationWavelength=493, PinholeSizeAiry=1.2, Color="#FF00FF33") + laser
    steps = "<Z><Positions><List><Offsets>0 -0.3 -0.6</Offsets></List></Positions></Z>"
    steps += "<T><Positions><Interval><Increment>4</Increment></Interval></Positions></T>"
    xml = czi_xml(("a &lt; b", green), ("T PMT-T1", laser), dimensions=steps)
    stack = open_stack(czi(tmp_path / "a.czi", czi_blocks(array, "ZTC")[::-1], xml))
    info = stack.info
    assert_array_equal(everything(stack)[0], array.transpose(1, 2, 0, 3, 4), strict=True)
    assert (info.voxel_um, info.z_order, info.frame_interval_s) == ((0.3, 0.1, 0.1), "deep-first", 4)
    assert (info.channel_names, info.channel_colors) == (("a < b", "T PMT-T1"), ((0, 255, 51), None))
    lens = {"numerical_aperture": 1.1, "immersion": "Water", "refractive_index": 1.33}
    assert info.optics[0] == RecordedOptics(**lens, emission_um=0.517, excitation_um=0.488, pinhole_au=1.2)
    assert info.optics[1].transmitted


def test_like_scenes_are_positions_even_where_they_overlap(tmp_path):
    array = ramp(2, 3, 5, 7)
    blocks = czi_blocks(array[0], "Z", S=0) + czi_blocks(array[1], "Z", left=2, S=1)
    names = '<S><Scenes><Scene Index="1" Name="B2"/></Scenes></S>'
    path = czi(tmp_path / "a.czi", blocks, czi_xml(dimensions=names))
    assert_array_equal(read(path), array)
    assert_array_equal(read(path, series=2), array[1])
    assert open_stack(path).info.position_names == ("scene 1", "B2")
    assert len(find_inputs([path], split_projects=True)) == 1


def test_tiles_are_laid_out_without_their_pyramid_and_unlike_scenes_are_images_of_their_own(tmp_path):
    one, two = ramp(2, 4, 6)
    blocks = [({"S": 0, "M": 0}, -3, 10, one), ({"S": 0, "M": 1}, 2, 12, two), ({"S": 1, "M": 0}, 50, 0, one)]
    path = czi(tmp_path / "a.czi", [*blocks, ({"S": 0, "zoom": 2}, -3, 10, np.full((4, 8), 9, "u2"))])
    mosaic = np.zeros((6, 11), "u2")
    mosaic[:4, :6], mosaic[2:, 5:] = one, two
    assert_array_equal(read(path), mosaic)
    assert_array_equal(open_stack(path).volume()[0, 1:5, 4:9], mosaic[1:5, 4:9])
    assert [found.series for found in find_inputs([path], split_projects=True)] == [1, 2]


def test_a_subset_that_keeps_its_numbers_and_a_channel_of_another_type_at_one_depth(tmp_path):
    deep, flat = ramp(3, 4, 5), ramp(4, 5, dtype="uint8")
    blocks = [({"C": 1, "Z": 4 + z, "T": 7}, 0, 0, plane) for z, plane in enumerate(deep)]
    xml = czi_xml(("gone", ""), ("kept", ""), ("flat", ""))
    stack = open_stack(czi(tmp_path / "a.czi", [*blocks, ({"C": 2, "Z": 5, "T": 7}, 0, 0, flat)], xml))
    assert_array_equal(everything(stack)[0, 0], [deep, [0 * flat, flat, 0 * flat]])
    assert stack.info.channel_names == ("kept", "flat")
    assert "2 of its 6 planes were never recorded" in stack.info.notes[0]


def test_colours_come_with_red_first(tmp_path):
    blue_first = ramp(4, 5, 3, dtype="uint8")
    stack = open_stack(czi(tmp_path / "a.czi", [({"C": 0}, 0, 0, blue_first)]))
    assert_array_equal(everything(stack).squeeze(), np.moveaxis(blue_first, -1, 0)[::-1])
    assert stack.info.rgb


@pytest.mark.parametrize(
    ("entry", "field", "cause"), [(-1, 28, "damaged"), (0, 28, "damaged"), (0, 14, "several files")]
)
def test_a_count_that_would_crash_the_library_is_refused_and_so_is_a_split_file(tmp_path, entry, field, cause):
    path = czi(tmp_path / "a.czi", czi_blocks(np.zeros((2, 4, 5), "u2"), "Z"))
    content = bytearray(path.read_bytes())
    content[[match.start() for match in re.finditer(b"DV", content)][entry] + field + 2] = 1
    path.write_bytes(content)
    assert cause in refusal(path)


@pytest.mark.parametrize(
    ("axes", "height", "channel", "dimensions", "name"),
    [
        ("H", 4, elements(ChannelType="AiryScanRawSr"), "", "raw Airyscan"),
        ("H", 4, elements(AcquisitionMode="StructuredIllumination"), "", "SIM"),
        ("T", 1, "", "", "line scan"),
        ("T", 4, elements(ChannelType="Heightmap"), "", "map of heights"),
        ("Z", 4, "", "<Z><ZAxisShear>Skew45</ZAxisShear></Z>", "--skew-angle"),
    ],
)
def test_what_cannot_be_restored_is_named(tmp_path, axes, height, channel, dimensions, name):
    xml = czi_xml(("", channel), dimensions=dimensions)
    assert name in open_stack(czi(tmp_path / "a.czi", czi_blocks(ramp(3, height, 5), axes), xml)).info.unfit


@pytest.mark.parametrize(("shear", "skew"), [("Skew60", Skew(30, "y")), ("Shift60", None), ("None", None)])
def test_a_lattices_raw_scan_is_skewed_and_what_zen_has_shifted_is_not(tmp_path, shear, skew):
    xml = czi_xml(("", ""), dimensions=f"<Z><ZAxisShear>{shear}</ZAxisShear></Z>")
    info = open_stack(czi(tmp_path / "a.czi", czi_blocks(ramp(3, 4, 5), "Z"), xml)).info
    assert (info.skew, info.unfit) == (skew, "")


def optics_of(tmp_path, **texts):
    path = czi(tmp_path / "a.czi", czi_blocks(ramp(2, 4, 5), "Z"), czi_xml(("a", elements(**texts))))
    return open_stack(path).info.optics[0]


@pytest.mark.parametrize(
    ("kind", "mode", "pinhole_au"),
    [
        ("SimHR", "StructuredIllumination", 5),
        ("SimWidefield", "WideField", 5),
        ("PalHR", "PALM", 5),
        ("AiryScanSr", "Airyscan", None),
        ("AiryScanMb", "Airyscan", None),
        ("AiryScanVp", "LaserScanningConfocalMicroscopy", None),
        ("OnlineUnmixing", "SpectralImaging", 5),
    ],
)
def test_a_channels_type_overrules_its_mode(tmp_path, kind, mode, pinhole_au):
    optics = optics_of(tmp_path, ChannelType=kind, AcquisitionMode="SpectralImaging", PinholeSizeAiry=5)
    assert (optics.acquisition_mode, optics.pinhole_au) == (mode, pinhole_au)


NOTCHES = elements(Ranges="404-406,487-489,560-562,641-643")


@pytest.mark.parametrize(
    ("detection", "laser", "stated", "emission_um"),
    [
        (elements(Ranges="420-480, 495-550,570-620"), 488, "", 0.5225),
        (elements(Ranges="420-480,495-550,570-620"), 561, "", 0.595),
        (elements(Ranges="420-480,495-550"), "", "", None),
        (elements(Ranges="525"), 488, "", 0.525),
        (elements(SinglePeak=525), 488, "", 0.525),
        (NOTCHES, 488, 561, 0.524),
        (NOTCHES, 640, 642, 0.678),
        (NOTCHES, 488, 509, 0.509),
    ],
)
def test_the_emission_behind_several_bands_or_notches(tmp_path, detection, laser, stated, emission_um):
    optics = optics_of(tmp_path, DetectionWavelength=detection, ExcitationWavelength=laser, EmissionWavelength=stated)
    assert optics.emission_um == emission_um


@pytest.mark.parametrize("side", [4, 40, 200])
@pytest.mark.parametrize("compression", CZI_CODECS)
def test_planes_that_the_file_cannot_hold_are_refused(tmp_path, compression, side):
    array = ramp(2, side, side + 1)
    path = czi(tmp_path / "a.czi", czi_blocks(array, "Z"), compression=compression)
    assert_array_equal(read(path), array)
    content = bytearray(path.read_bytes())
    for entry in [match.start() for match in re.finditer(b"DV\1\0\0\0", content)]:
        for dimension in (entry + 32, entry + 52):
            struct.pack_into("<ifi", content, dimension + 8, 2 * side, 0, 2 * side)
    path = tmp_path / "b.czi"
    path.write_bytes(content)
    assert "more pixels than the file can hold" in refusal(path)


@pytest.mark.parametrize(("place", "corner"), [({"Z": 0, "M": 1}, 20000), ({"Z": 20000, "M": 0}, 0)])
def test_a_stray_coordinate_does_not_make_a_vast_image_of_zeros(tmp_path, place, corner):
    blocks = [({"Z": 0, "M": 0}, 0, 0, ramp(4, 5)), (place, corner, corner, ramp(4, 5))]
    assert "nearly all of it is empty" in open_stack(czi(tmp_path / "a.czi", blocks)).info.unfit
