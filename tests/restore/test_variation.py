"""A blur that varies over the field, from the operator up to tiles, checkpoints and workers."""

from dataclasses import replace

import numpy as np
import pytest

from restore.estimation.adjustment import flipped, narrowed
from restore.operators.blur.routes import make_blur, make_open_blur
from restore.settings import Settings
from restore.solving.volume import solve
from restore.tiles import Job
from restore.tiles.engine import _fingerprint
from tests.restore import reference
from tests.restore.reference import distance
from tests.restore.tiles import tiled
from tests.restore.tiles.tiled import DETECTOR, KERNELS, QUICK, VARIATION
from tests.restore.tuned import tune

SMALL = (6, 11, 13)


@pytest.mark.parametrize("radii", [(2, 1, 3), (5, 4, 2), (7, 3, 3)], ids=["smaller", "larger", "past the stack"])
@pytest.mark.parametrize("margins", [(0, 0, 0), (2, 3, 1)])
def test_the_blur_matches_its_slow_twin(radii, margins):
    # Wider than the departures, so that no share is damped in the margins.
    kernels = reference.gaussian_kernels(SMALL[0], top=(2.5, 2, 2), bottom=(3, 2.5, 2.5))
    variation = reference.variation(SMALL, radii)
    blur = make_blur(kernels, SMALL, margins, variation=variation)
    x = np.random.default_rng(0).normal(size=blur.input_shape).astype(np.float32)
    assert distance(blur.forward(x), reference.varying_blur(x, kernels, variation, margins)) < 2e-4


def test_the_adjoint_is_exact_on_a_block_with_cells_and_weights():
    random = np.random.default_rng(0)
    kernels = reference.gaussian_kernels(SMALL[0], (8, 9, 9), (3, 3, 3), (4, 4, 4))
    blur = make_open_blur(kernels, SMALL, 1e-2, reference.variation(SMALL))
    assert blur.cell_areas().max() > 1
    block = slice(1, 9)
    outputs = blur.footprint(block)
    x = random.normal(size=blur.input_shape).astype(np.float32)[block]
    y, weights = random.random((2, *SMALL), np.float32)[:, outputs]
    back = np.zeros_like(x)
    blur.add_adjoint(back, y, block, outputs, weights)
    assert np.vdot(back, x) == pytest.approx(np.vdot(blur.apply(x, block, outputs), weights * y), rel=1e-4)


def test_a_narrowed_psf_is_narrowed_at_each_place():
    adapted = VARIATION.adapted(lambda images: narrowed(images, 0.8))
    expected = narrowed(VARIATION.mean + 0.5 * VARIATION.departures, 0.8)
    assert distance(adapted.mean + 0.5 * adapted.departures, expected) < 0.02


def test_reversed_depths_mirror_each_departure_and_keep_it_with_its_share():
    adapted = VARIATION.adapted(lambda images: flipped(images, "reversed"))
    np.testing.assert_allclose(adapted.departures, VARIATION.departures[:, ::-1], atol=1e-7)


def test_tiles_see_the_blur_of_the_whole():
    """Where this PSF is narrowest its tails lie below zero, which the margins must not exploit."""
    shape = (6, 48, 48)
    truth, kernels, variation = tiled.lines(shape), KERNELS[:1], reference.variation(shape)
    observed = tiled.photograph(reference.varying_blur(truth, kernels, variation), np.ones((1, 1, 1, 1)))
    settings = replace(DETECTOR, tol=0, max_iterations=15)
    whole, mean = (tiled.restore(settings, observed, kernels, variation=each)[0] for each in (variation, None))
    cut, outcome = tiled.restore(
        tiled.with_tiles(settings, 4, shape, kernels, variation), observed, kernels, variation=variation
    )
    assert outcome.tiles >= 4
    assert distance(cut, whole) < 0.15 * distance(mean, whole)
    assert distance(whole, truth) < 0.9 * distance(mean, truth)


def test_a_checkpoint_knows_the_place_in_the_field():
    def fingerprint(variation):
        job = Job(tiled.stack(), KERNELS, tiled.tuning(), lambda *_: None, variation=variation)
        return _fingerprint([job], QUICK)

    moved = replace(VARIATION, rows=VARIATION.rows + 1)
    assert len(set(map(fingerprint, (None, VARIATION, replace(VARIATION), moved)))) == 3


def test_a_worker_process_blurs_as_this_one_does():
    def restored(backend, variation):
        settings = replace(QUICK, backend=backend, tol=0)
        return solve(tiled.stack()[:, 8:28, 10:30], KERNELS, settings, tiled.tuning(), variation=variation).image

    alone = restored("b2ms", VARIATION)
    assert distance(restored("bd3mg", VARIATION), alone) < 0.05 * distance(restored("b2ms", None), alone)


@pytest.mark.parametrize("objective", ["default", "published"])
def test_a_plane_that_was_recorded_alone_keeps_its_light(objective):
    observed = np.full((3, 24, 24), np.nan, np.float32)
    observed[1] = tiled.stack()[5, 6:30, 8:32]
    settings, variation = Settings(offset=100, objective=objective, max_iterations=20), reference.variation((3, 24, 24))
    tuning = tune(observed, KERNELS[:1], replace(settings, trust_psf=True))
    image = solve(observed, KERNELS[:1], settings, tuning, variation=variation).image
    assert image.sum() == pytest.approx((observed[1] - 100).sum(), rel=0.05)
