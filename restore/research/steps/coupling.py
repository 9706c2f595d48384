"""How much more a term may curve when other blocks move at the same time.

A term's curvature is a sum of squares over planes. Where steps a₁, a₂, … meet on a plane, Jensen's inequality gives
(Σ aᵢ)² ≤ Σ aᵢ² · (Σ m) / mᵢ for any positive masses m: a block-diagonal majorant. With a block's mass taken as the
light that it sends to the plane, blocks that meet only in the tails of the PSF hardly slow each other.

The data term is taken plane by plane, and with `split_penalties` the others too. Without, each is raised as a whole by
its worst plane's factor, which costs less and loses nothing while blocks keep apart.
"""

from collections.abc import Sequence

import numpy as np

from restore.arrays import Array
from restore.objective.problem import Direction, Majorant, Problem
from restore.objective.terms.term import Term
from restore.operators.operator import length_of

# Of a block's greatest mass. Masses are divided by, and float32 cannot tell a smaller one from none.
_LEAST_MASS = 1e-6


def reach(problem: Problem) -> int:
    """Give how many planes a block's widest footprint has beyond its own."""
    middle = slice(len(problem.x) // 2, len(problem.x) // 2 + 1)
    return max(length_of(term.footprint(middle)) for term in problem.terms) - 1


def _is_split(term: Term, problem: Problem, split_penalties: bool) -> bool:
    return split_penalties or term is problem.data_term


def gram_parts(
    problem: Problem, majorant: Majorant, directions: Sequence[Direction], split_penalties: bool = False
) -> Array:
    """Give matrices that add up to DᵀAD, (parts, M, M): term by term, one for each plane or one for the whole term."""
    parts: list[Array] = []
    for place, (term, curvature) in enumerate(zip(problem.terms, majorant.curvatures, strict=True)):
        responses = [direction.responses[place] for direction in directions]
        if _is_split(term, problem, split_penalties):
            parts.extend(term.gram_by_plane(curvature, responses, majorant.block))
        else:
            parts.append(curvature.gram(responses))
    return np.array(parts)


class Coupling:
    def __init__(self, problem: Problem, blocks: Sequence[slice], split_penalties: bool = False) -> None:
        self._problem = problem
        self._blocks = blocks
        self._split = [_is_split(term, problem, split_penalties) for term in problem.terms]
        self._footprints = [[term.footprint(block) for block in blocks] for term in problem.terms]
        self._masses: dict[tuple[int, int], Array] = {}

    def factors(self, block: int, others: Sequence[int], damping: float = 1.0) -> Array:
        """Give what to multiply each of the block's `gram_parts` by, so that it holds while the `others` move too.

        `damping` multiplies those of every term that is not half-quadratic.
        """
        factors = []
        for place, (term, footprints) in enumerate(zip(self._problem.terms, self._footprints, strict=True)):
            own = footprints[block]
            by_plane = np.ones(length_of(own))
            for other in others:
                if footprints[other].start < own.stop and own.start < footprints[other].stop:
                    by_plane += self._mass(place, other)[own] / self._mass(place, block)[own]
            if damping != 1 and not term.is_half_quadratic:
                by_plane *= damping
            factors.append(by_plane if self._split[place] else by_plane.max(keepdims=True))
        return np.concatenate(factors)

    def _mass(self, place: int, block: int) -> Array:
        """Give a block's mass on all planes of the term at `place`.

        It may cost a blur, so it waits until footprints meet.
        """
        if (place, block) not in self._masses:
            term, footprints = self._problem.terms[place], self._footprints[place]
            own = term.masses(self._problem.x, self._blocks[block]) if self._split[place] else np.ones(1)
            mass = self._masses[place, block] = np.zeros(max(each.stop for each in footprints))
            mass[footprints[block]] = np.maximum(own, _LEAST_MASS * own.max() or 1)
        return self._masses[place, block]
