"""The step that all subspace algorithms share."""

from collections.abc import Sequence

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.problem import Direction, Majorant, Problem, combine

# Of the backends whose one departure from their paper is the preconditioner.
VARIANTS = {"fast": "With a diagonal preconditioner.", "published": "The paper's algorithm, with none."}


def gradient_direction(problem: Problem, majorant: Majorant, precondition: bool) -> Direction:
    """Give the first direction of a subspace. Its values are its own, so a step may be written over them."""
    gradient = majorant.gradient
    values = majorant.preconditioned(gradient) if precondition else algebra.combine([1], [gradient])
    return problem.direction(values, majorant.block)


def subspace_step(problem: Problem, block: slice, memory: Sequence[Direction], precondition: bool = True) -> Direction:
    """Give the step on `block` that minimises the majorant over the gradient and the `memory` directions."""
    majorant = problem.majorize(block)
    directions = [gradient_direction(problem, majorant, precondition), *memory]
    gram, slopes = majorant.gram(directions), majorant.slopes(directions)
    del majorant  # its arrays serve the check
    return checked_step(problem, minimiser(gram, slopes), directions, gram, slopes)


def checked_step(
    problem: Problem, factors: Array, directions: Sequence[Direction], gram: Array, slopes: Array
) -> Direction:
    """Write Σ factor · direction over the first of them, and make it fit for `Problem.move`."""
    step = combine(factors, directions)
    problem.checked(step, float(slopes @ factors), float(factors @ gram @ factors))
    return step


def minimiser(gram: Array, slopes: Array) -> Array:
    """Give u = −(DᵀAD)⁺ Dᵀ∇f, from (M, M) and (M,). It scales first, lest a short direction be taken for dependent."""
    lengths = np.sqrt(np.diag(gram))
    scales = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    # Not by `pinv`, whose overhead is a tenth of an iteration on a small stack.
    values, vectors = np.linalg.eigh(gram * scales * scales[:, None])
    # Float32 products carry about six digits.
    inverses = np.divide(1, values, out=np.zeros(len(values)), where=values > 1e-6 * values[-1])
    factors: Array = -scales * (vectors @ (inverses * (scales * slopes @ vectors)))
    return factors
