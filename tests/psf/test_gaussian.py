import numpy as np
import pytest

import psf
from psf.models.gaussian import GaussianPsf
from restore.errors import InputError
from tests.psf.beads import SIGMA, VOXEL_UM, fwhm_um, widths_of

DEEPENING = GaussianPsf(np.array([0.0, 6.0]), np.array([np.eye(3) * 0.01, np.eye(3) * 0.04]), (0.0, 6.0))


@pytest.mark.parametrize("zoom", [1, 2])
def test_a_kernel_has_the_widths_asked_for_at_any_voxel_size(zoom):
    (kernel,) = psf.gaussian_psf(fwhm_um()).kernels((9, 9, 9), np.divide(VOXEL_UM, zoom).tolist())
    centre, sigma = widths_of(kernel)
    assert kernel.dtype == np.float32
    assert kernel.sum() == pytest.approx(1)
    np.testing.assert_allclose(centre, 0, atol=1e-6)
    np.testing.assert_allclose(sigma, np.multiply(SIGMA, zoom), rtol=0.005)
    assert (np.array(kernel.shape) // 2 <= 3.5 * sigma + 0.6).all()


def test_a_single_plane_needs_no_z_step():
    kernels = psf.gaussian_psf(fwhm_um()).kernels((1, 9, 9), (None, 0.1, 0.1))
    np.testing.assert_allclose(widths_of(kernels[0])[1], (0, *SIGMA[1:]), rtol=0.005)


def test_the_depth_offset_places_the_stack_and_the_ends_are_held():
    whole = DEEPENING.kernels((9, 9, 9), (1, 0.1, 0.1))
    np.testing.assert_array_equal(DEEPENING.kernels((6, 9, 9), (1, 0.1, 0.1), 3.0), whole[3:])
    np.testing.assert_array_equal(whole[6], whole[8])
    assert widths_of(whole[3])[1][2] == pytest.approx(2.5**0.5, rel=0.005)


@pytest.mark.parametrize(("planes", "offset_um", "warns"), [(8, 0, False), (30, 0, True), (4, -10, True)])
def test_a_stack_far_beyond_the_beads_gets_a_warning(caplog, planes, offset_um, warns):
    DEEPENING.kernels((planes, 9, 9), (1, 0.1, 0.1), offset_um)
    assert ("far beyond the beads" in caplog.text) == warns


def test_widths_in_nanometres_meet_the_limit_on_kernel_size():
    with pytest.raises(InputError, match="over the limit"):
        psf.gaussian_psf((900, 300, 300)).kernels((9, 9, 9), VOXEL_UM)


@pytest.mark.parametrize("widths", [(1, 0, 1), (-1, 1, 1), (1, np.nan, 1), (1, 1, np.inf)])
def test_impossible_widths_are_refused(widths):
    with pytest.raises(InputError, match="--fwhm"):
        psf.gaussian_psf(widths)
