import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from restore.errors import InputError
from restore.stacks import StackInfo, create_stack, find_inputs, open_stack
from restore.stacks.output import ome_zarr as zarr_output
from tests.restore.stacks.samples import everything, microscope, ramp, read, refusal, write

ARRAY = ramp(2, 5, 9, 11)
AXES = [{"name": "c", "type": "channel"}, *({"name": name, "type": "space", "unit": "nanometer"} for name in "zyx")]


def their_image(path, version=2):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    group.create_array("s0", data=ARRAY, chunks=(1, 2, 4, 4))
    pyramid = {
        "axes": AXES,
        "datasets": [{"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [1, 300, 50, 50]}]}],
        "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 2, 2]}],
    }
    attributes = {"multiscales": [pyramid], "omero": {"channels": [{"label": "a", "color": "FF0000"}, {"label": "b"}]}}
    group.attrs.update({"ome": attributes} if version == 3 else attributes)
    return path


@pytest.mark.parametrize("version", [2, 3])
def test_reading(tmp_path, version):
    stack = open_stack(their_image(tmp_path / "cell.ome.zarr", version))
    info = stack.info
    assert info.voxel_um == (0.3, 0.1, 0.1)
    assert (info.channel_names, info.channel_colors) == (("a", "b"), ((255, 0, 0), None))
    for region in (np.s_[:, :, :], np.s_[1:4, 3:7, 5:], np.s_[::-2, ::3, :], np.s_[2]):
        assert_array_equal(stack.volume(1)[region], ARRAY[1][region], strict=True)
    assert [found.name for found in find_inputs([tmp_path])] == ["cell"]


def test_a_bare_array_needs_its_axes(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=ARRAY)
    assert "--axes" in refusal(tmp_path / "a.zarr")
    assert_array_equal(read(tmp_path / "a.zarr", axes="CZYX"), ARRAY)


def test_a_region_touches_only_its_own_chunks(tmp_path):
    path = their_image(tmp_path / "a.zarr")
    (path / "s0" / "0.2.2.2").write_bytes(b"spoilt")
    volume = open_stack(path).volume()
    assert_array_equal(volume[:4, :, :], ARRAY[0, :4])
    with pytest.raises(InputError, match="damaged chunk"):
        volume[...]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shape": [2, 5, 9, 10**9]}, "limit"),
        ({"shape": [2, 10**9, 9, 11]}, "limit"),
        ({"chunks": [1, 10**4, 10**4, 10**4]}, "limit"),
        ({"filters": [{"id": "pickle"}]}, "pickles"),
        ({"dtype": "nonsense"}, "damaged"),
    ],
)
def test_a_lying_header(tmp_path, change, cause):
    header = their_image(tmp_path / "a.zarr") / "s0" / ".zarray"
    header.write_text(json.dumps(json.loads(header.read_text()) | change))
    assert cause in refusal(tmp_path / "a.zarr")


def test_the_output_as_another_reader_sees_it(tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_output, "_CHUNK", (3, 5, 4))
    info = StackInfo(shape=(5, 9, 11), channels=2, voxel_um=(None, 0.1, 0.2), channel_names=("α <488>", ""))
    with create_stack(tmp_path / "out.zarr", info, provenance={"strength": 2}) as writer:
        for channel, x in [(1, 6), (0, 0), (1, 0), (0, 6)]:
            writer.write(ARRAY[channel, :, :, x : x + 6], channel, corner=(0, 0, x))
    group = zarr.open_group(tmp_path / "out.zarr", mode="r")
    assert_array_equal(group["0"][0], ARRAY.astype(np.float32), strict=True)
    (pyramid,) = group.attrs["multiscales"]
    assert [axis.get("unit") for axis in pyramid["axes"]] == [None, None, None, "micrometer", "micrometer"]
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [1, 1, 1, 0.1, 0.2]
    assert group.attrs["omero"]["channels"][0]["label"] == "α <488>"
    assert group.attrs["mmrestore"]["run"] == {"strength": 2}


def test_positions_are_listed_in_an_ome_group(tmp_path):
    path = write(tmp_path / "out.zarr", ARRAY, StackInfo(shape=(5, 9, 11), positions=2, position_names=("a<", "b")))
    assert zarr.open_group(path, mode="r")["OME"].attrs["series"] == ["0", "1"]
    images = ElementTree.parse(path / "OME" / "METADATA.ome.xml").findall("{*}Image")
    assert [image.get("Name") for image in images] == ["a<", "b"]
    assert None not in [image.find("{*}Pixels/{*}MetadataOnly") for image in images]


@pytest.mark.parametrize("output", ["physical", {"name": "physical"}])
@pytest.mark.parametrize("in_sequence", [False, True])
def test_version_0_6_keeps_its_voxel_size(tmp_path, output, in_sequence):
    group = zarr.open_group(their_image(tmp_path / "a.zarr", 3))
    step = {"type": "scale", "scale": [1, 300, 50, 50]}
    if in_sequence:
        step = {"type": "sequence", "transformations": [step, {"type": "translation", "translation": [0, 0, 5, 5]}]}
    pyramid = {
        "coordinateSystems": [
            {"name": "physical", "axes": AXES},
            {"name": "atlas", "axes": [{"name": n} for n in "ijkl"]},
        ],
        "datasets": [{"path": "s0", "coordinateTransformations": [step | {"input": "s0", "output": output}]}],
        "coordinateTransformations": [{"type": "scale", "scale": [1, 9, 9, 9], "input": "physical", "output": "atlas"}],
    }
    group.attrs["ome"] = {"version": "0.6", "multiscales": [pyramid]}
    info = open_stack(tmp_path / "a.zarr").info
    assert (info.channels, info.voxel_um) == (2, (0.3, 0.05, 0.05))


def test_only_our_own_image_is_overwritten(tmp_path):
    info = StackInfo(shape=(5, 9, 11), positions=2)
    path = write(write(tmp_path / "out.zarr", 0 * ARRAY, info), ARRAY, info, overwrite=True)
    assert_array_equal(everything(open_stack(path))[:, 0, 0], ARRAY)
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(InputError, match="is an input"):
        write(path, ARRAY, info, overwrite=True, inputs=[path / "1"])
    (tmp_path / "thesis.zarr" / "chapter").mkdir(parents=True)
    for other in (tmp_path / "thesis.zarr", their_image(tmp_path / "raw.zarr")):
        with pytest.raises(InputError, match="raw data"):
            write(other, ARRAY, info, overwrite=True)


def test_nested_chunks_that_the_header_does_not_announce(tmp_path):
    nested = {"name": "v2", "separator": "/"}
    zarr.create_array(tmp_path / "a.zarr", data=ARRAY, chunks=(1, 2, 4, 4), zarr_format=2, chunk_key_encoding=nested)
    header = tmp_path / "a.zarr" / ".zarray"
    header.write_text(json.dumps({k: v for k, v in json.loads(header.read_text()).items() if "separator" not in k}))
    assert_array_equal(read(tmp_path / "a.zarr", axes="CZYX"), ARRAY)


def test_the_time_axis_may_have_any_name(tmp_path):
    group = zarr.open_group(their_image(tmp_path / "a.zarr"))
    (pyramid,) = group.attrs["multiscales"]
    pyramid["axes"][0] = {"name": "frame", "type": "time", "unit": "minute"}
    group.attrs["multiscales"] = [pyramid]
    info = open_stack(tmp_path / "a.zarr").info
    assert (info.times, info.frame_interval_s) == (2, 60)


def collection(path, names, version=2, listed=True):
    """Its OME-XML gives the first image emissions of 500 nm, and the second of 600."""
    root = zarr.open_group(path, mode="w", zarr_format=version)
    for group, attributes in [(root, {"bioformats2raw.layout": 3}), (root.create_group("OME"), {"series": names})]:
        if listed or group is root:
            group.attrs.update({"ome": attributes} if version == 3 else attributes)
    images = ""
    for number, name in enumerate(names):
        their_image(path / name, version)
        channels = 2 * f'<Channel EmissionWavelength="{500 + 100 * number}" AcquisitionMode="WideField"/>'
        images += f'<Image Name="place {number}"><Pixels PhysicalSizeZ="9">{channels}</Pixels></Image>'
    lens = '<Instrument><Objective LensNA="0.8" Immersion="Water"/></Instrument>'
    (path / "OME" / "METADATA.ome.xml").write_text(f"<OME>{lens}{images}</OME>")
    return path


@pytest.mark.parametrize(
    ("names", "options"), [(["b", "a/x"], {}), (["1", "0"], {"version": 3}), (["0", "1"], {"listed": False})]
)
def test_a_collections_images_have_the_optics_of_its_ome_xml(tmp_path, names, options):
    path = collection(tmp_path / "a.zarr", names, **options)
    info = open_stack(path).info
    assert (info.position_names, info.voxel_um) == (("place 0", "place 1"), (0.3, 0.1, 0.1))
    assert microscope(path) == "widefield, NA 0.8, 500 nm, index 1.333"
    assert open_stack(path, series=2).info.optics[0].emission_um == 0.6
    assert open_stack(path / names[1]).info.optics[0].emission_um == 0.6


def test_a_collection_can_do_without_its_ome_xml_but_not_without_an_image(tmp_path):
    path = collection(tmp_path / "a.zarr", ["a", "b"])
    (path / "OME" / "METADATA.ome.xml").write_text("<OME><Ima")
    info = open_stack(path).info
    assert (info.positions, info.optics) == (2, ())
    assert "METADATA.ome.xml is damaged" in info.notes[0]
    shutil.rmtree(path / "b")
    assert "lacks its image b" in refusal(path)


@pytest.mark.parametrize("scale", [[300, 50, 50], [1, 1, 300, 50, 50], [1, None, 50, 50]])
def test_a_scale_that_does_not_fit_the_axes_leaves_the_voxel_size_to_the_user(tmp_path, scale):
    group = zarr.open_group(path := their_image(tmp_path / "a.zarr"))
    (pyramid,) = group.attrs["multiscales"]
    pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] = scale
    group.attrs["multiscales"] = [pyramid]
    stack = open_stack(path)
    assert "one number for each of its 4 axes" in stack.info.notes[0]
    with pytest.raises(InputError, match="--voxel-size Z,Y,X"):
        stack.require_voxel_um()
    assert open_stack(path, voxel_um=(3, 2, 1)).require_voxel_um() == (3, 2, 1)


def test_axes_that_do_not_fit_the_array_are_refused_with_a_cure(tmp_path):
    group = zarr.open_group(path := their_image(tmp_path / "a.zarr"))
    group.attrs["multiscales"] = [group.attrs["multiscales"][0] | {"axes": AXES[1:]}]
    assert "names 3 axes for an array of 4" in refusal(path)
    assert_array_equal(read(path / "s0", axes="CZYX"), ARRAY)
