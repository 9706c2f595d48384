import logging

import numpy as np
import pytest
import tifffile

import psf
from psf.beads.bead import Reason, tilt_degrees
from restore.errors import InputError
from tests.psf.beads import SIGMA, VOXEL_UM, draw, expose, fwhm_um, lattice

SMALL = (24, 60, 60)
NINE = lattice(3, 3, (11, 12))


def widths(fit):
    return fit.gaussian.fwhm_at(fit.plane_depths_um)


def widening(plane):
    return np.array([1.5, 1.0, 1.1]) * (1 + plane / 60)


@pytest.mark.slow
def test_widths_follow_depth_in_every_plane():
    fit = psf.fit_beads(expose(draw((48, 120, 120), lattice(6, 6, (1, 46)), widening)), VOXEL_UM)
    assert len(fit.kept) >= 33
    np.testing.assert_allclose(widths(fit), [fwhm_um(widening(plane)) for plane in range(48)], rtol=0.02)


def test_centres_and_tilt_are_found():
    fit = psf.fit_beads(expose(draw(SMALL, NINE, shear=0.4)), VOXEL_UM)
    found = np.array([bead.position for bead in fit.kept])
    assert np.linalg.norm(found[:, None] - NINE, axis=2).min(0).max() < 0.06
    np.testing.assert_allclose(
        tilt_degrees(fit.gaussian.covariances_um2[0]), (0, np.degrees(np.arctan(0.4 / 3))), atol=0.3
    )


@pytest.mark.slow
@pytest.mark.parametrize("shift", [(0, 0, 0), (0.5, 0, 0), (0.5, 0.5, 0), (0.5, 0.5, 0.5), (0.3, 0.2, 0.1)])
def test_a_gaussian_on_and_between_voxel_centres_has_the_same_width(shift):
    fit = psf.fit_beads(draw((21, 25, 25), [np.add((10, 12, 12), shift)]).astype(np.float32), VOXEL_UM)
    np.testing.assert_allclose(widths(fit)[0], fwhm_um(), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("change", [lambda v: v + np.uint16(100), lambda v: v * 1e-6, lambda v: v.astype("i2") - 500])
def test_offset_scale_and_type_leave_the_widths_alone(change):
    volume = expose(draw(SMALL, NINE), offset=20)
    np.testing.assert_allclose(
        widths(psf.fit_beads(change(volume), VOXEL_UM)), widths(psf.fit_beads(volume, VOXEL_UM)), rtol=1e-3
    )


def test_ten_good_beads_are_used_and_the_others_listed_with_reasons():
    shape, sites = (24, 80, 80), lattice(4, 4, (10, 13))
    pair, hot, saturated, clump = sites[10:14]
    edge = np.array([12, 78.5, 60])
    image = draw(shape, [*sites[:10], pair - (0, 0, 2.6), pair + np.array([0, 0, 2.6]), edge])
    image += draw(shape, [saturated], peak=9000)
    image += draw(shape, [np.add(clump, (0, y, x)) for y in (-1, 1) for x in (-1, 1)], peak=900)
    volume = np.minimum(expose(image), 4095)
    volume[tuple(hot.astype(int))] = 3500
    fit = psf.fit_beads(volume, VOXEL_UM)

    def reasons(place):
        return [bead.reason for bead in fit.beads if np.linalg.norm(bead.position - place) < 4]

    assert [reasons(site) for site in sites[:10]] == [[None]] * 10
    assert len(fit.kept) == 10
    assert reasons(pair) == [Reason.TOUCHING] * 2
    assert [reasons(hot), reasons(saturated)] == [[Reason.HOT_PIXEL], [Reason.SATURATED]]
    assert [reasons(edge), reasons(clump)] == [[Reason.EDGE], [Reason.WIDE]]
    np.testing.assert_allclose(widths(fit)[0], fwhm_um(), rtol=0.01)


def test_beads_at_one_depth_give_a_constant_psf_and_say_so(caplog):
    with caplog.at_level(logging.INFO):
        fit = psf.fit_beads(expose(draw(SMALL, NINE)), VOXEL_UM)
    assert len(fit.psf.kernels(SMALL, VOXEL_UM)) == 1
    assert "one depth, so the PSF is constant" in caplog.text


EVEN = [np.zeros(SMALL), np.full(SMALL, 7, "u1"), np.full(SMALL, np.nan), np.ones((1, 1, 1))]


@pytest.mark.parametrize("volume", [*EVEN, expose(np.full(SMALL, 50.0))])
def test_no_beads_is_refused(volume):
    with pytest.raises(InputError, match="no beads could be used"):
        psf.fit_beads(volume, VOXEL_UM)


def test_a_specimen_is_not_taken_for_beads():
    rng = np.random.default_rng(0)
    steps = rng.normal(0, (0.2, 1, 1), (25, 1, 3)) + rng.normal(0, 0.3, (25, 25, 3))
    paths = rng.uniform(0, (24, 90, 90), (25, 1, 3)) + np.cumsum(steps, axis=1)
    with pytest.raises(InputError, match="no beads"):
        psf.fit_beads(expose(draw((24, 90, 90), np.abs(paths).reshape(-1, 3), peak=100)), VOXEL_UM)


@pytest.mark.parametrize("voxel_um", [None, (None, 0.1, 0.1), (0.3, None, None)])
def test_the_voxel_size_is_never_guessed(voxel_um):
    with pytest.raises(InputError, match="--voxel-size"):
        psf.fit_beads(draw(SMALL, NINE), voxel_um)


def test_a_single_plane_gives_a_flat_kernel():
    fit = psf.fit_beads(expose(draw((1, 60, 60), lattice(3, 3, (0, 0)))), (None, 0.1, 0.1))
    np.testing.assert_allclose(widths(fit)[0], fwhm_um((0, *SIGMA[1:])), rtol=0.02)
    assert fit.psf.kernels((5, 60, 60), VOXEL_UM).shape[:2] == (1, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "voxel_um", "expected_um", "fewest"),
    [
        ("confocal_4beads.tif", (0.125, 0.0225, 0.0225), (0.605, 0.228, 0.174), 4),
        ("single_bead.tif", (0.1, 0.102, 0.102), (0.711, 0.314, 0.314), 1),
        ("widefield_bead.tif", (0.3, 0.13, 0.13), (1.50, 0.442, 0.435), 1),
        ("field_planes/*.tif", (0.3, 0.108, 0.108), (1.04, 0.453, 0.444), 30),
    ],
)
def test_real_beads_agree_with_an_independent_fit(real_data, name, voxel_um, expected_um, fewest):
    volume = np.squeeze([tifffile.imread(path) for path in sorted((real_data / "beads").glob(name))])
    fit = psf.fit_beads(volume, voxel_um, model="gaussian")
    assert len(fit.kept) >= fewest
    assert fit.depth_model.constant
    np.testing.assert_allclose(widths(fit)[0], expected_um, rtol=0.1)
