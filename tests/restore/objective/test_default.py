"""The default objective against its formula, written out on explicit matrices."""

import functools

import numpy as np
import pytest
from scipy import optimize

from restore.estimation.detector.estimate import Detector
from restore.estimation.parameters import Parameters
from restore.objective.default import default_problem, fused_problem
from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation
from restore.settings import Settings
from restore.solvers.driver import drive
from restore.solvers.three_mg import FusedThreeMG, ThreeMG
from restore.solving.catalogue import BACKENDS
from restore.solving.pairing import completed
from restore.solving.volume import solve
from tests.restore import reference
from tests.restore.problems import never_rises

SHAPE, MARGINS = (7, 6, 7), (1, 1, 1)
KERNELS = reference.gaussian_kernels(SHAPE[0], radii=(1, 1, 1))
PRIOR, GAIN, FLOOR = Regularisation(0.2, depth_scale=0.8), 0.1, 0.5
SMOOTH_BACKENDS = [name for name, backend in BACKENDS.items() if backend.build_problem is default_problem]


@pytest.fixture(autouse=True)
def exact_kernels(monkeypatch):
    monkeypatch.setattr("restore.objective.weighted_fit.KERNEL_TOLERANCE", 1e-6)


def problem(build=default_problem):
    rng = np.random.default_rng(0)
    mean = reference.blur(4 + 20.0 * (rng.random(np.add(SHAPE, 2)) > 0.7), KERNELS, MARGINS)
    data = (mean + rng.normal(size=SHAPE) * np.sqrt(GAIN * mean + FLOOR)).astype(np.float32)
    return build(Observation(data, KERNELS, gain=GAIN, floor=FLOOR), Settings(), PRIOR)


@functools.cache
def matrices():
    shape = tuple(np.add(SHAPE, 2))
    blur = reference.matrix_of(lambda x: reference.blur(x, KERNELS, MARGINS), shape)
    s = PRIOR.depth_scale
    scales = np.sqrt([0.35 * s**2, 0.35, 0.35, 0.3 * s**4, 0.3, 0.3, 0.6 * s**2, 0.6 * s**2, 0.6])
    return blur, reference.matrix_of(lambda x: scales[:, None, None, None] * reference.differences(x), shape)


def formula(u, fit):
    """½ Σ (Hu² − y)² / v + λ Σ m (√(|Du|² + δ²) − δ + 0.025 |Du|² + 0.15 (√(u² + δ²) − δ)), and its gradient."""
    (blur, differences), u, delta = matrices(), u.ravel().astype(float), 0.1 * GAIN**0.5
    weights = PRIOR.weight * (blur.sum(0) / blur.sum(0).max()) ** 0.4
    residual, steps = blur @ u**2 - fit.data.ravel(), (differences @ u).reshape(9, -1)
    edges, sizes = np.sqrt((steps**2).sum(0) + delta**2), np.sqrt(u**2 + delta**2)
    value = residual**2 @ fit.weights.ravel() / 2
    value += weights @ (edges - delta + 0.025 * (steps**2).sum(0) + 0.15 * (sizes - delta))
    gradient = 2 * u * (blur.T @ (fit.weights.ravel() * residual)) + 0.15 * weights * u / sizes
    return value, gradient + differences.T @ (weights * (1 / edges + 0.05) * steps).ravel()


def test_its_value_and_gradient_are_the_formulas():
    made = problem()
    value, gradient = formula(made.x, made.fit)
    assert made.value() == pytest.approx(value, rel=1e-5)
    np.testing.assert_allclose(made.majorize(made.whole).gradient.ravel(), gradient, atol=2e-4 * np.abs(gradient).max())


def test_the_variance_follows_the_prediction():
    made = problem()
    made.reweighting.update(made.x)
    predicted = reference.blur(made.x**2, KERNELS, MARGINS)
    np.testing.assert_allclose(made.fit.weights, 1 / (GAIN * predicted + FLOOR), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "fused"),
    [(name, {}, False) for name in SMOOTH_BACKENDS]
    + [("3mg", {}, True), ("b2ms", {"subspace": 3}, False), ("sabrina", {"variant": "full"}, False)],
    ids=str,
)
def test_each_backend_descends_to_the_formulas_minimum(name, options, fused):
    made = problem((lambda observation, _, weight: fused_problem(observation, weight)) if fused else default_problem)
    made.reweighting, start = None, made.value()
    least = optimize.minimize(formula, made.x.ravel(), made.fit, jac=True, method="L-BFGS-B", tol=1e-11).fun
    settings = completed(Settings(backend=name, workers=2, **options))
    solver = FusedThreeMG(made) if fused else BACKENDS[name].start(made, settings)
    statistics = drive(solver, tol=1e-4, max_iterations=200, record=True)
    # The running residual would drift if a step's image were taken for linear in it.
    digits = 2e-3 if fused else 1e-4  # it holds m in 16 bits
    assert statistics.objective == pytest.approx(formula(made.x, made.fit)[0], rel=digits)
    assert statistics.objective - least < (0.3 if name == "abgd" else 2e-3) * (start - least)
    assert name in ("bd3mg", "abgd", "sabrina") or never_rises(start, statistics)


@pytest.mark.slow
def test_what_a_user_gets_is_the_formulas_minimum_in_the_stacks_units():
    stack = 100 + 3 * problem().fit.data
    tuning = Parameters(Detector(offset=100, gain=3 * GAIN, read_noise=3 * FLOOR**0.5), noise=3, regularisation=PRIOR)
    roots, fit = problem().x.ravel(), problem().fit
    for _ in range(4):  # until v is that of the prediction
        roots = optimize.minimize(formula, roots, fit, jac=True, method="L-BFGS-B", tol=1e-9).x
        fit.weights = 1 / (GAIN * matrices()[0] @ roots**2 + FLOOR)
    expected = 3 * roots.reshape(np.add(SHAPE, 2))[1:-1, 1:-1, 1:-1] ** 2
    image = solve(stack, KERNELS, Settings(tol=1e-5), tuning).image
    assert np.linalg.norm(image - expected) < 0.02 * np.linalg.norm(expected)


def test_the_curvatures_forms_agree():
    made = problem()
    majorant, rng = made.majorize(slice(2, 5)), np.random.default_rng(1)
    one, other = (made.direction(rng.standard_normal(made.x[2:5].shape, np.float32), slice(2, 5)) for _ in range(2))
    gram = majorant.gram([one, other])
    assert np.vdot(majorant.product(one), other.values) == pytest.approx(gram[0, 1], abs=1e-4 * gram[0, 0])
    assert np.vdot(majorant.diagonal_bound(), one.values**2) >= gram[0, 0]


def test_a_step_past_where_the_quadratic_majorizes_is_shortened():
    made = problem()
    made.x *= 0.02  # so dark that the fit's tangent calls for far too long a step
    made.fit.start(made.x**2)
    majorant, before = made.majorize(made.whole), made.value()
    slope, curvature = (
        float(part([made.direction(made.x.copy(), made.whole)]).sum()) for part in (majorant.slopes, majorant.gram)
    )
    length = -slope / curvature
    step = made.direction(np.float32(length) * made.x, made.whole)
    assert 0 < made.checked(step, length * slope, length**2 * curvature) < 1
    made.move(step)
    assert made.value() == pytest.approx(formula(made.x, made.fit)[0], rel=1e-4)
    assert made.value() < before


def test_roots_of_both_signs_leave_no_dark_line():
    plain, signed = problem(), problem()
    signed.x[:, :, 4:] *= -1
    for each in (plain, signed):
        drive(ThreeMG(each), tol=0, max_iterations=150)
    assert signed.value() == pytest.approx(plain.value(), rel=0.01)
