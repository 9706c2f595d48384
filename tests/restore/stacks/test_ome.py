import itertools
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xmlschema
from numpy.testing import assert_array_equal

from restore.stacks import RecordedOptics, StackInfo, find_inputs, open_stack
from tests.restore.stacks.samples import cut, everything, ramp, read, refusal, save, write

PLANES = ramp(3, 5, 6)


def image(inner="<TiffData/>", before="", **attributes):
    attributes = {"DimensionOrder": "XYZCT", "SizeX": 6, "SizeY": 5, "SizeZ": 3, "SizeC": 1, "SizeT": 1} | attributes
    listed = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    return f'<Image>{before}<Pixels Type="uint16" {listed}>{inner}</Pixels></Image>'


def document(body, uuid="urn:uuid:0"):
    namespace = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{namespace}" UUID="{uuid}">{body}</OME>'


def save_ome(path, body, array=PLANES, uuid="urn:uuid:0"):
    return save(path, array, description=document(body, uuid).encode(), metadata=None, ome=False)


def link(name, number, **attributes):
    listed = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    return f'<TiffData {listed}><UUID FileName="{name}">urn:uuid:{number}</UUID></TiffData>'


@pytest.mark.parametrize("order", ["".join(order) for order in itertools.permutations("TCZ")])
def test_all_six_plane_orders(tmp_path, order):
    array = ramp(2, 3, 4, 5, 6)
    stored = array.transpose(*("TCZ".index(axis) for axis in order), 3, 4)
    assert_array_equal(read(save(tmp_path / "a.ome.tif", stored, metadata={"axes": order + "YX"})), array)


def test_planes_in_an_order_of_their_own(tmp_path):
    entries = "".join(f'<TiffData FirstZ="{z}" IFD="{page}"/>' for z, page in enumerate([2, 0, 1]))
    assert_array_equal(read(save_ome(tmp_path / "a.tif", image(entries))), PLANES[[2, 0, 1]])


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({}, (None, None, None)),
        ({"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2}, (None, 0.2, 0.1)),
        (
            {"PhysicalSizeZ": 250, "PhysicalSizeZUnit": "nm", "PhysicalSizeX": 1, "PhysicalSizeXUnit": "µm"},
            (0.25, None, 1),
        ),
        ({"PhysicalSizeZ": 3e-6, "PhysicalSizeZUnit": "dm"}, (0.3, None, None)),
        ({"PhysicalSizeZ": 1, "PhysicalSizeZUnit": "pixel", "PhysicalSizeY": 0}, (None, None, None)),
    ],
)
def test_each_size_is_optional_and_has_its_unit(tmp_path, attributes, expected):
    assert open_stack(save_ome(tmp_path / "a.tif", image(**attributes))).info.voxel_um == expected


@pytest.mark.parametrize(
    ("channel", "is_transmitted"),
    [
        ('Name="T PMT-T2" EmissionWavelength="520"', True),
        ('IlluminationType="Transmitted" ExcitationWavelength="488"', True),
        ('ContrastMethod="Darkfield"', True),
        ('Name="DIC"', True),
        ('Name="PH" EmissionWavelength="520"', False),
        ('Name="Left PMT" IlluminationType="Epifluorescence" ContrastMethod="Fluorescence"', False),
    ],
)
def test_transmitted_light(tmp_path, channel, is_transmitted):
    path = save_ome(tmp_path / "a.tif", image(f"<Channel {channel}/><TiffData/>"))
    assert open_stack(path).info.channel_optics(0).transmitted == is_transmitted


def test_the_z_step_from_the_planes_positions(tmp_path):
    planes = "".join(
        f'<Plane TheZ="{z}" TheC="0" TheT="0" PositionZ="{-300 * z}" PositionZUnit="nm"/>' for z in range(3)
    )
    assert open_stack(save_ome(tmp_path / "a.tif", image("<TiffData/>" + planes))).info.voxel_um[0] == 0.3


def test_the_optics_of_the_objective_that_was_used(tmp_path):
    instrument = (
        '<Instrument><Objective ID="a" LensNA="0.3"/><Objective ID="b" LensNA="1.4" Immersion="Oil"/></Instrument>'
    )
    channel = (
        '<Channel Name="R & D\x01" EmissionWavelength="520" ExcitationWavelength="0.488" ExcitationWavelengthUnit="µm" '
        'PinholeSize="60" AcquisitionMode="SpinningDiskConfocal" Color="16711935"/>'
    )
    body = instrument + image(channel + "<TiffData/>", before='<ObjectiveSettings ID="b" RefractiveIndex="1.518"/>')
    info = open_stack(save_ome(tmp_path / "a.tif", body)).info
    assert (info.channel_names, info.channel_colors) == (("R & D",), ((0, 255, 0),))
    assert info.channel_optics(0) == RecordedOptics(
        numerical_aperture=1.4,
        immersion="Oil",
        refractive_index=1.518,
        emission_um=0.52,
        excitation_um=0.488,
        acquisition_mode="SpinningDiskConfocal",
        pinhole_um=60,
    )


def test_like_images_are_positions_and_others_are_offered(tmp_path, caplog):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as writer:
        for array in (ramp(2, 4, 4), PLANES, PLANES + 1):
            writer.write(array, photometric="minisblack", metadata={"axes": "ZYX"})
    assert_array_equal(everything(open_stack(tmp_path / "a.ome.tif"))[:, 0, 0], [PLANES, PLANES + 1])
    assert "--series: 1 (2×4×4)" in caplog.text
    assert_array_equal(read(tmp_path / "a.ome.tif", series=1), ramp(2, 4, 4))


@pytest.mark.parametrize("holder", ["each file", "z0.ome.tif", "set.companion.ome"])
def test_a_set_of_files(tmp_path, holder):
    body = image("".join(link(f"z{z}.ome.tif", z, FirstZ=z, IFD=0) for z in range(3)))
    (tmp_path / "set.companion.ome").write_text(document(body, "urn:uuid:9"))
    paths = [tmp_path / f"z{z}.ome.tif" for z in range(3)]
    for z, path in enumerate(paths):
        own = body if holder in ("each file", path.name) else f'<BinaryOnly MetadataFile="{holder}"/>'
        save_ome(path, own, PLANES[z], f"urn:uuid:{z}")
    for path in (*paths, tmp_path):
        assert_array_equal(read(path), PLANES)
    (found,) = find_inputs([*paths, tmp_path])
    assert set(found.files) == {*paths, *([tmp_path / holder] if "companion" in holder else [])}
    paths[1].unlink()
    for path in (paths[2], tmp_path):
        assert "z1.ome.tif" in refusal(path) or "number 1" in refusal(path)
        assert refusal(path).endswith("--axes Z2YX")
    assert_array_equal(read(paths[2], axes="Z2YX"), PLANES[[0, 2]])


def test_a_part_without_the_file_that_describes_it(tmp_path):
    path = save_ome(tmp_path / "a.ome.tif", '<BinaryOnly MetadataFile="first.ome.tif"/>')
    assert "first.ome.tif, which is missing" in refusal(path)
    assert_array_equal(read(path, axes="ZYX"), PLANES)


def test_unlike_images_in_a_set_are_separate_inputs(tmp_path):
    body = image(link("a.ome.tif", 1)) + image(link("b.ome.tif", 2), SizeZ=2)
    save_ome(tmp_path / "a.ome.tif", body, PLANES, "urn:uuid:1")
    save_ome(tmp_path / "b.ome.tif", body, PLANES[1:], "urn:uuid:2")
    assert [open_stack(found.path).info.shape[0] for found in find_inputs([tmp_path])] == [3, 2]


def test_a_renamed_file_reads_its_own_planes(tmp_path):
    save(tmp_path / "old.ome.tif", PLANES + 1)
    assert_array_equal(read(save_ome(tmp_path / "new.ome.tif", image(link("old.ome.tif", 7)))), PLANES)


def test_parts_are_sought_only_beside_the_file(tmp_path):
    (tmp_path / "set").mkdir()
    save(tmp_path / "other.tif", PLANES)
    body = image(link("a.tif", 0, IFD=0) + link("../other.tif", 1, FirstZ=1, IFD=1, PlaneCount=2))
    assert "missing other.tif" in refusal(save_ome(tmp_path / "set" / "a.tif", body, PLANES[0]))


def test_a_cut_that_takes_only_the_metadata_is_noticed(tmp_path):
    path = save(tmp_path / "a.ome.tif", ramp(3, 2, 40, 40), metadata={"axes": "ZCYX"})
    assert "truncated" in refusal(cut(path, 0.995))


@pytest.mark.slow
def test_the_output_validates_and_keeps_everything(tmp_path):
    objective = {"numerical_aperture": 1.2, "magnification": 60, "immersion": "Water", "refractive_index": 1.33}
    info = StackInfo(
        shape=(3, 5, 6),
        positions=2,
        times=2,
        channels=2,
        voxel_um=(0.3, 0.1, 0.1),
        frame_interval_s=2,
        channel_names=("α-tubulin <488>", '"a" & b'),
        channel_colors=((255, 0, 255), None),
        optics=(
            RecordedOptics(emission_um=0.52, acquisition_mode="WideField", **objective),
            RecordedOptics(pinhole_um=50, **objective),
        ),
        position_names=("left", "right"),
    )
    array = ramp(*info.full_shape, dtype="float32")
    path = write(tmp_path / "out.OME.TIFF", array, info, provenance={"psf": "<a>.json"})
    assert open_stack(path).info == info
    with tifffile.TiffFile(path) as file:
        assert_array_equal([series.asarray() for series in file.series], array.swapaxes(2, 3))
        xml = file.ome_metadata
    assert 'PhysicalSizeZUnit="µm"' in xml
    assert '"psf": "&lt;a&gt;.json"' in xml
    schema_path = Path(find_spec("ome_types").origin).with_name("ome-2016-06.xsd")
    schema = xmlschema.XMLSchema(schema_path, allow="local")
    schema.validate(xml)
    bare = StackInfo(
        shape=(1, 5, 6), channel_names=("\x00\x1b",), optics=(RecordedOptics(acquisition_mode="homemade"),)
    )
    schema.validate(tifffile.tiffcomment(write(tmp_path / "bare.ome.tif", PLANES[0], bare, dtype="uint16")))


def test_positions_keep_their_axis_under_any_name(tmp_path):
    array = np.stack([PLANES, PLANES + 1])
    stack = open_stack(write(tmp_path / "out.tif", array, StackInfo(shape=(3, 5, 6), positions=2)))
    assert stack.info.format == "OME-TIFF"
    assert_array_equal(everything(stack)[:, 0, 0], array)


def test_parts_of_one_name_in_folders_of_their_own(tmp_path):
    body = image("".join(link(f"{'part/' * z}a.ome.tif", z, FirstZ=z, IFD=0) for z in range(3)))
    paths = [tmp_path / f"{'part/' * z}a.ome.tif" for z in range(3)]
    for z, path in enumerate(paths):
        path.parent.mkdir(exist_ok=True)
        save_ome(path, body, PLANES[z], f"urn:uuid:{z}")
    assert_array_equal(read(paths[0]), PLANES)
    paths[2].unlink()
    assert "missing" in refusal(paths[0])


def test_parts_known_by_their_uuid_alone_are_not_taken_for_this_file(tmp_path):
    links = "".join(f'<TiffData FirstZ="{z}" IFD="0"><UUID>urn:uuid:{z}</UUID></TiffData>' for z in range(3))
    assert "missing" in refusal(save_ome(tmp_path / "a.ome.tif", image(links), PLANES[0]))


def test_parts_that_all_carry_the_first_ones_uuid(tmp_path):
    body = image("".join(link(f"z{z}.ome.tif", z, FirstZ=z, IFD=0) for z in range(3)))
    paths = [save_ome(tmp_path / f"z{z}.ome.tif", body, PLANES[z], "urn:uuid:0") for z in range(3)]
    assert_array_equal(read(paths[2]), PLANES)


@pytest.mark.parametrize(("step", "order"), [(-0.3, "deep-first"), (0.3, None), (-0.001, None)])
def test_the_focus_positions_give_the_direction_unless_they_hardly_move(tmp_path, step, order):
    planes = {"PositionZ": [100 + step * z for z in range(4)]}
    path = save(tmp_path / "a.ome.tif", ramp(4, 5, 6), metadata={"axes": "ZYX", "PhysicalSizeZ": 0.3, "Plane": planes})
    assert open_stack(path).info.z_order == order
