import numpy as np
import pytest
import tifffile
from scipy import ndimage, spatial

import psf
import restore
from psf.models.gaussian import GaussianPsf
from psf.models.sampled import SampledPsf
from restore.geometry.lean import doubt_of
from restore.geometry.shear import Shear
from restore.pipeline.blurs import Sampler
from restore.pipeline.calibration import Placement
from restore.stacks import StackInfo
from tests.cli.stacks import photograph
from tests.restore.geometry.scenes import FWHM_UM, SIGMA_UM, VOXEL_UM, draw, moments, places_um

SHAPE, BLUR = (30, 30, 44), psf.gaussian_psf(FWHM_UM)
PLACES = places_um(SHAPE, 30)
SPOTS_UM = PLACES[[8, 14, 21, 12, 19], [8, 20, 11, 9, 22], [14, 30, 25, 31, 13]] + (0.05, 0.03, 0.02)
RAW = photograph(draw(PLACES, SPOTS_UM))
QUICK = {"voxel_um": VOXEL_UM, "trust_psf": True, "offset": 100}


def info(*skew, shape=SHAPE):
    return StackInfo(shape=shape, voxel_um=VOXEL_UM).skewed(*skew)


@pytest.fixture(scope="module")
def calibration():
    return restore.calibrate(RAW, BLUR, skew_angle=30, **QUICK)


def test_spots_come_out_sharp_at_their_true_distances_and_with_their_light(calibration):
    result, raw_grid = restore.apply(RAW, calibration), restore.apply(RAW, calibration, deskew="none")
    assert (result.voxel_um, result.warnings) == (pytest.approx((0.15, 0.1, 0.1)), ())
    smooth = ndimage.gaussian_filter(result.image, 1)
    peaks = np.argwhere((smooth == ndimage.maximum_filter(smooth, 5)) & (smooth > 0.2 * smooth.max()))
    centres, widths = moments(result.image, peaks)
    distances = np.sort(spatial.distance.pdist(centres * result.voxel_um))
    np.testing.assert_allclose(distances, np.sort(spatial.distance.pdist(SPOTS_UM)), rtol=0.01)
    assert (widths * result.voxel_um).max() < 0.5 * SIGMA_UM[0]
    assert result.image.min() >= 0
    assert raw_grid.image.shape == SHAPE
    assert result.image.sum() == pytest.approx(raw_grid.image.sum(), rel=1e-3)
    assert result.image.sum() == pytest.approx(draw(PLACES, SPOTS_UM).sum(), rel=0.04)  # the dark's noise adds some


def test_a_reversed_scan_and_the_other_axis_give_the_same(calibration):
    forward = restore.apply(RAW, calibration).image
    np.testing.assert_array_equal(restore.apply(RAW[::-1], calibration, skew_angle=-30).image, forward)
    turned = restore.deconvolve(RAW.swapaxes(1, 2), BLUR, skew_angle=30, skew_axis="y", **QUICK).swapaxes(1, 2)
    assert np.linalg.norm(turned - forward) < 0.1 * np.linalg.norm(forward)


def test_a_psf_that_was_scanned_as_the_stack_was_is_not_sheared_again():
    upright = Sampler().blur(0, BLUR, info(30), Placement()).kernels[0]
    leaning = SampledPsf(draw(places_um((15, 11, 51), 30), [(0, 0, 0)])[None], np.zeros(1), VOXEL_UM)
    for kernel in (upright, Sampler().blur(0, leaning, info(30), Placement()).kernels[0]):
        expected = draw(places_um(kernel.shape, 30), [(0, 0, 0)])
        assert np.abs(kernel - expected / expected.sum()).max() < 0.03 * kernel.max()


@pytest.mark.parametrize(("angle", "axis"), [(30, "x"), (-45, "y")])
def test_the_psf_follows_the_depth_along_the_tilted_axis(angle, axis):
    described = info(angle, axis)
    shear = Shear.of(described)
    deepening = GaussianPsf(
        np.array([0, shear.deepest_um(SHAPE)]), np.array([np.diag((k * SIGMA_UM) ** 2) for k in (1, 1.4)])
    )
    blur = Sampler().blur(0, deepening, described, Placement())
    shares = blur.variation.shares_at(np.array([0, SHAPE[1] - 1]), np.array([0, SHAPE[2] - 1]))
    deepest, shallowest = (
        blur.variation.mean + np.tensordot(shares[:, at, at], blur.variation.departures, 1) for at in (0, 1)
    )
    assert shallowest.max() / deepest.max() == pytest.approx(1.4**3, rel=0.15)


def test_a_skew_that_is_not_declared_or_declared_wrongly_is_named_with_its_options():
    assert doubt_of(RAW, info(30)) is doubt_of(RAW, info(0)) is None
    assert "--skew-angle DEG --skew-axis x" in doubt_of(RAW, info()).finding.text
    assert "--skew-angle -DEG --skew-axis y" in doubt_of(RAW[::-1].swapaxes(1, 2), info()).finding.text
    assert "scan's step" in doubt_of(RAW, info(65)).finding.text
    for wrong in ({"skew_angle": -30}, {"skew_angle": 30, "skew_axis": "y"}):
        with pytest.raises(restore.InputError, match="give --skew-angle 30 --skew-axis x"):
            restore.deconvolve(RAW, BLUR, voxel_um=VOXEL_UM, **wrong)
    straight = photograph(draw(places_um(SHAPE), SPOTS_UM * (1, 1, 0.4)))
    assert doubt_of(straight, info()) is None
    assert "already deskewed" in doubt_of(straight, info(30)).finding.text


@pytest.mark.slow
def test_beads_that_were_scanned_at_a_tilt_give_an_upright_psf():
    places = places_um((44, 36, 60), -40)
    spots_um = places[[12, 22, 32, 18], [10, 26, 12, 26], [22, 18, 36, 42]]
    fit = psf.fit_beads(photograph(draw(places, spots_um, 3000)), VOXEL_UM, skew_angle=-40, model="gaussian")
    assert len(fit.kept) == 4
    np.testing.assert_allclose(fit.psf.covariances_um2[0], np.diag(SIGMA_UM**2), rtol=0.04, atol=6e-4)
    depths_um = (59 - np.array([42, 36, 22, 18])) * 0.1 * np.sin(np.radians(40))
    np.testing.assert_allclose([bead.depth_um for bead in fit.kept], depths_um, atol=0.1)


@pytest.mark.slow
def test_a_real_lattice_stack_lands_on_cudadecons_deskewing(real_data):
    """That was made for pixels of 0.1 µm, and is cut from column 100 on."""
    raw, theirs = (tifffile.imread(real_data / f"specimens/lattice_{name}.tif") for name in ("raw", "deskewed"))
    options = {"voxel_um": VOXEL_UM, "skew_angle": 31.5, "deskew": "objective", "trust_psf": True, "max_iterations": 5}
    ours = restore.deconvolve(raw[:, 160:210], psf.gaussian_psf((0.7, 0.3, 0.3)), **options)[:, :, 100:400]
    ours, theirs = ndimage.gaussian_filter(ours, (0, 1, 1)), theirs[:, 100:150] - 98.0
    for planes in (slice(2, 20), slice(40, 60)):
        alike = [np.vdot(np.roll(ours[planes], shift, 2), theirs[planes]) for shift in (-1, 0, 1)]
        assert abs((alike[2] - alike[0]) / (2 * (2 * alike[1] - alike[0] - alike[2]))) < 0.25
