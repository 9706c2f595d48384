"""The published 3MG, QMM, B2MS and SABRINA against their formulas, and their papers' experiments at a tiny size."""

import numpy as np
import pytest

from benchmarks.papers import blind_deconvolution, classification, constrained_deblurring, kernel_identification
from benchmarks.papers.blind_deconvolution_terms import BlindFit, Ranges, Soot
from restore.objective.observation import Observation
from restore.objective.problem import Problem
from restore.objective.regularisation import Regularisation
from restore.settings import Settings
from restore.solving.catalogue import BACKENDS
from tests.restore import reference
from tests.restore.problems import KERNELS, SHAPE, WEIGHTS, small_problem, small_stack

DATA = small_stack().ravel()
BLUR = reference.matrix_of(lambda x: reference.blur(x, KERNELS), SHAPE)
DZ, DY, DX = np.split(reference.matrix_of(lambda x: reference.differences(x)[:3], SHAPE), 3)


def gradient_and_curvature(x):
    weights = WEIGHTS["lambda_"] / np.sqrt((DY @ x) ** 2 + (DX @ x) ** 2 + WEIGHTS["delta"] ** 2)
    normal = BLUR.T @ BLUR + DY.T * weights @ DY + DX.T * weights @ DX + 2 * WEIGHTS["kappa"] * DZ.T @ DZ
    gradient = normal @ x - BLUR.T @ DATA + 2 * WEIGHTS["eta"] * (x - x.clip(*WEIGHTS["bounds"]))
    return gradient, normal + 2 * WEIGHTS["eta"] * np.eye(len(x))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["3mg", "qmm", "b2ms", "sabrina-memory-gradient", "sabrina-full"])
def test_a_published_variant_follows_its_papers_update(name):
    backend, dash, form = name.partition("-")
    problem, noise = small_problem(), np.random.default_rng(0)
    solver = BACKENDS[backend].start(problem, Settings(variant=f"published{dash}{form}", block_planes=4))
    x, blocks, memories = np.zeros(problem.x.size), 3 if name == "b2ms" else 1, {}
    for k in range(5):
        for index, on_block in enumerate(np.repeat(np.eye(blocks), len(x) // blocks, axis=1)):
            gradient, curvature = gradient_and_curvature(x)
            if backend == "sabrina":
                gradient *= (1 + 0.25 * 0.618034 * noise.uniform(-1, 1, len(x))) * (k + 1) ** -0.01
            span = np.transpose([gradient * on_block, *memories.get(index, [])])
            span = np.eye(len(x)) if name in ("qmm", "sabrina-full") else span
            memories[index] = [-span @ np.linalg.solve(span.T @ curvature @ span, span.T @ gradient)]
            x += memories[index][0]
        solver.step()
        assert problem.x.ravel() == pytest.approx(x, abs=1e-4)


def test_the_published_3mg_takes_the_plain_gradient_of_the_default_objective():
    backend, settings = BACKENDS["3mg"], Settings(variant="published")
    problem = backend.build_problem(Observation(50 * small_stack(), KERNELS), settings, Regularisation(0.5))
    before, gradient = problem.x.copy(), problem.majorize(problem.whole).gradient
    backend.start(problem, settings).step()
    assert np.corrcoef((before - problem.x).ravel(), gradient.ravel())[0, 1] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("block", [slice(0, 100), slice(100, 141)])
def test_the_gradient_of_blind_deconvolution_matches_finite_differences(block):
    x, step, observed, ridge = np.random.default_rng(0).normal(size=(4, 141))
    problem = Problem(x, [BlindFit(observed[:100]), Soot(100, 9, 0.1, 0.1, 1), Ranges(-1, 1, 3 * ridge**2, ridge**2)])
    before, slope = problem.value(), problem.majorize(block).gradient @ step[block]
    x[block] += 1e-7 * step[block]
    assert problem.value() - before == pytest.approx(1e-7 * slope, rel=1e-4)


@pytest.mark.slow
def test_b2ms_finds_a_signal_and_its_blur_by_continuation():
    trials = (blind_deconvolution.Trial(continuation=each) for each in (True, False))
    with_it, without = (np.array(blind_deconvolution.errors(trial, 200, 2200, seed=0)) for trial in trials)
    assert all(with_it < (8e-3, 3e-2))
    assert all(with_it < without / 2)


def test_constrained_deblurring_gains_in_every_variant():
    degraded, outcomes = constrained_deblurring.run(tiny=True)
    assert all(outcome.psnr_db > degraded + 1 for outcome in outcomes.values())
    assert outcomes["tight"].distance < outcomes["published-global"].distance


def test_the_kernel_is_found_sooner_with_memory():
    errors = {name: each[-1] for name, each in kernel_identification.run(tiny=True).items()}
    assert errors["SMG-2"] < errors["SMG-1"] < 0.05


def test_every_classifier_learns_and_damping_costs_steps():
    outcomes = classification.run(tiny=True)
    assert all(outcome.scores["AUC"] > 0.9 for outcome in outcomes.values())
    assert outcomes["SABRINA-MG without τ"].steps < outcomes["SABRINA-MG"].steps < 300
