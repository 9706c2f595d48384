"""The tiny modes of the experiments with the forward-backward solvers."""

import numpy as np
import pytest

from benchmarks import close_pairs
from benchmarks.papers import phase_retrieval, precision_matrix
from restore.objective.problem import Problem
from restore.research.backends.reweighted import Reweighted


def assert_slope_matches_differences(term_at, x, values, block):
    """Returns the curvature that the term states along the direction, and the one that it has."""
    problem = Problem(x.copy(), [term_at()])
    majorant, directions = problem.majorize(block), [problem.direction(values, block)]
    step = np.zeros_like(x)
    step[block] = 1e-4 * values
    before, here, after = (Problem(x + sign * step, [term_at()]).value() for sign in (-1, 0, 1))
    curvature = majorant.gram(directions)[0, 0]
    assert majorant.slopes(directions)[0] == pytest.approx((after - before) / 2e-4, rel=1e-4)
    assert np.vdot(majorant.product(directions[0]), values) == pytest.approx(curvature)
    assert np.vdot(majorant.diagonal_bound(), values**2) >= curvature
    return curvature, (before - 2 * here + after) / 1e-8


def test_the_magnitude_term_has_its_gradient_and_a_majorant():
    rng = np.random.default_rng(0)
    matrix = (phase_retrieval.projections(6, 4) @ phase_retrieval.haar_synthesis(6)).tocsc()
    measured, x, values = rng.uniform(1, 3, 12), rng.standard_normal((36, 4)), rng.standard_normal((8, 4))
    stated, true = assert_slope_matches_differences(
        lambda: phase_retrieval.Magnitudes(matrix, measured, "majorant"), x, values, slice(8, 16)
    )
    assert stated > true


def test_the_likelihood_has_its_gradient_and_hessian():
    truth, covariance = precision_matrix.dataset(8)
    values = np.tril(np.random.default_rng(0).standard_normal((8, 8)))[3:6]
    stated, true = assert_slope_matches_differences(
        lambda: precision_matrix.Likelihood(covariance), np.tril(truth), values, slice(3, 6)
    )
    assert stated == pytest.approx(true, rel=1e-3)


def test_newtons_step_is_damped_until_the_likelihood_falls():
    """For s·θ − log θ, the full step from θ = 3/s leads below zero, the half step to zero, and the quarter to 1.5/s."""
    problem = precision_matrix.GraphicalLasso(np.array([[2.0]]), "l1", 0.0)
    problem.x *= 3
    Reweighted(problem, variant="published-newton", inner_steps=1).step()
    assert problem.x == pytest.approx(1.5 / 2, rel=1e-3)


def test_the_variable_metric_beats_the_lipschitz_moduli():
    methods = "BC-VMFB", "PALM", "BC-FB"
    variable, by_block, overall = (phase_retrieval.run(16, 10, method, shuffled=True)[0] for method in methods)
    assert variable < by_block < overall


@pytest.mark.slow
@pytest.mark.parametrize("form", precision_matrix.FORMS)
def test_mcp_beats_l1(form):
    passes = 40 if "forward-backward" in form else 2
    concave, convex = (precision_matrix.run(16, penalty, 0.1, form, passes, 3)[1] for penalty in ("mcp", "l1"))
    assert concave < convex / 2


@pytest.mark.slow
def test_reweighting_separates_pairs_that_the_convex_penalty_merges():
    shares = close_pairs.run(tiny=True)
    assert sum(shares["reweighted, log-sum"].values()) > sum(shares["3mg, hyperbolic"].values())
    assert shares["reweighted, log-sum"][0] == 0
