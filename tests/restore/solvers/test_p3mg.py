import functools

import numpy as np
import pytest
from scipy import optimize

from restore.objective.problem import Problem
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.blur.routes import make_blur
from restore.research.backends.p3mg import P3MG
from restore.research.objectives.constrained import noise_misfit, semi_local_total_variation
from restore.research.objectives.exterior import Box, FitBall
from restore.research.objectives.semi_local import SHIFTS, SemiLocalVariation
from restore.settings import Settings
from restore.solvers.driver import drive
from restore.solving.catalogue import BACKENDS
from restore.solving.volume import solve
from tests.restore import reference, term_checks
from tests.restore.tuned import tune

SHAPE, DELTA, NOISE, HIGH = (3, 5, 5), 0.3, 0.1, 0.9
KERNELS = reference.gaussian_kernels(SHAPE[0], radii=(1, 1, 1))
TRUTH = np.pad(np.ones((3, 3, 3)), [(0, 0), (2, 0), (0, 2)])
DATA = (reference.blur(TRUTH, KERNELS) + np.random.default_rng(0).normal(0, NOISE, SHAPE)).astype(np.float32)
ALLOWED = 1.5 * NOISE**2 * DATA.size


def unlike_gradients(x, depth_scale=1.0):
    """∇x(p) − ∇x(p + shift) for every pair inside the plane, as rows of three."""
    gradient = np.moveaxis(reference.differences(x)[:3, :, :-1, :-1], 0, -1) * [depth_scale, 1, 1]
    rows, columns = gradient.shape[1:3]
    pairs = [
        gradient[:, y, column] - gradient[:, y + down, column + across]
        for down, across in SHIFTS
        for y in range(rows - down)
        for column in range(max(-across, 0), columns - max(across, 0))
    ]
    return np.reshape(pairs, (-1, 3))


def constrained_problem():
    ball = FitBall(make_blur(KERNELS, SHAPE), DATA, None, ALLOWED, 100.0)
    return Problem(DATA.copy(), [ball, *semi_local_total_variation(SHAPE, DELTA), Box(0, HIGH, 100.0)])


@functools.cache
def matrices():
    """H; the rows of all edges, in threes; and each edge's weight."""
    blur = reference.matrix_of(lambda x: reference.blur(x, KERNELS), SHAPE)
    pairs = reference.matrix_of(unlike_gradients, SHAPE)
    plain = reference.matrix_of(lambda x: np.moveaxis(reference.differences(x)[:3], 0, -1), SHAPE)
    matrix, weights = np.vstack([pairs, plain]), np.repeat([1, 6], [len(pairs) // 3, DATA.size])
    return blur, matrix, weights


def constrained_minimum():
    blur, matrix, weights = matrices()

    def value_and_gradient(x):
        edges = (matrix @ x).reshape(-1, 3)
        heights = np.sqrt((edges**2).sum(axis=1) + DELTA**2)
        return weights @ (heights - DELTA), matrix.T @ (edges * (weights / heights)[:, None]).ravel()

    fit = {
        "type": "ineq",
        "fun": lambda x: ALLOWED - np.sum((blur @ x - DATA.ravel()) ** 2),
        "jac": lambda x: -2 * blur.T @ (blur @ x - DATA.ravel()),
    }
    bounds = [(0, HIGH)] * DATA.size
    found = optimize.minimize(value_and_gradient, DATA.ravel(), jac=True, bounds=bounds, constraints=fit, tol=1e-6)
    assert found.success
    assert found.x.max() == pytest.approx(HIGH)
    return found.fun


@pytest.mark.parametrize("shape", [(3, 6, 19), (1, 5, 4), (2, 1, 7), (2, 6, 1), (2, 3, 2)])
def test_semi_local_variation_equals_its_formula(shape):
    x = np.random.default_rng(0).standard_normal(shape, np.float32)
    heights = np.sqrt((unlike_gradients(x, 0.5) ** 2).sum(axis=1) + DELTA**2)
    assert SemiLocalVariation(DELTA, 2, 0.5).value(x) == pytest.approx(2 * np.sum(heights - DELTA), rel=1e-5)


def ball(shape, allowed):
    blur = make_blur(reference.gaussian_kernels(shape[0], radii=(2, 1, 2)), shape)
    return FitBall(blur, np.zeros(shape, np.float32), None, allowed, 3.0)


def test_gradients_and_majorants(monkeypatch):
    term_checks.check_term(lambda shape: Box(-0.2, 0.5, 0.7))
    term_checks.check_term(lambda shape: ball(shape, 2.0))
    monkeypatch.setattr(term_checks, "BLOCKS", term_checks.BLOCKS[:1])
    term_checks.check_term(lambda shape: SemiLocalVariation(DELTA, 2, 0.5))


def test_it_meets_its_constraints_at_the_minimum_that_scipy_finds():
    problem, least = constrained_problem(), constrained_minimum()
    assert drive(P3MG(problem), 2e-5, 300).converged
    assert np.sum((reference.blur(problem.x, KERNELS) - DATA) ** 2) <= 1.001 * ALLOWED
    assert -1e-3 * HIGH <= problem.x.min() <= problem.x.max() <= 1.001 * HIGH
    assert sum(term.value(problem.x) for term in problem.terms[1:3]) == pytest.approx(least, rel=3e-3)


@pytest.mark.parametrize("variant", ["published-global", "published-local"])
def test_the_published_variants_follow_algorithms_1_and_2(variant):
    (blur, edges, weights), data, problem = matrices(), DATA.ravel(), constrained_problem()
    problem = Problem(DATA.clip(0.01, HIGH - 0.01), problem.terms)  # in the box, for the local rule to have a say
    solver = P3MG(problem, variant=variant, precision=150)
    x, memory, gamma, stage = problem.x.ravel().astype(float), [], 100.0, 1

    def excesses(x):
        residual = blur @ x - data
        return blur.T @ residual * max(1 - np.sqrt(ALLOWED / (residual @ residual)), 0), x - x.clip(0, HIGH)

    def smoothing(x):
        heights = np.sqrt(((edges @ x).reshape(-1, 3) ** 2).sum(axis=1) + DELTA**2)
        return edges.T * np.repeat(weights / heights, 3) @ edges

    def step(counted):
        curvature = smoothing(x) + 2 * gamma * (counted[0] * blur.T @ blur + counted[1] * np.eye(len(x)))
        span = np.transpose([smoothing(x) @ x + 2 * gamma * sum(excesses(x)), *memory])
        return -span @ np.linalg.solve(span.T @ curvature @ span, span.T @ span[:, 0])

    for _ in range(12):
        counted = [variant == "published-global" or each.any() for each in excesses(x)]
        leaves = any(each.any() > was for each, was in zip(excesses(x + step(counted)), counted, strict=True))
        memory = [step([True, True] if leaves else counted)]
        x += memory[0]
        if np.linalg.norm(smoothing(x) @ x + 2 * gamma * sum(excesses(x))) <= 150 / 1.4**stage:
            gamma, stage = gamma * (1 + 2 / stage), stage + 1
        solver.step()
        assert problem.x.ravel() == pytest.approx(x, abs=1e-4)
    assert stage > 2


@pytest.mark.slow
def test_the_variants_descend_to_one_minimum_in_a_stage_and_the_tighter_majorant_is_the_faster():
    values = {}
    for variant in BACKENDS["p3mg"].variants:
        solver = P3MG(constrained_problem(), variant=variant, precision=1e-30, stage_steps=np.inf)
        values[variant] = np.array([progress.objective for progress in drive(solver, 0, 100, record=True).history])
        assert np.all(np.diff(values[variant]) <= 1e-5 * values[variant][1:])
        assert values[variant][-1] == pytest.approx(values["tight"][-1], rel=1e-4)
    assert values["tight"][14] < values["local"][14] < values["global"][14]


@pytest.mark.parametrize("shape", [(12, 40, 40), (1, 140, 140)])
def test_the_noise_is_measured_past_structure_line_correlation_and_excluded_voxels(shape):
    rng = np.random.default_rng(0)
    white = rng.normal(0, 2, shape)
    noise = white + np.roll(white, 1, axis=2)
    weights = np.full(shape, 0.5) * (rng.random(shape) > 0.01)
    structure = 5 * np.sin(np.indices(shape).sum(axis=0) / 4)
    fit = LeastSquares(None, noise, weights)
    fit.residual = noise + structure
    assert noise_misfit(fit) == pytest.approx(np.sum(weights * noise**2), rel=0.06)


def test_bounds_are_in_the_stacks_units_and_hold_even_where_the_fit_suffers():
    truth = np.pad(np.full((4, 8, 8), 500.0), [(2, 2), (4, 4), (4, 4)])
    kernels = reference.gaussian_kernels(len(truth), radii=(2, 1, 1))
    observed = (reference.blur(truth, kernels) + np.random.default_rng(0).normal(0, 10, truth.shape)).astype("f4")
    settings = Settings(backend="p3mg", bounds=(0, 400), offset=0, gain=0, read_noise=10)
    restoration = solve(observed, kernels, settings, tune(observed, kernels, settings))
    assert restoration.statistics.converged
    assert restoration.image.max() == pytest.approx(400, rel=1.1e-3)
