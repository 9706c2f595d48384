"""The forward-backward solvers on the penalties that only they can take, against SciPy on explicit matrices."""

import functools

import numpy as np
import pytest
from scipy import optimize

from restore.objective.terms.least_squares import LeastSquares
from restore.operators.blur.routes import make_blur
from restore.research.backends.reweighted import Reweighted
from restore.research.backends.vmfb import VMFB
from restore.research.objectives.composite import CompositeProblem
from restore.research.objectives.haar import HaarPenalty
from restore.research.objectives.sparsity import ConcavePenalty, LogSum, MinimaxConcave, SquareRoot, WeightedL1
from restore.research.objectives.wavelets import haar_details
from restore.solvers.driver import drive
from tests.restore import reference

SHAPE = (4, 3, 4)
KERNELS = reference.gaussian_kernels(SHAPE[0], radii=(1, 1, 1), top=(0.5, 0.5, 0.5), bottom=(0.7, 0.6, 0.6))
BLUR = reference.matrix_of(lambda x: reference.blur(x, KERNELS), SHAPE)
RANDOM = np.random.default_rng(0)
TRUTH = 2.0 * (RANDOM.random(SHAPE) > 0.7)
DATA = (reference.blur(TRUTH, KERNELS) + RANDOM.normal(0, 0.1, SHAPE)).astype(np.float32)
WEIGHTS = RANDOM.uniform(0.01, 0.04, SHAPE).astype(np.float32)

VARIABLE_METRIC = [(VMFB, variant) for variant in ("mm", "palm", "forward-backward", "published")]
REWEIGHTED = [(Reweighted, variant) for variant in ("forward-backward", "newton", "gauss-seidel")]
PLANES = np.arange(DATA.size).reshape(len(DATA), -1)
CONCAVE = [LogSum(0.5), SquareRoot(0.5), MinimaxConcave(1.5)]


def problem_with(penalty):
    return CompositeProblem(np.zeros(SHAPE, np.float32), [LeastSquares(make_blur(KERNELS, SHAPE), DATA)], penalty)


def solved(solver, variant, penalty, tol=1e-5, **settings):
    """The problem at its solution, having checked that the objective never rose on the way."""
    problem = problem_with(penalty)
    start = problem.value()
    statistics = drive(solver(problem, variant=variant, **settings), tol, 1000, record=True)
    assert statistics.converged
    assert np.diff([start, *(progress.objective for progress in statistics.history)]).max() <= 1e-6 * start
    return problem


def fit(x):
    residual = BLUR @ x - DATA.ravel()
    return residual @ residual / 2, BLUR.T @ residual


@functools.cache
def l1_minimum(signed):
    """x is split into a positive and a negative part, on which the penalty is linear."""
    weights = np.tile(WEIGHTS.ravel(), 2)

    def value_and_gradient(parts):
        value, gradient = fit(np.subtract(*parts.reshape(2, -1)))
        return value + weights @ parts, np.r_[gradient, -gradient] + weights

    bounds = [(0, None)] * DATA.size + [(0, None if signed else 0)] * DATA.size
    return optimize.minimize(value_and_gradient, 0 * weights, jac=True, bounds=bounds, tol=1e-13).fun


@functools.cache
def haar_minimum():
    """Each detail gets an unknown that bounds its size."""
    haar, count = reference.matrix_of(haar_details, SHAPE), DATA.size
    weights = 2 * np.tile(WEIGHTS[:, :-1, :-1].ravel(), 3).astype(float)
    sizes = np.eye(len(haar))

    def value_and_gradient(unknowns):
        value, gradient = fit(unknowns[:count])
        return value + weights @ unknowns[count:], np.r_[gradient, weights]

    bounded = optimize.LinearConstraint(np.block([[haar, sizes], [-haar, sizes]]), 0)
    start, bounds = np.zeros(count + len(haar)), optimize.Bounds(0)
    return optimize.minimize(
        value_and_gradient, start, jac=True, method="SLSQP", bounds=bounds, constraints=bounded, tol=1e-9
    ).fun


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(("solver", "variant"), VARIABLE_METRIC + REWEIGHTED)
def test_l1_reaches_scipys_minimum(solver, variant, signed):
    problem = solved(solver, variant, WeightedL1(WEIGHTS, signed), tol=1e-4)
    assert problem.value() == pytest.approx(l1_minimum(signed), rel=1e-4)
    assert (problem.x.min() < 0) == signed
    assert (problem.x == 0).sum() > 5


@pytest.mark.parametrize(
    ("variant", "settings", "most_steps"), [("mm", {}, 10), ("mm", {"block_planes": 3}, 1), ("published", {}, 1)]
)
def test_inexact_haar_steps_reach_scipys_minimum(variant, settings, most_steps):
    problem = solved(VMFB, variant, HaarPenalty(2.0, WEIGHTS, most_steps), **settings)
    assert problem.value() == pytest.approx(haar_minimum(), rel=1e-4)
    assert problem.x.min() == 0


@pytest.mark.slow
@pytest.mark.parametrize("concave", CONCAVE, ids=repr)
@pytest.mark.parametrize(("solver", "variant"), REWEIGHTED)
def test_reweighting_ends_at_a_critical_point_that_shrinks_less_than_l1(solver, variant, concave):
    x = solved(solver, variant, ConcavePenalty(concave, 0.05, np.ones(SHAPE, np.float32)), tol=1e-4).x.ravel()
    gradient = fit(x)[1] + 0.05 * concave.slope(x)
    assert np.abs(np.minimum(gradient, x)).max() < 1e-3
    convex = solved(Reweighted, "forward-backward", WeightedL1(np.full(SHAPE, 0.05, np.float32)), tol=1e-3).x
    assert np.linalg.norm(x - TRUTH.ravel()) < np.linalg.norm(convex - TRUTH)


@pytest.mark.parametrize("concave", CONCAVE, ids=repr)
def test_the_tangent_touches_the_concave_penalty_and_lies_above_it(concave):
    rng = np.random.default_rng(3)
    penalty, x = ConcavePenalty(concave, 0.7, rng.uniform(0.5, 2, SHAPE), signed=True), rng.standard_normal(SHAPE)
    penalty.reweight(x)
    for length in (1e-7, 0.1, 3):
        moved = x + length * rng.standard_normal(SHAPE)
        change, bound = penalty.value(moved) - penalty.value(x), np.vdot(penalty.weights, np.abs(moved) - np.abs(x))
        assert change == pytest.approx(bound, rel=1e-4) if length < 1e-6 else change < bound
    assert (concave.value(np.zeros(1)), concave.slope(np.zeros(1))) == (0, 1)


def row_sums(matrix):
    return matrix.sum(axis=1)


def forward_backward(x, plane, weights, metric=row_sums):
    """The plane after a step of algorithm 7 of Chouzenoux et al., or 1 of Lauga; by default in the metric (58)."""
    columns = BLUR[:, plane]
    return np.maximum(x[plane] - 1.9 * (fit(x)[1] + weights)[plane] / metric(columns.T @ columns), 0)


def block_minimum(x, plane, weights):
    """Lauga's algorithm 3, and for a quadratic also 2."""
    factor = np.linalg.cholesky(BLUR[:, plane].T @ BLUR[:, plane])
    return optimize.nnls(factor.T, factor.T @ x[plane] - np.linalg.solve(factor, (fit(x)[1] + weights)[plane]))[0]


@pytest.mark.parametrize(("variant", "metric"), [("published", row_sums), ("palm", lambda a: np.linalg.norm(a, 2))])
def test_vmfb_takes_the_papers_steps(variant, metric):
    solver = VMFB(problem_with(WeightedL1(WEIGHTS)), variant=variant, seed=5)
    x, random = np.zeros(DATA.size), np.random.default_rng(5)
    for _ in range(3):
        solver.step()
        for plane in PLANES if variant == "palm" else random.permutation(PLANES):
            x[plane] = forward_backward(x, plane, WEIGHTS.ravel(), metric)
        assert solver.problem.x.ravel() == pytest.approx(x, abs=1e-3)


@pytest.mark.parametrize(
    ("form", "update"),
    [("forward-backward", forward_backward), ("newton", block_minimum), ("gauss-seidel", block_minimum)],
)
def test_reweighted_takes_the_papers_steps(form, update):
    problem = problem_with(ConcavePenalty(LogSum(0.5), 0.05, np.ones(SHAPE, np.float32)))
    solver, x = Reweighted(problem, variant=f"published-{form}", inner_steps=2), np.zeros(DATA.size)
    for _ in range(3):
        solver.step()
        weights = 0.05 * 0.5 / (x + 0.5)
        for plane in [*PLANES, *PLANES]:
            x[plane] = update(x, plane, weights)
        assert problem.x.ravel() == pytest.approx(x, abs=5e-3)
