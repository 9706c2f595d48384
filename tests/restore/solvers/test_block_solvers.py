import itertools
from functools import partial
from multiprocessing import connection

import numpy as np
import pytest

from benchmarks.papers.simulated_workers import SimulatedGroup
from restore.objective.observation import Observation
from restore.objective.published import published_problem
from restore.research.backends.abgd import ABGD
from restore.research.backends.b2ms import B2MS, block_rule
from restore.research.backends.bd3mg import BD3MG, lipschitz_bound
from restore.research.backends.bp3mg import BP3MG
from restore.research.steps import group
from restore.research.steps.coupling import Coupling, gram_parts
from restore.research.steps.layout import Layout, slabs
from restore.settings import Settings
from restore.solvers.driver import drive
from restore.solving.volume import solve
from tests.cli.stacks import photograph, spot
from tests.restore.problems import KERNELS, SHAPE, check_descent_to_the_minimum, small_problem, small_stack
from tests.restore.tuned import tune

PLANES = slabs(SHAPE[0], 4, 1)


@pytest.mark.slow
def test_b2ms_descends_to_the_minimum_and_memory_speeds_it():
    passes = [check_descent_to_the_minimum(B2MS(small_problem(), subspace=n)) for n in (0, 1, 3)]
    assert passes[0] > max(passes[1:])


def test_the_essentially_cyclic_rule_visits_every_block_in_changing_orders():
    orders = list(itertools.islice(block_rule("essentially-cyclic", 6, seed=1), 4))
    assert all(sorted(order) == list(range(6)) for order in orders)
    assert len(set(map(tuple, orders))) > 1
    assert orders[0] == next(block_rule("essentially-cyclic", 6, seed=1))


@pytest.mark.parametrize(
    "make",
    [
        partial(B2MS, blocks=slabs(12, 4, 6), passes=itertools.repeat([0, 0, 1, 0])),
        partial(BD3MG, layout=Layout(PLANES, 1), start_group=SimulatedGroup),
        partial(BP3MG, layout=Layout(PLANES, 4), start_group=SimulatedGroup),
    ],
)
def test_the_change_of_a_pass_is_over_all_blocks(make):
    solver = make(small_problem())
    solver.step()
    before = solver.problem.x.copy()
    assert solver.step() == pytest.approx(np.sum((solver.problem.x - before) ** 2), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [BP3MG, BD3MG, ABGD])
def test_eight_processes_reach_the_minimum(kind):
    check_descent_to_the_minimum(kind(small_problem(), layout=Layout(PLANES, 8)), monotone=kind is BP3MG)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [BP3MG, BD3MG])
def test_all_planes_at_once_under_a_deep_blur_need_the_damping(kind, monkeypatch):
    def objective_after_ten_passes():
        settings = Settings(objective="published", lambda_=0.001, kappa=0.001)
        problem = published_problem(Observation(small_stack(), np.full((1, 9, 1, 1), 1 / 9, np.float32)), settings)
        start = problem.value()
        return drive(kind(problem, layout=Layout(PLANES, 12), start_group=SimulatedGroup), 0, 10).objective / start

    assert objective_after_ten_passes() < 0.3
    monkeypatch.setattr(Coupling, "factors", lambda *given, real=Coupling.factors: real(*given[:2], []))
    assert objective_after_ten_passes() > 1


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("moving", [(0, 1), (2, 4, 5), (0, 5), tuple(range(6))])
def test_the_block_diagonal_majorant_lies_above_the_full_one(moving, split):
    problem, blocks, random = small_problem(), slabs(12, 4, 2), np.random.default_rng(0)
    coupling, together, separate = Coupling(problem, blocks, split), np.zeros(SHAPE, np.float32), 0.0
    for index in moving:
        # Nearly flat steps of one sign add up the most.
        together[blocks[index]] = random.uniform(0.9, 1.1, together[blocks[index]].shape)
        step = problem.direction(together[blocks[index]], blocks[index])
        parts = gram_parts(problem, problem.majorize(blocks[index]), [step], split)[:, 0, 0]
        separate += coupling.factors(index, [other for other in moving if other != index]) @ parts
    joint = problem.majorize(problem.whole).gram([problem.direction(together, problem.whole)])[0, 0]
    assert joint <= separate * (1 + 1e-5)
    assert moving != (0, 5) or separate == pytest.approx(joint, rel=1e-5)


def test_the_lipschitz_bound_is_true_and_not_loose():
    problem, block, random = small_problem(), slice(3, 7), np.random.default_rng(0)
    problem.move(problem.direction(random.normal(size=SHAPE).astype(np.float32), problem.whole))
    bound = lipschitz_bound(problem, block, problem.terms)
    # The Hessian is largest on a flat image outside the bounds.
    problem.move(problem.direction(-1 - problem.x, problem.whole))
    step = random.normal(size=problem.x[block].shape).astype(np.float32)
    for _ in range(30):
        step *= 0.01 / np.linalg.norm(step)
        before = problem.majorize(block).gradient
        problem.move(problem.direction(step, block))
        change = problem.majorize(block).gradient - before
        problem.move(problem.direction(-step, block))
        step = change
    assert 0.7 * bound < np.linalg.norm(change) / 0.01 <= bound


def test_the_master_wakes_only_for_a_result(monkeypatch):
    wakings = []
    monkeypatch.setattr(group, "_TICK_SECONDS", 3600)
    monkeypatch.setattr(group, "wait", lambda *given: wakings.append(connection.wait(*given)) or wakings[-1])
    drive(BD3MG(small_problem(), layout=Layout(PLANES, 1)), 0, 1)
    assert len(wakings) == len(PLANES)


def restored(stack, kernels, **options):
    settings = Settings(**options)
    return solve(stack, kernels, settings, tune(stack, kernels, settings)).image


def test_workers_see_the_reweighting_of_the_default_objective():
    """With one worker nothing is delayed, so the steps are those of B2MS, which shares nothing."""
    stack = photograph(500 * spot((12, 16, 16)))
    alone, shared = (
        restored(stack, KERNELS, backend=name, workers=1, tol=0, max_iterations=22) for name in ("b2ms", "bd3mg")
    )
    assert np.linalg.norm(shared - alone) < 2e-3 * np.linalg.norm(alone)


@pytest.mark.parametrize("backend", ["b2ms", "bp3mg", "bd3mg", "abgd"])
@pytest.mark.parametrize("planes", [1, 2])
def test_more_workers_than_planes_and_a_blank_stack(backend, planes):
    for level in (0, 1):
        stack, point = np.full((planes, 5, 6), level, np.float32), np.ones((1, 1, 1, 1), np.float32)
        image = restored(stack, point, backend=backend, workers=50, objective="published", lambda_=0.01)
        np.testing.assert_allclose(image, level, atol=1e-3)
