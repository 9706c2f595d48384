"""What a worker does (Fest, 2023, algorithm 5.2).

It reads the shared problem and writes only to its block's slot, where the step waits for the master and then serves as
the block's memory. So a worker that dies at any moment leaves x and the residual whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.problem import Direction, Problem, combine
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.operator import length_of
from restore.research.steps.coupling import gram_parts
from restore.solvers.subspace import gradient_direction, minimiser
from restore.workers.serve import Task


@dataclass(frozen=True)
class Slot:
    step: Direction
    # One flag, down while the step is being written: half a step does not match its responses.
    whole: Array


@dataclass(frozen=True)
class Report:
    """It describes the step d that is now in the slot."""

    squared_length: float
    # −∇fᵀd
    descent: float
    # dᵀAd, in the order of `gram_parts`
    curvatures: Array


def blank_slots(problem: Problem, blocks: Sequence[slice]) -> list[Slot]:
    """Give slots of the right shapes that take no memory until they are shared."""
    sample = problem.direction(np.zeros_like(problem.x[:1]), slice(0, 1))

    def blank(planes: slice, like: Array) -> Array:
        return np.broadcast_to(np.zeros((), like.dtype), (length_of(planes), *like.shape[1:]))

    slots = []
    for block in blocks:
        values = blank(block, sample.values)
        responses = [
            values if response is sample.values else blank(term.footprint(block), response)
            for term, response in zip(problem.terms, sample.responses, strict=True)
        ]
        slots.append(Slot(Direction(block, values, responses), np.zeros(1, bool)))
    return slots


def reserve_temporaries(problem: Problem, slots: Sequence[Slot]) -> None:
    """Take the temporaries of the largest step first. All others then fit in them, so no smaller set is left over."""
    middle = len(problem.x) // 2
    thickest = max(len(slot.step.values) for slot in slots)
    block = slice(middle - thickest // 2, middle - thickest // 2 + thickest)
    majorant = problem.majorize(block)
    problem.direction(majorant.preconditioned(majorant.gradient), block)


def memory_gradient_step(
    index: int,
    factors: Array | None,
    problem: Problem,
    slots: Sequence[Slot],
    precondition: bool = True,
    split_penalties: bool = False,
) -> Report:
    """Minimise the block's majorant, with its curvature raised by `factors`, over the gradient and the last step."""
    slot = slots[index]
    majorant = problem.majorize(slot.step.block)
    directions = [gradient_direction(problem, majorant, precondition)]
    if slot.whole[0]:
        directions.append(slot.step)
    parts, slopes = gram_parts(problem, majorant, directions, split_penalties), majorant.slopes(directions)
    gram = parts.sum(axis=0) if factors is None else np.tensordot(factors, parts, 1)
    return _store(problem, slot, minimiser(gram, slopes), directions, slopes, parts, factors)


def gradient_step(index: int, lipschitz: float, problem: Problem, slots: Sequence[Slot]) -> Report:
    """Put the step −∇f / L into the slot."""
    majorant = problem.majorize(slots[index].step.block)
    directions = [problem.direction(majorant.gradient, majorant.block)]
    parts, slopes = gram_parts(problem, majorant, directions), majorant.slopes(directions)
    return _store(problem, slots[index], np.array([-1 / lipschitz]), directions, slopes, parts, None)


def with_snapshot(task: Task, problem: Problem, block: slice) -> Task:
    """Give the task with copies of the planes of x and of the residual that it reads, so that it sees no later step."""
    # A penalty's weights on its footprint come from the differences there.
    window = max(block, *(term.footprint(term.footprint(block)) for term in problem.other_terms), key=length_of)
    fit = problem.term(LeastSquares)
    outputs = fit.footprint(block)
    return partial(_from_snapshot, task, window, problem.x[window].copy(), outputs, fit.residual[outputs].copy())


def _from_snapshot(
    task: Task, window: slice, x: Array, outputs: slice, residual: Array, problem: Problem, slots: Sequence[Slot]
) -> object:
    """The worker's problem gives up the shared arrays for its own, whose unwritten planes take no memory."""
    fit = problem.term(LeastSquares)
    problem.x, fit.residual = np.zeros(problem.x.shape, x.dtype), np.zeros(fit.residual.shape, residual.dtype)
    problem.x[window], fit.residual[outputs] = x, residual
    return task(problem, slots)


def write(step: Direction, source: Direction) -> None:
    """Copy `source` into `step`, whose arrays stay where they are."""
    algebra.combine([1], [source.values], out=step.values)
    for response, new in zip(step.responses, source.responses, strict=True):
        if response is not step.values:
            algebra.combine([1], [new], out=response)


def _store(
    problem: Problem,
    slot: Slot,
    shares: Array,
    directions: Sequence[Direction],
    slopes: Array,
    parts: Array,
    factors: Array | None,
) -> Report:
    step, slope, curvatures = combine(shares, directions), float(slopes @ shares), parts @ shares @ shares
    kept = problem.checked(step, slope, float(curvatures.sum() if factors is None else factors @ curvatures), factors)
    slot.whole[0] = False
    write(slot.step, step)
    slot.whole[0] = True
    return Report(algebra.dot(step.values, step.values), -kept * slope, kept**2 * curvatures)
