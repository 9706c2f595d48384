import gc

import pytest

from restore.compute import devices
from restore.settings import Settings
from restore.solvers.driver import drive
from restore.solving.objectives import objective_of
from tests.restore.reference import distance
from tests.restore.scenes import KINDS, scene

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("torch")]


@pytest.mark.parametrize("kind", KINDS)
def test_a_card_agrees_with_the_compiled_loops(kind):
    from tests.cards.strict import LikeACard

    case = scene(kind)
    expected = case.solved(record=True)
    with devices.using("cpu"), LikeACard():
        result = case.solved(record=True)
    case.check_agreement(expected, result)
    assert distance(result.residual, expected.residual) < 0.05
    assert result.statistics.objective == pytest.approx(expected.statistics.objective, rel=0.01)


@pytest.mark.parametrize("kind", ["gaussian", "confocal", "widefield", "field"])
def test_a_solve_keeps_to_its_planned_memory_and_gives_it_back(kind):
    from benchmarks.traffic import Traffic

    case = scene(kind)
    with devices.using("cpu"), Traffic():
        scene("plane").solved()  # what PyTorch imports on the way holds on to the first
    gc.disable()
    try:
        with devices.using("cpu"), Traffic() as traffic:
            case.solved(record=True)
            held = traffic.held
    finally:
        gc.enable()
    planned = objective_of(Settings()).memory(case.kernels, case.variation, on_card=True)(case.observed.shape)
    assert 0.6 < traffic.peak / planned <= 1
    # A small blur is remembered.
    assert held < 0.4 * traffic.peak


def test_only_a_few_sums_return_to_the_host_in_an_iteration(monkeypatch):
    case, fetched, fetch = scene("confocal"), [], devices.fetch
    with devices.using("cpu"):
        solver, _ = objective_of(Settings()).start(case.observed, case.kernels, None, case.parameters)
        drive(solver, 0, 16)
        monkeypatch.setattr(devices, "fetch", lambda values: fetched.append(values.numel()) or fetch(values))
        solver.step()
    assert len(fetched) == 3
    assert sum(fetched) < 16
