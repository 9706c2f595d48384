import numpy as np
import pytest

from restore.objective.problem import Problem
from restore.research.backends.qmm import QMM
from restore.research.backends.sabrina import SABRINA
from restore.research.steps.gradient_estimates import BatchGradient
from restore.solvers.driver import drive
from tests.restore.problems import small_minimum, small_problem


@pytest.mark.parametrize("solver", [QMM, SABRINA])
def test_a_blank_stack_stays_blank(solver):
    problem = small_problem()
    problem.data_term.data.fill(0)
    problem = Problem(problem.x, problem.terms)
    assert drive(solver(problem), 1e-3, 5).converged
    assert not problem.x.any()


class Starts:
    """Draws consecutive planes, so that over all starts each plane is drawn equally often."""

    def __init__(self, start):
        self.start = start

    def choice(self, depth, planes, replace):
        return (self.start + np.arange(planes)) % depth


def test_the_batch_gradient_is_noisy_and_unbiased():
    def error(start):
        problem = small_problem()
        estimate = BatchGradient(problem, 5, Starts(start))
        QMM(problem, conjugate_steps=1).step()
        return estimate.majorize().gradient - problem.majorize(problem.whole).gradient

    errors = np.array([error(start) for start in range(12)])
    assert np.abs(errors).max() > 0.05
    assert np.abs(errors.mean(axis=0)).max() < 1e-5


def after_three_passes(**given):
    problem = small_problem()
    drive(SABRINA(problem, **given), 0, 3)
    return problem.x


def test_the_seed_decides_the_result():
    assert np.array_equal(after_three_passes(seed=1), after_three_passes(seed=1))
    assert not np.allclose(after_three_passes(seed=1), after_three_passes(seed=2))


@pytest.mark.parametrize("given", [{"batch_planes": 1}, {"batch_planes": 99}, {"subspace": 0}, {"subspace": 3}])
def test_any_batch_and_memory_reach_the_minimum(given):
    statistics = drive(SABRINA(small_problem(), **given), 2e-3, 200)
    assert statistics.objective == pytest.approx(small_minimum(), rel=0.01)
