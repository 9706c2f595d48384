"""BC-VMFB, algorithms 7 and 12 of Chouzenoux, Pesquet and Repetti, "A block coordinate variable metric
forward-backward algorithm" (2016), and the two special cases that it is compared with there."""

import math

import numpy as np

from restore.arrays import Array
from restore.compute import algebra
from restore.objective.nonsmooth import nonsmooth_problem
from restore.objective.penalties import of_kind
from restore.objective.problem import Majorant, Problem
from restore.solvers.solver import Backend, Option
from restore.solvers.steps.proximal import ProximalSolver

# The estimate comes from below. The line search makes up for what it lacks, and for a curvature that grows later.
_POWER_ITERATIONS = 15


class VMFB(ProximalSolver):
    def __init__(
        self, problem: Problem, *, variant: str = "mm", block_planes: int | None = None, seed: int = 0
    ) -> None:
        self.variant = variant
        super().__init__(problem, block_planes, in_blocks=self.variant == "palm")
        self._random = np.random.default_rng(seed)
        self._moduli: dict[int, float] = {}

    def step(self) -> float:
        problem, squared_change = self.problem, 0.0
        order = self._random.permutation(len(self.blocks)) if self.variant == "mm" else range(len(self.blocks))
        for block in (self.blocks[index] for index in order):
            majorant = problem.majorize(block)
            lengths = self._metric(majorant)
            np.divide(problem.penalty.relaxation, lengths, out=lengths)
            proposal = problem.penalty.propose(problem.x[block], majorant.gradient, lengths, block)
            squared_change += self.take(self.search(majorant, proposal)) + proposal.withheld
        return squared_change

    def _metric(self, majorant: Majorant) -> Array:
        """The MM diagonal (58), or the Lipschitz modulus of the block's gradient (65) or of the whole one (64)."""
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
    {"mm": "", "palm": "", "forward-backward": ""},
    {
        "block_planes": Option("block_planes", "Planes in a block."),
        "inner_steps": Option(None, "The most steps towards one Haar proximal point; 10."),
    },
    nonsmooth_problem,
    penalties=of_kind("convex"),
    tol=2e-3,
)
