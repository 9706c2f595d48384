"""Small problems, and their minima by SciPy on explicit matrices."""

import functools

import numpy as np
import pytest
from scipy import optimize

from restore.objective.observation import Observation
from restore.objective.published import published_problem
from restore.settings import Settings
from restore.solvers.driver import drive
from tests.restore import reference

SHAPE = (12, 6, 7)
KERNELS = reference.gaussian_kernels(SHAPE[0], radii=(2, 1, 1))
WEIGHTS = {"objective": "published", "lambda_": 0.05, "delta": 0.1, "kappa": 0.02, "eta": 0.3, "bounds": (0.0, 1.0)}


def small_stack():
    rng = np.random.default_rng(0)
    truth = 1.2 * (rng.random(SHAPE) > 0.7)
    return (reference.blur(truth, KERNELS) + rng.normal(0, 0.05, SHAPE)).astype(np.float32)


def small_problem():
    return published_problem(Observation(small_stack(), KERNELS), Settings(**WEIGHTS))


@functools.cache
def small_minimum():
    """The least value of `small_problem`, from the formula alone."""
    blur = reference.matrix_of(lambda x: reference.blur(x, KERNELS), SHAPE)
    along_z, along_y, along_x = np.split(reference.matrix_of(lambda x: reference.differences(x)[:3], SHAPE), 3)
    data, weight, delta = small_stack().ravel(), WEIGHTS["lambda_"], WEIGHTS["delta"]

    def value_and_gradient(x):
        residual, excess = blur @ x - data, x - x.clip(*WEIGHTS["bounds"])
        dz, dy, dx = along_z @ x, along_y @ x, along_x @ x
        edges = np.sqrt(dy**2 + dx**2 + delta**2)
        value = residual @ residual / 2 + WEIGHTS["eta"] * excess @ excess + WEIGHTS["kappa"] * dz @ dz
        gradient = blur.T @ residual + 2 * WEIGHTS["eta"] * excess + 2 * WEIGHTS["kappa"] * along_z.T @ dz
        gradient += weight * (along_y.T @ (dy / edges) + along_x.T @ (dx / edges))
        return value + weight * np.sum(edges - delta), gradient

    return optimize.minimize(value_and_gradient, np.zeros(len(data)), jac=True, method="L-BFGS-B", tol=1e-13).fun


def check_descent_to_the_minimum(solver, monotone=True, tol=1e-4, within=5e-4):
    """Of `small_problem`. Returns the passes taken."""
    start, statistics = solver.problem.value(), drive(solver, tol, 2000, record=monotone)
    assert statistics.converged
    assert statistics.objective == pytest.approx(small_minimum(), rel=within)
    assert not monotone or never_rises(start, statistics)
    return statistics.iterations


def never_rises(start, statistics):
    values = np.array([start, *(each.objective for each in statistics.history)])
    return np.all(np.diff(values) <= 1e-6 * values[1:])
