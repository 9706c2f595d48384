"""Bead stacks as they come from real benches."""

import numpy as np
import pytest
from scipy import ndimage

import psf
from psf.beads.bead import Reason
from psf.beads.finding.pieces import BeadStack
from psf.beads.fit import fit_stacks
from restore.errors import InputError
from tests.psf.beads import SIGMA, VOXEL_UM, draw, expose, fwhm_um, lattice, widths_of

SHAPE, SITES = (24, 80, 80), lattice(4, 4, (10, 13))


def assert_widths(fit, sigma=SIGMA, rtol=0.02):
    np.testing.assert_allclose(fit.gaussian.fwhm_at(np.array([3.5]))[0], fwhm_um(sigma), rtol=rtol)


def test_uneven_background_and_bleeding_specimen():
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), (3, 5, 5))
    background = np.linspace(0, 600, 80) + 200 * np.maximum(blobs / blobs.max(), 0)
    fit = psf.fit_beads(expose(draw(SHAPE, SITES) + background), VOXEL_UM)
    assert 12 <= len(fit.kept) <= 16
    assert_widths(fit, rtol=0.03)


@pytest.mark.slow
def test_beads_that_fade_with_depth_are_kept():
    volume = expose(draw((60, 80, 80), lattice(4, 4, (4, 55)), peak=lambda plane: 4000 * 0.05 ** (plane / 60)))
    assert len(psf.fit_beads(volume, VOXEL_UM).kept) == 16


@pytest.mark.slow
@pytest.mark.parametrize(("count", "sigma", "peak"), [(1, (4, 4, 4), 40000), (5, (2.4, 2.2, 2.2), 1500)])
def test_bright_clumps_do_not_take_over(count, sigma, peak):
    fit = psf.fit_beads(
        expose(draw(SHAPE, SITES[count:], peak=300) + draw(SHAPE, SITES[:count], sigma, peak)), VOXEL_UM
    )
    assert sum(bead.reason is Reason.WIDE for bead in fit.beads) == count
    assert_widths(fit)


def test_a_few_photons_are_enough():
    counts = np.random.default_rng(0).poisson(draw(SHAPE, SITES, peak=10) + 0.02).astype(np.uint8)
    assert_widths(psf.fit_beads(counts, VOXEL_UM), rtol=0.04)


def bursts(shape, rate, seed):
    rng = np.random.default_rng(seed)
    return ndimage.uniform_filter1d(rng.gamma(rng.poisson(rate, shape) + 1e-9, 20), 2).round().astype(np.uint16)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rate", [0.01, 0.05, 0.2])
def test_a_photomultipliers_noise_is_not_taken_for_beads(rate, seed):
    with pytest.raises(InputError, match="no beads"):
        psf.fit_beads(bursts((16, 64, 64), rate, seed) + 50, VOXEL_UM)


def test_undersampled_beads_among_a_photomultipliers_bursts_are_kept():
    sigma = (1.5, 0.7, 0.7)
    fit = psf.fit_beads(expose(draw(SHAPE, SITES, sigma, peak=800)) + bursts(SHAPE, 0.05, 0), VOXEL_UM)
    assert_widths(fit, sigma, rtol=0.04)


def test_dim_beads_of_about_one_voxel_are_not_taken_for_noise():
    sigma = (0.5, 0.55, 0.55)
    assert_widths(psf.fit_beads(expose(draw(SHAPE, SITES, sigma, peak=400)), VOXEL_UM), sigma, rtol=0.05)


def test_a_tight_crop_of_one_bead():
    image = draw((9, 7, 7), [(4, 3, 3)])
    fit = psf.fit_beads(expose(image), VOXEL_UM, model="measured")
    assert_widths(fit, rtol=0.03)
    np.testing.assert_allclose(widths_of(fit.psf.images[0])[1], widths_of(image)[1], rtol=0.03)


def test_two_planes_are_refused():
    with pytest.raises(InputError, match="two planes"):
        psf.fit_beads(draw((2, 20, 20), [(0.5, 10, 10)]), VOXEL_UM)


def test_an_undersampled_stack_is_fitted_with_a_warning():
    sigma = (1.5, 0.6, 0.6)
    fit = psf.fit_beads(expose(draw(SHAPE, SITES, sigma)), VOXEL_UM)
    assert_widths(fit, sigma)
    assert ["undersampled" in warning and "in Y" in warning for warning in fit.warnings] == [True]


@pytest.mark.parametrize("model", ["gaussian", "measured"])
def test_the_beads_own_size_is_taken_out(model):
    fine = 0.02 * (np.indices((21, 21, 21)).reshape(3, -1).T - 10)
    dye = fine[np.linalg.norm(fine, axis=1) <= 0.125][::3] / VOXEL_UM
    volume = draw((21, 31, 31), dye + np.array([10, 15, 15])).astype(np.float32)
    (kernel,) = psf.fit_beads(volume, VOXEL_UM, bead_diameter_um=0.25, model=model).psf.kernels(SHAPE, VOXEL_UM)
    assert widths_of(volume)[1][1] > 1.08 * SIGMA[1]
    np.testing.assert_allclose(widths_of(kernel)[1], SIGMA, rtol=0.02)
    with pytest.raises(InputError, match="--bead-diameter"):
        psf.fit_beads(volume, VOXEL_UM, bead_diameter_um=250, model=model)


def test_layers_at_two_depths_and_voxel_sizes_give_a_straight_line():
    shallow = BeadStack(expose(draw(SHAPE, SITES)), VOXEL_UM)
    deep = BeadStack(expose(draw(SHAPE, SITES), seed=1), (0.45, 0.15, 0.15), depth_offset_um=38.3)
    widths = fit_stacks([shallow, deep], 0.0, "gaussian").gaussian.fwhm_at(np.array([3.5, 23.5, 43.5, 500]))
    np.testing.assert_allclose(widths[:3], np.outer([1, 1.25, 1.5], fwhm_um()), rtol=0.02)
    assert (widths[3] < 1.1 * widths[2]).all()


@pytest.mark.slow
def test_a_bend_is_followed_where_the_beads_show_one():
    def sigma(plane):
        return np.multiply(SIGMA, 1 + 0.4 * ((plane - 24) / 24) ** 2)

    fit = psf.fit_beads(expose(draw((48, 120, 120), lattice(6, 6, (3, 44)), sigma)), VOXEL_UM)
    planes = np.arange(4, 44)
    np.testing.assert_allclose(fit.gaussian.fwhm_at(0.3 * planes), [fwhm_um(sigma(z)) for z in planes], rtol=0.02)


def test_the_measured_model_keeps_a_skirt_that_the_gaussian_warns_of():
    def bead(shape, centres):
        return draw(shape, centres) + draw(shape, np.add(centres, (0, 0, 3)), (2.5, 2.5, 2.5), peak=450)

    volume = expose(bead((30, 90, 90), lattice(3, 3, (14, 15), pitch=30)))
    assert "--model measured" in psf.fit_beads(volume, VOXEL_UM, model="gaussian").warnings[0]
    fit = psf.fit_beads(volume, VOXEL_UM, model="measured")
    assert not fit.warnings
    np.testing.assert_allclose(
        widths_of(fit.psf.images[0])[1], widths_of(bead((31, 41, 41), [(15, 20, 20)]))[1], rtol=0.03
    )


@pytest.mark.slow
def test_the_measured_model_varies_with_depth_and_survives_its_file(tmp_path):
    volume = expose(draw((40, 100, 100), lattice(5, 5, (4, 35)), lambda z: np.multiply(SIGMA, 1 + z / 100)))
    psf.save_psf(psf.fit_beads(volume, VOXEL_UM, model="measured"), tmp_path / "psf.json")
    kernels = psf.load_psf(tmp_path / "psf.json").kernels(volume.shape, VOXEL_UM)
    for plane in (10, 20, 30):
        centre, sigma = widths_of(kernels[plane])
        np.testing.assert_allclose(centre, 0, atol=0.05)
        np.testing.assert_allclose(sigma, np.multiply(SIGMA, 1 + plane / 100), rtol=0.025)


class Watched:
    """A lazy volume that remembers its largest read."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.largest = values, values.shape, values.dtype, 0

    def __getitem__(self, region):
        self.largest = max(self.largest, self.values[region].size)
        return self.values[region]


@pytest.mark.slow
def test_a_wide_volume_is_read_in_pieces_and_each_bead_counted_once():
    volume = Watched(expose(draw((16, 20, 2000), lattice(1, 100, (7, 8)) - (0, 0, 1))))
    fit = psf.fit_beads(volume, VOXEL_UM, model="gaussian", memory_bytes=10**5)
    assert (len(fit.beads), len(fit.kept)) == (100, 100)
    assert volume.largest < volume.values.size / 3
    np.testing.assert_array_equal(
        fit.gaussian.covariances_um2, psf.fit_beads(volume, VOXEL_UM, model="gaussian").gaussian.covariances_um2
    )
