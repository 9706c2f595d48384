"""BC-VMFB, the block coordinate variable metric forward-backward algorithm.

Problem: minimise F + Σ Rⱼ(xⱼ), where F is smooth and has on each block j a majorant of diagonal curvature Aⱼ(x).

Update, for each block, in a new random order in each pass:
    xⱼ ← argmin Rⱼ(y) + ∇ⱼF(x)ᵀ(y − xⱼ) + ‖y − xⱼ‖²_Aⱼ / 2γ,  with γ = 1.9
Haar's minimiser is inexact, with γ = 1.5, and is taken once it meets condition 12a; 12b is not checked.

Reference: Chouzenoux, Pesquet and Repetti, "A block coordinate variable metric forward-backward algorithm" (2016),
algorithms 7 and 12.

Departures: in `published`, the row sums of the metric (58) run over the block, not over all of x. The other variants
halve a step that does not go down. `mm` has one block, and on stacks a metric weighted by brightness. `palm` (65) and
`forward-backward` (64, on one block) are the paper's rivals, in cyclic order; for a Lipschitz modulus they take the
largest eigenvalue of the first majorant.
"""

import math

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.problem import Majorant, Problem
from restore.research.objectives.nonsmooth import CONVEX, nonsmooth_problem
from restore.research.steps.proximal import JENSEN_TOL, ProximalSolver
from restore.solvers.solver import Backend, Option

# The estimate comes from below. The line search makes up for what it lacks, and for a curvature that grows later.
_POWER_ITERATIONS = 15


class VMFB(ProximalSolver):
    def __init__(
        self,
        problem: Problem,
        *,
        variant: str = "mm",
        block_planes: int | None = None,
        shuffled: bool | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(problem, block_planes, in_blocks=variant in ("published", "palm"))
        self.variant = variant
        self.shuffled = variant in ("published", "mm") if shuffled is None else shuffled
        self._random = np.random.default_rng(seed)
        self._moduli: dict[int, float] = {}

    def step(self) -> float:
        update = self.majorized_step if self.variant == "published" else self._searched_step
        order = self._random.permutation(len(self.blocks)) if self.shuffled else range(len(self.blocks))
        return sum(update(self.blocks[index]) for index in order)

    def _searched_step(self, block: slice) -> float:
        problem, majorant = self.problem, self.problem.majorize(block)
        lengths = self._metric(majorant)
        np.divide(problem.penalty.relaxation, lengths, out=lengths)
        prox = problem.penalty.prox_step(problem.x[block], majorant.gradient, lengths, block)
        step = self.search(majorant, prox).step
        problem.move(step)
        return algebra.dot(step.values, step.values) + prox.postponed

    def _metric(self, majorant: Majorant) -> Array:
        """Give A's diagonal, shaped like x[block]."""
        if self.variant == "mm":
            return self.problem.metric(majorant)
        block = majorant.block if self.variant == "palm" else self.problem.whole
        if block.start not in self._moduli:
            self._moduli[block.start] = self._largest_curvature(self.problem.majorize(block))
        return np.full_like(majorant.gradient, self._moduli[block.start])

    def _largest_curvature(self, majorant: Majorant) -> float:
        vector = self._random.random(majorant.gradient.shape).astype(majorant.gradient.dtype)
        norm = math.sqrt(algebra.dot(vector, vector))
        for _ in range(_POWER_ITERATIONS):
            vector = majorant.product(self.problem.direction(vector / norm, majorant.block))
            norm = math.sqrt(algebra.dot(vector, vector)) or 1.0
        return norm


BACKEND = Backend(
    VMFB,
    "Forward-backward steps in the MM metric: exact non-negativity, and the non-smooth Haar and l1 penalties.",
    {
        "mm": "The whole stack at once, with longer steps for brighter voxels, and a line search.",
        "palm": "Blocks in turn, with one step length for each, and a line search.",
        "forward-backward": "The whole stack at once, with one step length, and a line search.",
        "published": "The paper's algorithm: blocks in random order, in Jensen's metric, with no line search.",
    },
    {
        "block_planes": Option("block_planes", "Planes in a block; all, or a quarter for `palm` and `published`."),
        "inner_steps": Option(None, "The most steps towards one Haar proximal point; 10."),
    },
    nonsmooth_problem,
    penalties=tuple(CONVEX),
    ignores=lambda settings: ["inner_steps"] * (settings.penalty != "haar"),
    tol=2e-3,
    variant_tols={"published": JENSEN_TOL},
)
