"""What has bitten the users of other tools, as whole runs."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter1d

from restore.stacks import find_inputs, open_stack
from tests.cli.running import succeed
from tests.cli.stacks import FWHM, QUICK, SHAPE, photograph, spot, write

pytestmark = pytest.mark.usefixtures("folder")

BRIEFLY = ("--max-iterations", "15", "--trust-psf")


def restored(array, *options):
    write("in.tif", array)
    succeed("restore", "in.tif", *(options or ("--fwhm", FWHM, *BRIEFLY)), "-o", "out.tif", "--overwrite")
    return tifffile.imread("out.tif").reshape(array.shape)


def centre_of_mass(image):
    bright = np.where(image > 0.05 * image.max(), image, 0)
    return (np.indices(image.shape) * bright).sum(axis=(1, 2, 3)) / bright.sum()


def radius(image):
    """Of a blob at the centre, with the background's noise left out."""
    bright = np.where(image > 0.02 * image.max(), image, 0)
    return np.sqrt((-2 * np.log(spot(image.shape, sigma=1)) * bright).sum() / bright.sum())


def test_two_files_keep_their_ratio():
    dim, bright = (restored(np.rint(peak * spot()).astype(np.uint16)).sum() for peak in (200, 1000))
    assert bright / dim == pytest.approx(5, rel=0.05)


def test_a_lone_bright_voxel_is_finite_and_not_capped():
    stack = np.zeros((16, 32, 32), np.uint16)
    stack[8, 16, 16] = 5000
    image = restored(stack)
    assert np.isfinite(image).all()
    assert image.max() > 1


@pytest.mark.parametrize("level", [0, 700])
def test_a_constant_stays_flat(level):
    image = restored(np.full(SHAPE, level, np.uint16), "--fwhm", FWHM, "--offset", "0")
    assert image == pytest.approx(np.full(SHAPE, level), rel=0.01, abs=1e-6)


def test_the_same_job_twice_is_equal_and_not_zero():
    stack = photograph(500 * spot())
    first = restored(stack)
    assert first.max() > 500
    assert np.array_equal(first, restored(stack))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(13, 37, 41), (1, 23, 29), (2, 23, 29), (3, 23, 29), (4, 23, 29)])
def test_a_point_stays_where_it_is_in_any_shape(shape):
    centre = (shape[0] // 2, 9, 17)
    image = restored(photograph(2000 * spot(shape, centre, sigma=1.2)))
    assert np.unravel_index(image.argmax(), shape) == centre
    with open_stack("out.tif") as stack:
        assert (stack.info.shape, stack.info.channels) == (shape, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel",
    [
        pytest.param(spot((10, 10, 10), (4.5, 4.5, 4.5), 1.2), id="even"),
        pytest.param(spot((13, 15, 15), (5, 9, 5), 1.2), id="off centre"),
        pytest.param(np.pad(spot((9, 9, 9), sigma=1.2), ((0, 3), (6, 1), (2, 2))), id="padded"),
        pytest.param(1234 * spot((9, 9, 9), sigma=1.2), id="not normalised"),
        pytest.param(spot((21, 41, 41), sigma=1.2), id="larger than the stack"),
    ],
)
def test_an_untidy_psf_neither_shifts_nor_brightens(kernel):
    light = 2000 * spot((14, 24, 24), (7, 10, 13))
    write("psf.tif", kernel.astype(np.float32))
    image = restored(photograph(light), "--psf", "psf.tif", "--offset", "100", *BRIEFLY)
    assert centre_of_mass(image) == pytest.approx([7, 10, 13], abs=0.1)
    assert image.sum() == pytest.approx(light.sum(), rel=0.05)


def test_a_finer_psf_is_resampled_and_a_line_says_so():
    write("fine.tif", spot((19, 19, 19), sigma=2.4).astype(np.float32), voxel_um=(0.15, 0.05, 0.05))
    expected = restored(photograph(2000 * spot()))
    assert "resampled" in succeed("restore", "in.tif", "--psf", "fine.tif", *BRIEFLY).stderr
    assert radius(tifffile.imread("in_restored.tif")) == pytest.approx(radius(expected), rel=0.1)


def test_a_slab_cut_by_the_first_plane_does_not_wrap_or_ring():
    profile = gaussian_filter1d(1000.0 * (np.arange(16) < 6), 1.2, mode="nearest")
    image = restored(photograph(profile[:, None, None] * np.ones((16, 24, 24))), "--fwhm", FWHM, "--offset", "100")
    assert image[-4:].max() < 10
    assert image[:2].mean(axis=(1, 2)) == pytest.approx([1000, 1000], rel=0.1)
    assert image[0, 0].mean() == pytest.approx(image[0, 12].mean(), rel=0.05)


def test_nothing_below_the_offset_wraps_round():
    image = restored(photograph(500 * spot()), *QUICK, "--dtype", "uint16")
    assert image.dtype == np.uint16
    assert 500 < image.max() < 5000
    assert np.median(image) < 5


def test_every_way_of_storing_gives_the_same_result():
    stack = photograph(500 * spot((8, 32, 32)))
    ways = [{}, {"bigtiff": True}, {"tile": (16, 16)}, {"byteorder": ">"}]
    ways += [{"compression": codec} for codec in ("packbits", "lzw", "deflate")]
    Path("ways").mkdir()
    for number, way in enumerate(ways):
        tifffile.imwrite(f"ways/{number}.tif", stack, **way)
    succeed("restore", "ways", *QUICK, "--voxel-size", "0.3,0.1,0.1", "-o", "out")
    first, *others = (tifffile.imread(f"out/{number}_restored.tif") for number in range(len(ways)))
    assert first.max() > 500
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.slow
def test_a_day_of_real_files_in_every_format(real_data):
    formats = real_data / "formats"
    succeed("restore", formats, formats / "ome_multifile", *QUICK, "--voxel-size", "0.6,0.2,0.2", "-o", "out")
    for found in find_inputs([formats, formats / "ome_multifile"]):
        (result,) = Path("out").glob(f"{found.name}_restored.*")
        with open_stack(found.path) as before, open_stack(result) as after:
            assert after.info.full_shape == before.info.full_shape
            assert np.isfinite(after.volume()[...]).all()


def test_a_voxel_in_nanometres_is_the_same_voxel():
    write("nm.tif", voxel_um=(250, 100, 100), unit="nm")
    succeed("restore", "nm.tif", *QUICK)
    with open_stack("nm_restored.tif") as stack:
        assert stack.info.voxel_um == pytest.approx((0.25, 0.1, 0.1))
