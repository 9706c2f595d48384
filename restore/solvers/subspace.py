"""The step that all subspace algorithms share."""

from collections.abc import Sequence

import numpy as np

from restore.arrays import Array
from restore.objective.problem import Direction, Problem, combine


def subspace_step(problem: Problem, block: slice, memory: Sequence[Direction]) -> Direction:
    """The step on `block` that minimises the majorant over the preconditioned gradient and the `memory` directions."""
    majorant = problem.majorize(block)
    directions = [problem.direction(majorant.preconditioned(majorant.gradient), block), *memory]
    gram, slopes = majorant.gram(directions), majorant.slopes(directions)
    del majorant  # its arrays serve the check
    return checked_step(problem, minimiser(gram, slopes), directions, gram, slopes)


def checked_step(
    problem: Problem, factors: Array, directions: Sequence[Direction], gram: Array, slopes: Array
) -> Direction:
    """Σ factor · direction, written over the first of them and fit for `Problem.move`."""
    step = combine(factors, directions)
    problem.checked(step, float(slopes @ factors), float(factors @ gram @ factors))
    return step


def minimiser(gram: Array, slopes: Array) -> Array:
    """u = −(DᵀAD)⁺ Dᵀ∇f. Scaled first, so that a short direction is not mistaken for a dependent one."""
    lengths = np.sqrt(np.diag(gram))
    scales = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    # Not by `pinv`, whose overhead is a tenth of an iteration on a small stack.
    values, vectors = np.linalg.eigh(gram * scales * scales[:, None])
    # Float32 products carry about six digits.
    inverses = np.divide(1, values, out=np.zeros(len(values)), where=values > 1e-6 * values[-1])
    factors: Array = -scales * (vectors @ (inverses * (scales * slopes @ vectors)))
    return factors
