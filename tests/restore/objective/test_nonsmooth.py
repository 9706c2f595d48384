"""The proximal backends' objectives, on stacks."""

import numpy as np
import pytest

from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation
from restore.research.objectives.nonsmooth import nonsmooth_problem
from restore.settings import Settings
from restore.solving.volume import solve
from tests.restore import reference
from tests.restore.tuned import tune

DETECTOR = {"offset": 0.0, "gain": 1.0, "read_noise": 1.0}
PAIRINGS = [("vmfb", "haar"), ("vmfb", "l1"), ("reweighted", "log-sum")]


def puncta(shape, radii=(2, 3, 3)):
    rng = np.random.default_rng(0)
    kernels = reference.gaussian_kernels(shape[0], radii, tilt=0)
    truth = 400.0 * (rng.random(shape) > 0.99)
    light = np.maximum(reference.blur(truth, kernels), 0)
    return (rng.poisson(light) + rng.standard_normal(shape)).astype(np.float32), kernels, truth


def restored(observed, kernels, backend, penalty, **settings):
    settings = Settings(backend=backend, penalty=penalty, **{**DETECTOR, **settings})
    return solve(observed, kernels, settings, tune(observed, kernels, settings)).image


def test_the_brightness_metric_lies_above_the_curvature():
    observed, kernels, _ = puncta((4, 6, 6), radii=(1, 1, 1))
    observed[2, 3, 3] += 500
    problem = nonsmooth_problem(Observation(observed, kernels, gain=1.0), Settings(), Regularisation(0.01))
    # The bound is found for all of x, so it is tight only there.
    for block, least in ((problem.whole, 0.5), (slice(2, 4), 0)):
        majorant = problem.majorize(block)
        scales = 1 / np.sqrt(problem.metric(majorant))

        def scaled_product(vector, majorant=majorant, scales=scales):
            return scales * majorant.product(problem.direction((scales * vector).astype(np.float32), majorant.block))

        assert least < np.linalg.eigvalsh(reference.matrix_of(scaled_product, scales.shape)).max() < 1.01


@pytest.mark.parametrize(("backend", "penalty"), PAIRINGS)
def test_a_single_plane_is_restored(backend, penalty):
    observed, kernels, truth = puncta((1, 40, 40), radii=(0, 3, 3))
    image = restored(observed, kernels, backend, penalty)
    assert np.linalg.norm(image - truth) < 0.9 * np.linalg.norm(observed - truth)


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "penalty"), PAIRINGS)
def test_more_strength_gives_lower_peaks(backend, penalty):
    observed, kernels, _ = puncta((5, 20, 20))
    weak, strong = (restored(observed, kernels, backend, penalty, strength=each) for each in (1, 30))
    assert strong.max() < 0.8 * weak.max()


@pytest.mark.parametrize(("backend", "penalty"), PAIRINGS)
@pytest.mark.parametrize("shape", [(3, 8, 8), (1, 1, 9)])
def test_darkness_stays_dark(backend, penalty, shape):
    image = restored(np.zeros(shape, np.float32), np.ones((1, 1, 1, 3), np.float32) / 3, backend, penalty)
    assert not image.any()
