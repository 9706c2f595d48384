"""The fused step against the one that is put together from the terms, which `test_default` holds to the formula."""

import numpy as np
import pytest

from restore.compute import buffers, threads
from restore.compute.bfloat16 import as_floats, bfloat16
from restore.objective import fused, stepping
from restore.objective.default import default_problem, fused_problem
from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation
from restore.objective.roots import shortening
from restore.operators.blur.margins import inside
from restore.settings import Settings
from restore.solvers.driver import Sooner, drive
from restore.solvers.three_mg import FusedThreeMG, ThreeMG
from restore.solving.objectives import FusedObjective, objective_of
from tests.restore import reference
from tests.restore.reference import distance

PRIOR = Regularisation(0.2, depth_scale=0.8)
ROUGH = np.random.default_rng(0).random((1, 5, 9, 9), np.float32) ** 8


def problems(shape, kind="gaussian", regularisation=PRIOR):
    rng = np.random.default_rng(0)
    kernels = ROUGH / ROUGH.sum() if kind == "rough" else reference.gaussian_kernels(shape[0], radii=(1, 1, 1))
    mean = reference.blur(1 + 40.0 * (rng.random(shape) > 0.9), kernels, (0, 0, 0))
    data = (mean + rng.normal(size=shape) * np.sqrt(0.1 * mean + 0.5)).astype(np.float32)
    observation = Observation(data, kernels, gain=0.1, floor=0.5, lean=regularisation.lean).without(
        rng.random(shape) > 0.95
    )
    return [fused_problem(observation, regularisation), default_problem(observation, Settings(), regularisation)]


def run(problem, iterations):
    solver = FusedThreeMG if isinstance(problem, fused.FusedRoots) else ThreeMG
    return drive(solver(problem), tol=0, max_iterations=iterations, record=True)


@pytest.mark.parametrize(
    ("kind", "lean"), [("gaussian", (0, 0)), ("rough", (0, 0)), ("rough", (0, -3)), ("gaussian", (2, 0))]
)
@pytest.mark.parametrize("shape", [(1, 9, 14), (2, 1, 33), (3, 5, 1), (6, 90, 30), (7, 6, 46)], ids=str)
def test_it_takes_the_same_steps(shape, kind, lean):
    ours, plain = problems(shape, kind, Regularisation(0.2, 0.8, lean))
    assert isinstance(ours, fused.FusedRoots)
    start = plain.x.copy()
    buffers.scratch(10**6).fill(np.nan)
    histories = [run(each, 6).history for each in (ours, plain)]
    assert distance(ours.x - start, plain.x - start) < 0.02
    for one, other in zip(*histories, strict=True):
        assert one.objective == pytest.approx(other.objective, rel=5e-3)
        assert one.change == pytest.approx(other.change, rel=0.03)


@pytest.mark.parametrize("shape", [(1, 9, 14), (5, 47, 33)], ids=str)
def test_it_takes_the_same_steps_along_lines(shape):
    ours, plain = problems(shape)
    plain.x += np.sin(np.indices(plain.x.shape)[1:].sum(axis=0) / 2)
    ours.x[...] = start = plain.x.copy()
    for each in (ours, plain):
        each.fit.start(each.x**2)
        each.reweighting.update(each.x), each.reweighting.update(each.x)
    assert plain.alignment.value(plain.x) > 1e-3 * plain.roughness.value(plain.x)
    assert ours.value() == pytest.approx(plain.value(), rel=2e-3)
    run(ours, 3), run(plain, 3)
    assert distance(ours.x - start, plain.x - start) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gaussian", "rough"])
def test_it_reaches_the_same_minimum_and_the_residual_does_not_drift(kind):
    ours, plain = problems((7, 20, 21), kind)
    statistics = [run(each, 200) for each in (ours, plain)]
    assert statistics[0].objective == pytest.approx(statistics[1].objective, rel=2e-3)
    values = np.array([progress.objective for progress in statistics[0].history[28:]])
    assert np.all(np.diff(values) <= 1e-6 * values[1:])
    np.testing.assert_allclose(ours.fit.residual, ours.fit.operator.forward(ours.x**2) - ours.fit.data, atol=1e-4)


@pytest.mark.slow
def test_most_steps_spare_a_blur_and_keep_the_course(monkeypatch):
    guessed, exact = (problems((7, 150, 130))[0] for _ in range(2))
    blurs, streamed = [], guessed.fit.operator.streamed
    monkeypatch.setattr(guessed.fit.operator, "streamed", lambda *each: blurs.append(1) or streamed(*each))
    reached = run(guessed, 40).objective
    assert len(blurs) < 60
    monkeypatch.setattr("restore.solvers.three_mg._EXACT_STEPS", 40)
    assert run(exact, 40).objective == pytest.approx(reached, rel=1e-3)
    assert distance(guessed.x**2, exact.x**2) < 0.01
    assert distance(guessed.fit.residual, guessed.fit.operator.forward(guessed.x**2) - guessed.fit.data) < 1e-3


def test_a_run_stops_sooner_only_once_both_the_image_and_the_objective_have_settled():
    def iterations(*rule):
        return drive(FusedThreeMG(problems((5, 12, 20))[0]), 1e-9, 50, sooner=Sooner(*rule, 34)).iterations

    assert (iterations(1, 1), iterations(1e-9, 1), iterations(1, 1e-12)) == (34, 50, 50)


def test_one_short_step_does_not_stop_a_run(monkeypatch):
    solver, changes = FusedThreeMG(problems((5, 12, 20))[0]), iter([1e9] * 35 + [0, 1e9, 0, 0, 0])
    monkeypatch.setattr(solver, "step", lambda: next(changes))
    assert drive(solver, 1e-3, 40, sooner=Sooner(0, 0, 34)).iterations == 39


def test_the_image_s_change_leaves_out_the_margins():
    problem = problems((5, 12, 20))[0]
    run(problem, 20)
    within = inside(problem.x.shape, problem.fit.data.shape)
    before = problem.x[within] ** 2
    FusedThreeMG(problem).step()
    assert problem.image_change() == pytest.approx(distance(before, problem.x[within] ** 2), rel=0.03)


@pytest.mark.parametrize("kind", ["gaussian", "rough"])
def test_a_step_that_fails_its_check_is_taken_back_and_shortened(kind, monkeypatch):
    shares = []
    monkeypatch.setattr(stepping, "shortening", lambda *line: shares.append(shortening(*line)) or shares[-1])
    ours, plain = problems((7, 20, 21), kind, Regularisation(1e-4))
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
    signed.drop_signs()
    assert signed.x.min() > 0
    signed.x[...] = np.linspace(-9, 9, signed.x.shape[2])  # straight through zero, which |u| would bend
    signed.drop_signs()
    assert signed.x.min() == -9


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_number_of_threads():
    alone, shared = (problems((6, 250, 220), "rough")[0] for _ in range(2))
    with threads.limited_to(1):
        run(alone, 5)
    run(shared, 5)
    np.testing.assert_array_equal(alone.x, shared.x)


@pytest.mark.parametrize("other", [{"penalty": "welsch"}, {"variant": "published"}, {"backend": "qmm"}])
def test_only_the_defaults_are_fused(other):
    assert isinstance(objective_of(Settings()), FusedObjective)
    assert not isinstance(objective_of(Settings(**other)), FusedObjective)


@pytest.mark.slow
@pytest.mark.parametrize("step_size", [0.1, 50.0], ids=["safe", "far too long"])
def test_steps_of_a_fixed_size_never_raise_the_objective_and_reach_the_minimum(step_size):
    fixed, free = (problems((7, 20, 21))[0] for _ in range(2))
    statistics = drive(FusedThreeMG(fixed, step_size, 0.9), tol=0, max_iterations=200, record=True)
    values = np.array([progress.objective for progress in statistics.history[28:]])
    assert np.all(np.diff(values) <= 1e-6 * values[1:])
    assert statistics.objective == pytest.approx(run(free, 200).objective, rel=5e-3)


def test_halves_are_the_nearest_floats_of_sixteen_bits():
    values = (np.random.default_rng(0).standard_normal(37) * np.logspace(-30, 30, 37)).astype(np.float32)
    widened = as_floats(bfloat16(values))
    np.testing.assert_allclose(widened, values, rtol=2**-8)
