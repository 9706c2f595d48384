"""How much more a term may curve when other blocks move at the same time.

A term's curvature is a sum of squares over planes. Where steps a₁, a₂, … meet on a plane, Jensen's inequality gives
(Σ aᵢ)² ≤ Σ aᵢ² · (Σ m) / mᵢ for any positive masses m: a block-diagonal majorant. With a block's mass taken as the
light that it sends to the plane, blocks that meet only in the tails of the PSF hardly slow each other.
"""

from collections.abc import Sequence

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.problem import Direction, Majorant, Problem
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.roughness import Roughness
from restore.objective.terms.term import Term
from restore.operators.operator import length_of

_LEAST_MASS = 1e-6


def footprint(term: Term, block: slice) -> slice:
    """The planes of the term's sum that depend on the block. Blocks interact only where their footprints meet."""
    if isinstance(term, LeastSquares):
        return term.operator.footprint(block)
    return term.differences.footprint(block) if isinstance(term, Roughness) else block


def reach(problem: Problem) -> int:
    """How many planes a block's widest footprint has beyond its own."""
    middle = slice(len(problem.x) // 2, len(problem.x) // 2 + 1)
    return max(length_of(footprint(term, middle)) for term in problem.terms) - 1


def gram_parts(problem: Problem, majorant: Majorant, directions: Sequence[Direction]) -> Array:
    """Matrices that add up to DᵀAD: one for each plane of a data term's footprint, and one for each other term."""
    parts: list[Array] = []
    for index, (term, curvature) in enumerate(zip(problem.terms, majorant.curvatures, strict=True)):
        responses = [direction.responses[index] for direction in directions]
        if isinstance(term, LeastSquares):
            first = footprint(term, majorant.block).start
            for z, planes in enumerate(zip(*responses, strict=True), first):
                parts.append(algebra.gram(planes, None if term.weights is None else term.weights[z]))
        else:
            parts.append(curvature.gram(responses))
    return np.array(parts)


class Coupling:
    def __init__(self, problem: Problem, blocks: Sequence[slice]) -> None:
        self._problem = problem
        self._blocks = blocks
        self._footprints = [[footprint(term, block) for block in blocks] for term in problem.terms]
        self._masses: dict[tuple[int, int], Array] = {}

    def factors(self, block: int, others: Sequence[int]) -> Array:
        """What to multiply each of the block's `gram_parts` by, so that it holds while the `others` move too."""
        factors = []
        for index, (term, footprints) in enumerate(zip(self._problem.terms, self._footprints, strict=True)):
            own = footprints[block]
            by_plane = np.ones(length_of(own))
            for other in others:
                if footprints[other].start < own.stop and own.start < footprints[other].stop:
                    by_plane += self._mass(index, other)[own] / self._mass(index, block)[own]
            factors.append(by_plane if isinstance(term, LeastSquares) else by_plane.max(keepdims=True))
        return np.concatenate(factors)

    def _mass(self, index: int, block: int) -> Array:
        """On all the planes of term `index`. It costs a blur, so it waits until two footprints do meet."""
        if (index, block) not in self._masses:
            term, footprints = self._problem.terms[index], self._footprints[index]
            mass = self._masses[index, block] = np.zeros(max(each.stop for each in footprints))
            mass[footprints[block]] = 1
            if isinstance(term, LeastSquares):
                light = term.response(np.ones_like(self._problem.x[self._blocks[block]]), self._blocks[block])
                sums = np.abs(light.reshape(len(light), -1).mean(axis=1))
                mass[footprints[block]] = np.maximum(sums, _LEAST_MASS * sums.max() or 1)
        return self._masses[index, block]
