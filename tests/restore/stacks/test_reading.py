import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from restore.errors import InputError
from restore.stacks import open_stack, read_array
from tests.restore.stacks.samples import cut, ramp, read, refusal, save, save_imagej

STORAGE = {
    "plain": {},
    "strips": {"rowsperstrip": 5},
    "packbits": {"compression": "packbits"},
    "lzw": {"compression": "lzw", "predictor": True, "rowsperstrip": 4},
    "deflate": {"compression": "zlib"},
    "zstd": {"compression": "zstd"},
    "jpeg2000": {"compression": "jpeg2000", "compressionargs": {"reversible": True}},
    "bigtiff": {"bigtiff": True},
    "tiled": {"tile": (16, 16)},
    "tiled deflate": {"tile": (16, 32), "compression": "zlib"},
    "tiled in depth": {"tile": (4, 16, 16), "volumetric": True},
    "big-endian": {"byteorder": ">"},
    "big-endian lzw": {"byteorder": ">", "compression": "lzw", "predictor": True},
    "one directory": {"truncate": True},
    "no description": {"metadata": None},
}


@pytest.mark.parametrize("storage", STORAGE)
def test_any_storage_gives_the_same_regions(tmp_path, storage):
    array = ramp(13, 37, 41)
    volume = open_stack(save(tmp_path / "stack.tif", array, **STORAGE[storage])).volume()
    assert (volume.shape, volume.dtype) == (array.shape, array.dtype)
    for region in (np.s_[:, :, :], np.s_[3:9, 15:33, 31:], np.s_[::5, 30:2:-3, ::7], np.s_[4], np.s_[2:2, :, 1:99]):
        assert_array_equal(volume[region], array[region], strict=True)


@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16", "uint32", "int32", "float16", "float32", "float64"])
@pytest.mark.parametrize("options", [{}, {"compression": "zlib", "predictor": True}])
def test_any_sample_type(tmp_path, dtype, options):
    array = ramp(2, 5, 6, dtype=dtype)
    assert_array_equal(read(save(tmp_path / "stack.tif", array, **options)), array, strict=True)


def test_one_bit_samples_are_numbers(tmp_path):
    array = ramp(2, 5, 11) % 3 == 0
    assert_array_equal(read(save(tmp_path / "mask.tif", array)), array.astype(np.uint8), strict=True)


def test_a_palette_is_read_as_intensities(tmp_path):
    array, palette = ramp(2, 5, 6, dtype="uint8"), ramp(3, 256)
    assert_array_equal(read(save(tmp_path / "stack.tif", array, photometric="palette", colormap=palette)), array)


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"compression": "lzw"}, {"ome": True}, {"imagej": True}])
def test_rgb_is_three_channels(tmp_path, options):
    array = ramp(2, 5, 6, 3, dtype="uint8")
    named = {"metadata": {"axes": "ZYXS"}} if {"ome", "imagej"} & set(options) else {}
    path = save(tmp_path / "stack.tif", array, photometric="rgb", **options, **named)
    assert open_stack(path).info.full_shape == (1, 1, 3, 2, 5, 6)
    assert_array_equal(read(path), np.moveaxis(array, -1, 0))


@pytest.mark.parametrize("planes", [1, 2, 3, 4])
def test_few_planes_are_not_colours(tmp_path, planes):
    assert open_stack(save(tmp_path / "a.tif", ramp(planes, 5, 6))).info.full_shape == (1, 1, 1, planes, 5, 6)


def test_three_planes_that_tifffile_stored_as_rgb_are_planes(tmp_path):
    path = save(tmp_path / "stack.tif", ramp(3, 5, 6), photometric="rgb", planarconfig="separate")
    assert_array_equal(open_stack(path).volume()[...], ramp(3, 5, 6))


def test_a_region_touches_only_its_own_tiles(tmp_path):
    array = ramp(2, 32, 32)
    path = save(tmp_path / "stack.tif", array, tile=(16, 16), compression="zlib")
    with tifffile.TiffFile(path) as file:
        last_tile = file.pages[1].dataoffsets[-1]
    with path.open("rb+") as file:
        file.seek(last_tile)
        file.write(b"spoilt")
    volume = open_stack(path).volume()
    assert_array_equal(volume[:, :16, :], array[:, :16])
    with pytest.raises(InputError, match=r"damaged .* plane 2"):
        volume[:, 16:, :]


def test_threads_may_share_a_volume(tmp_path):
    array = ramp(16, 20, 20)
    volume = open_stack(save(tmp_path / "stack.tif", array, compression="lzw")).volume()
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(volume.__getitem__, range(16))), array)


def test_thumbnails_are_passed_over_and_other_images_are_named(tmp_path):
    path = tmp_path / "mixed.tif"
    save(path, ramp(4, 4), metadata=None, subfiletype=1)
    save(path, ramp(6, 6), metadata=None, append=True)
    save(path, ramp(3, 8, 8), metadata=None, append=True)
    assert "--series: 1 (1×6×6)" in open_stack(path).info.notes[0]
    assert_array_equal(read(path), ramp(3, 8, 8))
    assert_array_equal(read(path, series=1), ramp(6, 6))
    assert "no series 3" in refusal(path, series=3)


def test_planes_appended_one_by_one_are_a_stack(tmp_path):
    for plane in ramp(4, 5, 6):
        save(tmp_path / "stack.tif", plane, append=True)
    assert_array_equal(read(tmp_path / "stack.tif"), ramp(4, 5, 6))


def test_tifffile_is_not_heard(tmp_path, caplog):
    path = save(tmp_path / "stack.tif", ramp(5, 6), extratags=[(65000, "s", 0, "private", True)])
    path.write_bytes(path.read_bytes().replace(b"\xe8\xfd\x02\x00", b"\xe8\xfd\x63\x00"))  # an unknown type
    with caplog.at_level(logging.DEBUG):
        open_stack(path)
    assert {(record.name, record.levelname) for record in caplog.records} == {("restore.stacks.tiff.file", "DEBUG")}


def test_channels_by_number_or_name(tmp_path):
    stack = open_stack(save_imagej(tmp_path / "a.tif", ramp(2, 3, 5, 6), "ZCYX", Labels=["DAPI", "Beads", "488"] * 2))
    assert [stack.channel_index(wanted) for wanted in (1, "2", " beads", "dapi", "488")] == [0, 1, 1, 0, 2]
    for absent in ("0", "4", "-1", "GFP", ""):
        with pytest.raises(InputError, match=r"no channel .*1 \(DAPI\), 2 \(Beads\), 3 \(488\)"):
            stack.channel_index(absent)


def test_a_voxel_size_is_asked_for_and_never_guessed(tmp_path):
    path = save(tmp_path / "stack.tif", ramp(2, 5, 6))
    with pytest.raises(InputError, match="--voxel-size Z,Y,X"):
        open_stack(path).require_voxel_um()
    assert open_stack(path, voxel_um=(0.3, 0.1, 0.1)).require_voxel_um() == (0.3, 0.1, 0.1)
    assert "--voxel-size" in refusal(path, voxel_um=(0.3, 0, 0.1))


def test_a_psf_is_read_whatever_its_axes(tmp_path):
    array = ramp(4, 3, 5, 5, dtype="float32")
    assert_array_equal(read_array(save(tmp_path / "kernels.tif", array))[0], array)
    path = save_imagej(tmp_path / "psf.tif", array[0], "CYX", (20, 20), unit="um", spacing=0.2)
    assert read_array(path)[1] == (0.2, 0.05, 0.05)


@pytest.mark.parametrize(("content", "cause"), [(None, "does not exist"), (b"", "empty"), (b"\x89PNG", "not a TIFF")])
def test_what_is_no_tiff(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "stack.tif").write_bytes(content)
    assert cause in refusal(tmp_path / "stack.tif")


@pytest.mark.parametrize("fraction", [0.001, 0.05, 0.5, 0.8])
@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("options", [{"metadata": None}, {}, {"imagej": True}, {"ome": True}])
def test_a_truncated_file_is_refused_on_opening(tmp_path, options, compression, fraction):
    path = save(tmp_path / "stack.tif", ramp(5, 40, 40), compression=compression, **options)
    assert "truncated" in refusal(cut(path, fraction))
    assert "truncated" in refusal(path, axes="ZYX")


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_tiles_that_were_left_out_are_zeros(tmp_path, compression):
    tiles = [ramp(16, 16), None, None, ramp(16, 16) + 1] * 2
    options = {"shape": (2, 32, 32), "dtype": "uint16", "tile": (16, 16), "compression": compression}
    path = save(tmp_path / "a.tif", iter(tiles), **options)
    assert_array_equal(read(path), tifffile.imread(path))
    assert not read(path)[:, :16, 16:].any()
