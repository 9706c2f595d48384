import logging

import numpy as np
import pytest
import tifffile

import psf
from restore.errors import InputError
from tests.cli.stacks import write
from tests.psf.beads import SIGMA, VOXEL_UM, deepening_beads, draw, expose, lattice, widths_of

STACK = (8, 32, 32)


@pytest.fixture
def load(tmp_path):
    def load(image, voxel_um=None):
        image = image.astype(np.float32) if image.dtype == float else image
        if voxel_um is None:
            tifffile.imwrite(tmp_path / "psf.tif", image, photometric="minisblack")
        else:
            write(tmp_path / "psf.tif", image, voxel_um=voxel_um)
        return psf.load_psf(tmp_path / "psf.tif")

    return load


IMAGES = {
    "plain": lambda: draw((17, 15, 15), [(8, 7, 7)]),
    "even, peak on a voxel": lambda: draw((18, 16, 16), [(9, 8, 8)]),
    "even, peak between voxels": lambda: draw((18, 16, 16), [(8.5, 7.5, 7.5)]),
    "off centre": lambda: draw((25, 31, 31), [(9.3, 20.6, 8)]),
    "padded": lambda: np.pad(draw((17, 15, 15), [(8, 7, 7)]), ((0, 9), (20, 3), (4, 4))),
    "offset": lambda: np.round(draw((17, 15, 15), [(8, 7, 7)], peak=20000) + 100).astype(np.uint16),
    "offset, then padded": lambda: np.pad(draw((17, 15, 15), [(8, 7, 7)]) + 100, 5),
    "wrapped": lambda: np.fft.ifftshift(draw((18, 16, 16), [(9, 8, 8)])),
    "wrapped the other way": lambda: np.fft.fftshift(draw((17, 15, 15), [(8, 7, 7)])),
    "wrapped in Y and X": lambda: np.fft.ifftshift(draw((17, 16, 16), [(8, 8, 8)]), axes=(1, 2)),
    "wrapped and noisy": lambda: np.fft.ifftshift(expose(draw((24, 40, 40), [(12, 20, 20)], peak=5000))),
    "on a slope": lambda: draw((21, 19, 19), [(10, 9, 9)]) + np.linspace(60, 30, 21)[:, None, None],
    "noisy": lambda: expose(draw((40, 64, 64), [(22.4, 30.2, 35.7)], peak=5000)),
}


@pytest.mark.parametrize("name", IMAGES)
def test_an_untidy_psf_neither_shifts_nor_brightens_nor_widens(load, name):
    (kernel,) = load(IMAGES[name]()).kernels(STACK, None)
    centre, sigma = widths_of(kernel)
    assert all(size % 2 for size in kernel.shape)
    assert kernel.min() >= 0
    assert kernel.sum() == pytest.approx(1, abs=1e-5)
    np.testing.assert_allclose(centre, 0, atol=0.03)
    np.testing.assert_allclose(sigma, SIGMA, rtol=0.02)


@pytest.mark.parametrize(
    "image", [draw((5, 5, 5), [(2, 2, 2)]), draw((11, 5, 5), [(5, 2, 2)], (3, 2, 1)), np.ones((3, 3, 3))]
)
def test_a_kernel_cut_off_while_still_bright_has_no_offset(load, image):
    np.testing.assert_allclose(load(image).kernels(STACK, None)[0], image / image.sum(), atol=1e-6)


def test_a_finer_psf_is_resampled_and_a_line_says_so(load, caplog):
    fine = draw((17, 29, 29), [(8, 14, 14)], np.multiply(SIGMA, (1, 2, 2)))
    with caplog.at_level(logging.INFO):
        (kernel,) = load(fine, (0.3, 0.05, 0.05)).kernels(STACK, VOXEL_UM)
    np.testing.assert_allclose(widths_of(kernel)[1], SIGMA, rtol=0.01)
    assert "resampled" in caplog.text


def test_a_single_plane_takes_the_focal_plane_and_a_2d_psf_serves_any_stack(load):
    image = IMAGES["plain"]()
    flat = load(image).kernels((1, 32, 32), None)
    np.testing.assert_allclose(widths_of(flat[0])[1], (0, *SIGMA[1:]), rtol=0.01)
    np.testing.assert_allclose(load(image[8]).kernels(STACK, None), flat, atol=1e-6)


def test_kernels_for_each_plane_are_unwrapped_too(load):
    kernels = np.array(
        [draw((11, 9, 9), [(5, 4, 4)], np.full(3, width)) for width in np.linspace(1, 1.4, 8)], np.float32
    )
    np.testing.assert_array_equal(load(np.fft.ifftshift(kernels, axes=(1, 2, 3))).kernels(STACK, None), kernels)


def test_a_kernel_for_each_plane_is_used_as_it_is(load):
    kernels = np.random.default_rng(0).random((8, 5, 3, 3), np.float32)
    np.testing.assert_array_equal(load(kernels).kernels(STACK, None), kernels)
    with pytest.raises(InputError, match="8 kernels but the stack has 9 planes"):
        load(kernels).kernels((9, 32, 32), None)


@pytest.mark.parametrize(("value", "cause"), [(0.0, "no value above 0"), (np.nan, "NaN")])
def test_a_useless_image_is_refused(load, value, cause):
    with pytest.raises(InputError, match=cause):
        load(np.full((5, 5, 5), value))


HOT_PIXEL = np.pad([[4000]], ((8, 39), (40, 7)))
RECORDINGS = {
    "a second bead": lambda: draw((17, 15, 27), [(8, 7, 7)]) + draw((17, 15, 27), [(8, 7, 19)], peak=1500),
    "a field of beads": lambda: expose(draw((24, 60, 60), lattice(3, 3, (11, 12)))),
    "a fading background": lambda: expose(draw((24, 48, 48), [(12, 24, 24)]) + np.linspace(60, 40, 24)[:, None, None]),
    "a dropped plane": lambda: expose(draw((24, 48, 48), [(12, 24, 24)])) * (np.arange(24) != 13)[:, None, None],
    "a border of NaN": lambda: expose(draw((24, 48, 48), [(12, 24, 24)])) + np.where(np.arange(48) < 6, np.nan, 0),
    "a very hot pixel": lambda: expose(draw((24, 48, 48), [(12, 24, 24)], peak=1000) + 15 * HOT_PIXEL),
    "a hot pixel": lambda: expose(draw((24, 48, 48), [(12, 24, 24)], peak=1000) + HOT_PIXEL),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RECORDINGS)
def test_a_recording_goes_through_the_fit_and_gives_one_beads_image(load, caplog, name):
    with caplog.at_level(logging.INFO):
        (kernel,) = load(RECORDINGS[name]()).kernels(STACK, None)
    assert "PSF psf.tif: fitted to" in caplog.text
    np.testing.assert_allclose(widths_of(kernel), [(0, 0, 0), SIGMA], atol=0.05)


@pytest.mark.slow
def test_beads_through_the_depth_give_what_psf_fit_gives(load):
    beads = deepening_beads()
    fitted, loaded = psf.fit_beads(beads, VOXEL_UM).psf, load(beads, VOXEL_UM)
    assert len(loaded.kernels(STACK, VOXEL_UM)) == 8
    np.testing.assert_allclose(loaded.kernels(STACK, VOXEL_UM), fitted.kernels(STACK, VOXEL_UM), atol=1e-6)
    assert loaded.detector == fitted.detector


def test_a_recording_that_the_fit_refuses_is_used_with_a_warning(load, caplog):
    (kernel,) = load(np.minimum(expose(draw((24, 32, 32), [(12, 16, 16)], peak=9000)), 4095)).kernels(STACK, None)
    assert "unchecked" in caplog.text
    assert "saturated" in caplog.text
    np.testing.assert_allclose(widths_of(kernel)[0], 0, atol=0.05)
