"""The fused step against the one that is put together from the terms, which `test_default` holds to the formula."""

import numpy as np
import pytest

from restore.compute import buffers, threads
from restore.objective import fused
from restore.objective.default import default_problem, fused_problem
from restore.objective.observation import Observation
from restore.objective.prior import Prior
from restore.objective.roots import RootProblem, shortening
from restore.settings import Settings
from restore.solvers.backends.three_mg import ThreeMG
from restore.solvers.driver import drive
from tests.restore import reference
from tests.restore.reference import distance

PRIOR = Prior(0.2, depth_scale=0.8)
ROUGH = np.random.default_rng(0).random((1, 5, 9, 9), np.float32) ** 8


def problems(shape, kind="gaussian", prior=PRIOR):
    rng = np.random.default_rng(0)
    kernels = ROUGH / ROUGH.sum() if kind == "rough" else reference.gaussian_kernels(shape[0], radii=(1, 1, 1))
    mean = reference.blur(1 + 40.0 * (rng.random(shape) > 0.9), kernels, (0, 0, 0))
    data = (mean + rng.normal(size=shape) * np.sqrt(0.1 * mean + 0.5)).astype(np.float32)
    observation = Observation(data, kernels, gain=0.1, floor=0.5).without(rng.random(shape) > 0.95)
    return [build(observation, Settings(), prior) for build in (fused_problem, default_problem)]


def run(problem, iterations):
    return drive(ThreeMG(problem), tol=0, max_iterations=iterations, record=True)


@pytest.mark.parametrize("kind", ["gaussian", "rough"])
@pytest.mark.parametrize("shape", [(1, 9, 14), (2, 1, 33), (3, 5, 1), (6, 90, 30), (7, 6, 46)], ids=str)
def test_it_takes_the_same_steps(shape, kind):
    ours, plain = problems(shape, kind)
    assert isinstance(ours, fused.FusedRoots)
    start = plain.x.copy()
    buffers.scratch(10**6).fill(np.nan)
    histories = [run(each, 6).history for each in (ours, plain)]
    assert distance(ours.x - start, plain.x - start) < 0.02
    for one, other in zip(*histories, strict=True):
        assert one.objective == pytest.approx(other.objective, rel=5e-3)
        assert one.change == pytest.approx(other.change, rel=0.03)


@pytest.mark.parametrize("kind", ["gaussian", "rough"])
def test_it_reaches_the_same_minimum_and_the_residual_does_not_drift(kind):
    ours, plain = problems((7, 20, 21), kind)
    statistics = [run(each, 200) for each in (ours, plain)]
    assert statistics[0].objective == pytest.approx(statistics[1].objective, rel=2e-3)
    values = np.array([progress.objective for progress in statistics[0].history[28:]])
    assert np.all(np.diff(values) <= 1e-6 * values[1:])
    np.testing.assert_allclose(ours.fit.residual, ours.fit.operator.forward(ours.x**2) - ours.fit.data, atol=1e-4)


@pytest.mark.parametrize("kind", ["gaussian", "rough"])
def test_a_step_that_fails_its_check_is_taken_back_and_shortened(kind, monkeypatch):
    shares = []
    monkeypatch.setattr(fused, "shortening", lambda *line: shares.append(shortening(*line)) or shares[-1])
    ours, plain = problems((7, 20, 21), kind, Prior(1e-4))
    for each in (ours, plain):
        each.x *= 0.02  # so dark that the fit's tangent calls for far too long a step
        each.fit.start(each.x**2)
    before = ours.value()
    run(ours, 1), run(plain, 1)
    assert shares[0] < 1 == shares[-1]
    assert ours.value() < before
    assert distance(ours.x, plain.x) < 0.02
    np.testing.assert_allclose(ours.fit.residual, ours.fit.operator.forward(ours.x**2) - ours.fit.data, atol=1e-4)


def test_tidying_drops_the_signs_only_where_that_is_cheaper():
    signed, plain = problems((5, 12, 20))
    for each in (signed, plain):
        each.x[:, :, 9:] *= -1
    assert signed.value() == pytest.approx(plain.value(), rel=2e-3)
    signed.tidy()
    assert signed.x.min() > 0
    signed.x[...] = np.linspace(-9, 9, signed.x.shape[2])  # straight through zero, which |u| would bend
    signed.tidy()
    assert signed.x.min() == -9


def test_the_result_does_not_depend_on_the_number_of_threads():
    alone, shared = (problems((6, 250, 220), "rough")[0] for _ in range(2))
    with threads.limited_to(1):
        run(alone, 5)
    run(shared, 5)
    np.testing.assert_array_equal(alone.x, shared.x)


def test_another_penalty_gets_the_problem_of_terms():
    observation = Observation(np.ones((3, 4, 5), np.float32), reference.gaussian_kernels(1, radii=(1, 1, 1)))
    assert isinstance(fused_problem(observation, Settings(penalty="welsch"), PRIOR), RootProblem)


def test_halves_are_the_nearest_floats_of_sixteen_bits():
    values = (np.random.default_rng(0).standard_normal(37) * np.logspace(-30, 30, 37)).astype(np.float32)
    widened = (fused.halves(values).astype(np.uint32) << 16).view(np.float32)
    np.testing.assert_allclose(widened, values, rtol=2**-8)
