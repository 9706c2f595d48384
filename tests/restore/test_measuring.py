"""What a biologist measures in a result: every spot, its light, and an even filament."""

import numpy as np
import pytest
from scipy import ndimage, signal

import psf
import restore
from restore.checks.measures import measure
from restore.objective.terms.alignment import Alignment, find_directions, no_directions
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.blur.routes import make_blur
from tests.restore import term_checks
from tests.restore.reference import gaussian_kernels
from tests.restore.test_widefield import VOXEL_UM, kernels
from tests.restore.tiles.tiled import tuning

CAMERA = {"offset": 100, "gain": 2, "read_noise": 3}
OPTICS = psf.Optics(numerical_aperture=1.1, wavelength_um=0.52, modality="widefield")


def exposed(light, seed=0):
    rng = np.random.default_rng(seed)
    return (2 * rng.poisson(light.clip(0) / 2) + rng.normal(100, 3, light.shape)).astype(np.float32)


@pytest.mark.slow
def test_dim_spots_in_a_cells_haze_keep_their_light_and_none_is_invented():
    truth, spots = np.zeros((20, 48, 64)), np.s_[10, 8::16, 8:30:10]
    truth[5:15, 4:44, 38:60], truth[spots] = 200, 2500
    stack = exposed(signal.fftconvolve(truth, kernels()[0], "same"))
    sums = 27 * ndimage.uniform_filter(restore.deconvolve(stack, kernels(), voxel_um=VOXEL_UM, **CAMERA), 3)
    np.testing.assert_allclose(sums[spots], 2500, rtol=0.4)
    assert sums[spots].mean() == pytest.approx(2500, rel=0.15)
    assert sums[ndimage.maximum_filter(truth, 7) == 0].max() < 2500 / 2


@pytest.mark.slow
def test_an_even_filament_stays_even():
    y, x = np.indices((64, 96))
    truth = np.zeros((12, 64, 96))
    truth[6] = 300 * np.exp(-2 * (y - 12 - 0.4 * x) ** 2)
    point = ndimage.gaussian_filter(np.pad(np.ones((1, 1, 1)), 5), 1.4)
    image = restore.deconvolve(exposed(ndimage.gaussian_filter(truth, 1.4)), point, **CAMERA)
    along = image.sum(axis=(0, 1))[10:-10]
    assert along.std() < 0.12 * along.mean()  # without the alignment it is 0.17


def test_a_cone_and_so_the_scale_of_spots_does_not_depend_on_the_planes_taken():
    thin, deep = (psf.theoretical_psf(OPTICS).kernels((planes, 40, 40), VOXEL_UM) for planes in (7, 40))
    np.testing.assert_array_equal(thin, deep)


def directions_of(roots):
    find_directions(roots, np.ones_like(roots), 8.0, out := no_directions(roots))
    return out


def test_lines_are_smoothed_along_and_not_across():
    _, y, x = np.indices((3, 24, 30))
    lines, across = (2 + np.sin((y + sign * x) / 2).astype(np.float32) for sign in (1, -1))
    term = Alignment(directions_of(lines))
    assert term.value(lines) < 1e-3 * term.value(across)


@pytest.mark.parametrize("lean", [(0, 0), (0, -3), (1, 2)])
def test_the_alignment_keeps_to_its_weight_beside_bright_beads(lean):
    """Where it did not, the solver diverged on a lattice's stack."""
    rng = np.random.default_rng(0)
    roots = (1e-3 * rng.random((30, 60, 80)) + 100 * (rng.random((30, 60, 80)) > 0.9998)).astype(np.float32)
    find_directions(roots, np.ones_like(roots), 8.0, out := no_directions(roots), lean)
    assert 0 < np.square(out).sum(axis=2).max() < 8.01


def test_the_alignment_is_a_term_like_any_other():
    def made(shape):
        directions = no_directions(np.ones(shape, np.float32))
        inner = directions[:, 1:-1, :, 17 : 15 + shape[2]]
        inner[...] = np.random.default_rng(0).normal(size=inner.shape)
        return Alignment(directions)

    term_checks.check_term(made)


@pytest.mark.parametrize("lost", [0, 400])
def test_a_spot_that_a_result_lacks_is_found_in_the_residual(lost):
    shape, rng = (8, 48, 48), np.random.default_rng(0)
    data = rng.normal(5, 1, shape).astype(np.float32)
    data[5, 30, 13] += lost
    fit = LeastSquares(make_blur(gaussian_kernels(1), shape), data, np.ones(shape, np.float32))
    fit.residual = 5 - data
    check = measure(fit, np.full(shape, 5.0), tuning(), (slice(None),) * 3)
    assert bool(check.structures) == bool(lost)
    assert not lost or check.worst_structure[1:] == (5, 30, 14)
