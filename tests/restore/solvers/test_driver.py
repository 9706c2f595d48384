import numpy as np
import pytest

from restore.errors import WorkError
from restore.objective.problem import Reweighting
from restore.solvers.driver import drive
from restore.solvers.three_mg import ThreeMG
from tests.restore.problems import check_descent_to_the_minimum, small_problem


def solver():
    return ThreeMG(small_problem())


@pytest.mark.slow
def test_3mg_descends_to_the_minimum_that_scipy_finds():
    check_descent_to_the_minimum(solver(), tol=1e-6, within=1e-4)


def test_the_change_is_measured_against_the_new_x():
    running, seen = solver(), []
    drive(running, 0, 3, lambda progress: seen.append((progress.change, running.problem.x.copy())))
    (_, before), (change, after) = seen[-2:]
    assert change == pytest.approx(np.linalg.norm(after - before) / np.linalg.norm(after), rel=1e-4)


def test_running_out_of_iterations_is_not_convergence():
    statistics = drive(solver(), tol=1e-9, max_iterations=4)
    assert (statistics.iterations, statistics.converged) == (4, False)
    assert all(progress.expected_iterations == 4 for progress in statistics.history)


def test_it_does_not_stop_before_the_last_reweighting():
    running, updates = solver(), []
    running.problem.reweighting = Reweighting((2, 5), updates.append)
    assert drive(running, tol=10, max_iterations=50).iterations == 6
    assert len(updates) == 2


def test_divergence_is_an_error():
    running = solver()
    running.step = lambda: float("nan")
    with pytest.raises(WorkError, match="diverged"):
        drive(running, 1e-3, 5)
