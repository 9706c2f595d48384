"""Reweighting with only a few block-coordinate passes between two sets of weights.

Problem: minimise f(x) + Σ φ(|xₙ|), with f smooth and φ concave.

Update: replace the penalty by its tangent m(x) = Σ φ′(|xₙ|) |xₙ|, and in each pass set each block j in turn to
    1. forward-backward:  argmin m(y) + ∇ⱼfᵀ(y − xⱼ) + ‖y − xⱼ‖²_A / 2γ,  for a diagonal majorant A and γ = 1.9
    2. Newton:            the same with ∇²ⱼf for A, and with the first γ of 1, ½, ¼, … that meets Armijo's rule
    3. Gauss-Seidel:      argmin m(y) + f(x with y for xⱼ)

Reference: Lauga, "A block-coordinate descent framework for non-convex composite optimization", algorithms 1 to 3.

Departures: on stacks, the half-quadratic majorant stands for the Hessian. The paper leaves open how the minima of 2
and 3 are found; we take at most 200 steps of our own `forward-backward`. That variant has one block, a preconditioner
for A, Barzilai and Borwein's γ, and Armijo's search. `newton` and `gauss-seidel` take at most 10 such steps towards a
minimum; `newton` has one block, and shortens its step where the paper solves again with a smaller γ.
"""

from dataclasses import replace

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.problem import Majorant, Problem
from restore.research.objectives.composite import ProxStep
from restore.research.objectives.nonsmooth import CONCAVE, REWEIGHTED_PACE, concave_problem
from restore.research.steps.proximal import HALVINGS, JENSEN_TOL, Descent, ProximalSolver
from restore.solvers.solver import Backend, Option

# Passes between reweightings: the paper finds ten enough. A pass of the other forms is itself many steps.
_FORWARD_BACKWARD_PASSES, _OTHER_PASSES = 10, 2
# A block's own problem counts as solved after this many steps, or once a step promises this share of the best one.
# Roughly is enough for a problem whose weights are about to change. The paper's forms go on to float32's six digits.
_ROUGHLY, _EXACTLY = (10, 1e-2), (200, 1e-6)
# Near a solution even the best promise is rounding, so those forms also end at a step of this share of the block.
_NEGLIGIBLE = 1e-6
# Barzilai and Borwein's length has no bound where the last step met next to no curvature.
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
        self.published, form = variant.startswith("published-"), variant.removeprefix("published-")
        super().__init__(problem, block_planes, in_blocks=self.published or form == "gauss-seidel")
        self.inner_steps = inner_steps or (_FORWARD_BACKWARD_PASSES if form == "forward-backward" else _OTHER_PASSES)
        self._most_steps, self._tolerance = _EXACTLY if self.published else _ROUGHLY
        self._update = {
            "forward-backward": Reweighted.majorized_step if self.published else Reweighted._forward_backward,
            "newton": Reweighted._damped_newton if self.published else Reweighted._newton,
            "gauss-seidel": Reweighted._gauss_seidel,
        }[form]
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
        """Take a forward-backward step, and return the decrease that it promised."""
        descent, _ = self._descent(self.problem.majorize(block), self.problem.x[block])
        self.problem.move(descent.step)
        return descent.promised

    def _newton(self, block: slice) -> None:
        majorant = self.problem.majorize(block)
        self.problem.move(self.search(majorant, self._newton_step(majorant)).step)

    def _damped_newton(self, block: slice) -> None:
        majorant = self.problem.majorize(block)
        for damping in HALVINGS:
            descent = self.search(majorant, self._newton_step(majorant, damping))
            if descent.share == 1 or descent.promised <= 0:  # the latter at the block's minimum, with a step of zero
                self.problem.move(descent.step)
                break

    def _newton_step(self, majorant: Majorant, damping: float = 1.0) -> ProxStep:
        """Give the step that minimises the second-order model, of curvature A / damping, plus the penalty."""
        model, values = replace(majorant, gradient=majorant.gradient.copy()), self.problem.x[majorant.block]
        target, penalty_change, most_promised = values.copy(), 0.0, 0.0
        for _ in range(self._most_steps):
            descent, prox = self._descent(model, target, damping)
            algebra.combine([1, 1], [target, descent.step.values], out=target)
            penalty_change += descent.share * prox.penalty_change
            most_promised = max(most_promised, descent.promised)
            if descent.promised <= self._tolerance * most_promised:
                break
            algebra.combine([1, 1 / damping], [model.gradient, model.product(descent.step)], out=model.gradient)
        target -= values
        return ProxStep(target, penalty_change)

    def _gauss_seidel(self, block: slice) -> None:
        most_promised = 0.0
        for _ in range(self._most_steps):
            promised = self._forward_backward(block)
            most_promised = max(most_promised, promised)
            if promised <= self._tolerance * most_promised:
                break

    def _descent(self, majorant: Majorant, values: Array, damping: float | None = None) -> tuple[Descent, ProxStep]:
        """Give a Barzilai-Borwein step: in the terms' diagonal scaling, stretched to suit the last one's curvature."""
        block = majorant.block
        stretch = self._stretches[block.start]
        lengths = majorant.preconditioned(np.full_like(values, stretch))
        prox = self.problem.penalty.prox_step(values, majorant.gradient, lengths, block)
        squared_length = stretch * algebra.dot(prox.values, np.divide(prox.values, lengths, out=lengths))
        descent = self.search(majorant, prox, damping)
        if descent.curvature > 0:
            self._stretches[block.start] = min((damping or 1) * squared_length / descent.curvature, _LONGEST_STRETCH)
        if self.published and np.linalg.norm(descent.step.values) <= _NEGLIGIBLE * np.linalg.norm(values):
            descent = replace(descent, promised=0.0)
        return descent, prox


BACKEND = Backend(
    Reweighted,
    "Concave penalties by reweighting: separates close puncta in sparse specimens.",
    {
        "forward-backward": "Preconditioned steps on the whole stack, of Barzilai and Borwein's length.",
        "newton": "Up to ten such steps on a quadratic model, then a line search.",
        "gauss-seidel": "Up to ten such steps on each block in turn.",
        "published-forward-backward": "The paper's algorithm 1: one step on each block, in a majorizing metric.",
        "published-newton": "The paper's algorithm 2: a damped proximal Newton step on each block.",
        "published-gauss-seidel": "The paper's algorithm 3: the minimum over each block.",
    },
    {
        "block_planes": Option("block_planes", "Planes in a block; a quarter in variants that have blocks, else all."),
        "inner_steps": Option("inner_steps", "Passes between reweightings; 10 for forward-backward, else 2."),
    },
    concave_problem,
    penalties=(*CONCAVE, "l1"),
    tol=1e-2,
    variant_tols={"published-forward-backward": _FORWARD_BACKWARD_PASSES * JENSEN_TOL},
    max_iterations=40,
    pace=REWEIGHTED_PACE,
)
