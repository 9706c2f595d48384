import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from restore.stacks import open_stack, read_array
from tests.restore.stacks.samples import everything

NONE = (None, None, None)
# Times, channels, Z, Y, X; and the voxel size.
FILES = {
    "flybrain.tif": ((1, 1, 57, 256, 256), NONE),
    "beads/confocal_4beads.tif": ((1, 1, 41, 150, 150), (0.125, 0.0225, 0.0225)),
    "beads/field_planes": ((1, 1, 34, 512, 512), (None, 0.108, 0.108)),
    "beads/single_bead.tif": ((1, 1, 61, 128, 128), NONE),
    "beads/widefield_bead.tif": ((1, 1, 25, 256, 256), NONE),
    "specimens/confocal_lines.tif": ((1, 1, 21, 150, 150), (0.125, 0.022, 0.022)),
    "specimens/nucleus_confocal_and_widefield.tif": ((1, 2, 45, 130, 133), (0.499, 0.512, 0.512)),
    "formats/imagej_zyx.tif": ((1, 1, 5, 172, 165), (0.415, 0.415, 0.415)),
    "formats/imagej_5channels_2d.tif": ((1, 5, 1, 64, 64), NONE),
    "formats/ome_tzyx.ome.tif": ((4, 1, 4, 48, 56), (1, 0.065, 0.065)),
    "formats/ome_czyx_int8.ome.tif": ((1, 3, 5, 167, 439), NONE),
    "formats/ome_multifile": ((1, 1, 5, 24, 18), NONE),
    "formats/ome_multifile/multifile-Z3.ome.tiff": ((1, 1, 5, 24, 18), NONE),
    "formats/scanimage_int16.tif": ((1, 1, 2, 120, 120), (25, None, None)),
    "formats/metamorph_plane.tif": ((1, 1, 1, 520, 696), (None, 0.645, 0.645)),
    "formats/lzw_3pages.tif": ((1, 1, 3, 70, 75), NONE),
    "formats/packed_12bit.tif": ((1, 1, 1, 100, 100), NONE),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_shape_voxel_size_and_values(real_data, name):
    stack = open_stack(real_data / name)
    assert stack.info.full_shape[1:] == FILES[name][0]
    assert list(stack.info.voxel_um) == [size and pytest.approx(size, rel=0.005) for size in FILES[name][1]]
    expected = np.squeeze([tifffile.imread(path, is_ome=False) for path in sorted(stack.files)])
    assert_array_equal(read_array(real_data / name)[0].ravel(), expected.ravel(), strict=True)
    assert everything(stack).sum() == expected.sum()
