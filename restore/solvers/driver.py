"""The one loop: it owns stopping, reweighting, progress and statistics."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from restore.compute import buffers
from restore.errors import WorkError
from restore.solvers.solver import Solver

# Iterations. It costs about half of one, and disturbs the memory directions.
_DROP_SIGNS_EVERY = 24


@dataclass(frozen=True)
class Sooner:
    """No run stops before `least_iterations`, and from then on a step that does next to nothing counts as settled.

    It takes two in a row to stop, also within the tolerance, since the steps' lengths swing by half.
    """

    # Of the image, as a share; and of the objective, for each voxel.
    change: float
    decrease: float
    least_iterations: int


@dataclass(frozen=True)
class Iteration:
    iteration: int
    expected_iterations: int
    # ‖change in x‖ / ‖x‖
    change: float
    seconds: float
    objective: float | None = None

    @property
    def share(self) -> float:
        """Estimate how much of the solve is done."""
        return self.iteration / max(self.expected_iterations, 1)


@dataclass(frozen=True)
class Statistics:
    backend: str
    iterations: int
    converged: bool
    objective: float
    seconds: float
    history: tuple[Iteration, ...]
    # Or the name of a graphics card.
    device: str = "cpu"


def drive(
    solver: Solver,
    tol: float | None,
    max_iterations: int,
    on_iteration: Callable[[Iteration], None] | None = None,
    record: bool = False,
    name: str = "",
    least_iterations: int = 0,
    sooner: Sooner | None = None,
) -> Statistics:
    """Step until the last reweighting is past and a pass changes x by at most `tol` of its norm.

    A `tol` of None allows any change. With `record`, the history holds the objective too, which costs time.
    """
    problem, began = solver.problem, time.perf_counter()
    reweight_after = problem.reweighting.after if problem.reweighting else ()
    earliest_stop = max(max(reweight_after, default=0) + 1, least_iterations, sooner.least_iterations if sooner else 0)
    tol = math.inf if tol is None else tol
    history: list[Iteration] = []
    converged, quiet_steps, needed = False, 0, 2 if sooner else 1
    with buffers.recycling(), contextlib.closing(solver):
        while not converged and len(history) < max_iterations:
            if problem.reweighting and len(history) in reweight_after:
                solver.pause()
                problem.reweighting.update(problem.x)
            if problem.has_signs and history and len(history) % _DROP_SIGNS_EVERY == 0:
                solver.pause()
                problem.drop_signs()
            squared_change = solver.step()
            if not math.isfinite(squared_change):
                raise WorkError("the solver diverged; check the PSF and the weights, or try --backend 3mg")
            change = math.sqrt(squared_change / (problem.squared_norm() or 1))
            iteration = len(history) + 1
            is_quiet = change <= tol and iteration > earliest_stop - needed and solver.may_stop()
            if sooner and not is_quiet and iteration > max(sooner.least_iterations - needed, *reweight_after):
                is_quiet = solver.has_settled(sooner.change, sooner.decrease)
            quiet_steps = quiet_steps + 1 if is_quiet else 0
            converged = quiet_steps == needed
            expected = iteration if converged else max(earliest_stop, _expected_stop(history, change, tol))
            if record:
                solver.pause()
            objective = problem.value() if record else None
            seconds = time.perf_counter() - began
            history.append(Iteration(iteration, min(expected, max_iterations), change, seconds, objective))
            if on_iteration:
                on_iteration(history[-1])
        solver.pause()
        return Statistics(name, len(history), converged, problem.value(), time.perf_counter() - began, tuple(history))


def _expected_stop(history: list[Iteration], change: float, tol: float) -> int:
    """Find where the change reaches `tol` if it goes on falling as it has on average."""
    usual_rate = 0.1
    if change <= tol or tol == 0:
        return len(history) + 2 if tol else 10**9
    rate = math.log(history[0].change / change) / len(history) if len(history) > 4 and history[0].change else usual_rate
    return len(history) + 1 + math.ceil(math.log(change / tol) / max(rate, usual_rate / 10))
