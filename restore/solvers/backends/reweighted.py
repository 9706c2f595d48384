"""Algorithms 1 to 3 of Lauga, "A block-coordinate descent framework for non-convex composite optimization".

An iteration replaces the concave penalty by its tangent, a weighted ℓ1 norm, and lowers the resulting convex problem
by a few passes over the blocks rather than solving it.
"""

from dataclasses import replace

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.composite import Proposal
from restore.objective.nonsmooth import concave_problem
from restore.objective.penalties import of_kind
from restore.objective.problem import Majorant, Problem
from restore.solvers.solver import Backend, Option
from restore.solvers.steps.proximal import Descent, ProximalSolver

# The paper finds ten enough. A pass of the other two forms is itself up to ten forward-backward steps.
_INNER_STEPS = {"forward-backward": 10, "newton": 2, "gauss-seidel": 2}
# A block's own problem counts as solved after this many steps, or once a step promises this share of the best one.
_BLOCK_STEPS = 10
_BLOCK_TOLERANCE = 1e-2
_LONGEST_STRETCH = 1e4


class Reweighted(ProximalSolver):
    def __init__(
        self,
        problem: Problem,
        *,
        variant: str = "forward-backward",
        block_planes: int | None = None,
        inner_steps: int | None = None,
    ) -> None:
        super().__init__(problem, block_planes, in_blocks=variant == "gauss-seidel")
        self.inner_steps = inner_steps or _INNER_STEPS[variant]
        self._update = {
            "forward-backward": Reweighted._forward_backward,
            "newton": Reweighted._newton,
            "gauss-seidel": Reweighted._gauss_seidel,
        }[variant]
        self._stretches = {block.start: 1.0 for block in self.blocks}

    def step(self) -> float:
        x = self.problem.x
        before = algebra.combine([1], [x])
        self.problem.penalty.reweight(x)
        for _ in range(self.inner_steps):
            for block in self.blocks:
                self._update(self, block)
        change = algebra.combine([-1, 1], [before, x], out=before)
        return algebra.dot(change, change)

    def _forward_backward(self, block: slice) -> float:
        """Algorithm 1: one proximal gradient step. Returns the decrease that it promised."""
        descent, _ = self._descent(self.problem.majorize(block), self.problem.x[block])
        self.problem.move(descent.step)
        return descent.promised

    def _newton(self, block: slice) -> None:
        """Algorithm 2: minimise the second-order model plus the penalty, then search along the way there."""
        majorant, values = self.problem.majorize(block), self.problem.x[block]
        model = replace(majorant, gradient=majorant.gradient.copy())
        target, penalty_change, most_promised = values.copy(), 0.0, 0.0
        for _ in range(_BLOCK_STEPS):
            descent, proposal = self._descent(model, target, on_majorant=True)
            algebra.combine([1, 1], [target, descent.step.values], out=target)
            penalty_change += descent.share * proposal.penalty_change
            most_promised = max(most_promised, descent.promised)
            if descent.promised <= _BLOCK_TOLERANCE * most_promised:
                break
            algebra.combine([1, 1], [model.gradient, model.product(descent.step)], out=model.gradient)
        target -= values
        self.problem.move(self.search(majorant, Proposal(target, penalty_change)).step)

    def _gauss_seidel(self, block: slice) -> None:
        """Algorithm 3: minimise over the block before going on to the next."""
        most_promised = 0.0
        for _ in range(_BLOCK_STEPS):
            promised = self._forward_backward(block)
            most_promised = max(most_promised, promised)
            if promised <= _BLOCK_TOLERANCE * most_promised:
                break

    def _descent(self, majorant: Majorant, values: Array, on_majorant: bool = False) -> tuple[Descent, Proposal]:
        """A step in the terms' diagonal scaling, stretched to suit the curvature met by the last (Barzilai-Borwein)."""
        block = majorant.block
        stretch = self._stretches[block.start]
        lengths = majorant.preconditioned(np.full_like(values, stretch))
        proposal = self.problem.penalty.propose(values, majorant.gradient, lengths, block)
        squared_length = stretch * algebra.dot(proposal.values, np.divide(proposal.values, lengths, out=lengths))
        descent = self.search(majorant, proposal, on_majorant)
        if descent.curvature > 0:
            self._stretches[block.start] = min(squared_length / descent.curvature, _LONGEST_STRETCH)
        return descent, proposal


BACKEND = Backend(
    Reweighted,
    "Concave penalties by reweighting: separates close puncta in sparse specimens.",
    {"forward-backward": "", "newton": "", "gauss-seidel": ""},
    {
        "block_planes": Option("block_planes", "Planes in a block."),
        "inner_steps": Option("inner_steps", "Passes between reweightings."),
    },
    concave_problem,
    penalties=(*of_kind("concave"), "l1"),
    tol=1e-2,
    max_iterations=40,
    pace=5,
)
