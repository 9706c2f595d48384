"""What the forward-backward solvers share."""

from dataclasses import dataclass

from restore.compute import algebra
from restore.objective.problem import Direction, Majorant, Problem, combine
from restore.research.objectives.composite import CompositeProblem, ProxStep, jensen_metric, parabola
from restore.solvers.solver import Solver

# A step must achieve this share of the decrease that its slope promises. It is small so that a step relaxed by 1.9,
# which is sure of only a twentieth, is taken whole.
_ARMIJO = 1e-3
# The shares of a step that are tried. The last is 2e-12, and a shorter step is lost in rounding.
HALVINGS = tuple(0.5**count for count in range(40))
# For the variants that exist to work block by block. Thinner slabs spend most of their time on the blur's reach.
_USUAL_BLOCKS = 4
# Jensen's steps are so short that the usual tolerance ends them early: on the sample stack, 2 dB below `vmfb`'s
# default. This change of x in a pass leaves 0.5 dB.
JENSEN_TOL = 5e-4


@dataclass(frozen=True)
class Descent:
    """A proposed step d with its responses, already scaled to the `share` of it that is safe to take."""

    step: Direction
    share: float
    # dᵀAd and the decrease promised by the slope, both of the whole of d.
    curvature: float
    promised: float


class ProximalSolver(Solver):
    problem: CompositeProblem

    def __init__(self, problem: Problem, block_planes: int | None, in_blocks: bool) -> None:
        super().__init__(CompositeProblem.of(problem))
        planes = len(problem.x)
        size = block_planes or -(-planes // (_USUAL_BLOCKS if in_blocks else 1))
        self.blocks = [slice(start, min(start + size, planes)) for start in range(0, planes, size)]

    def majorized_step(self, block: slice) -> float:
        """Set x to prox(x − γA⁻¹∇F) in Jensen's metric A, with no line search. Return ‖the step‖², taken or not."""
        problem, majorant = self.problem, self.problem.majorize(block)
        lengths = problem.penalty.relaxation / jensen_metric(majorant)
        prox = problem.penalty.prox_step(problem.x[block], majorant.gradient, lengths, block)
        if prox.spare_decrease >= 0:
            problem.move(problem.direction(prox.values, block))
        return algebra.dot(prox.values, prox.values) + prox.postponed

    def search(self, majorant: Majorant, prox: ProxStep, damping: float | None = None) -> Descent:
        """Halve the step until it lowers the objective enough; given a damping, the model of curvature A / damping."""
        direction = self.problem.direction(prox.values, majorant.block)
        slope, curvature = float(majorant.slopes([direction])[0]), float(majorant.gram([direction])[0, 0])
        promised = -slope - prox.penalty_change
        rise = parabola(slope, curvature / damping) if damping else self.problem.rise(direction, slope, curvature)
        shares = HALVINGS if promised > 0 else ()
        share = next((t for t in shares if rise(t) + t * prox.penalty_change <= -_ARMIJO * t * promised), 0.0)
        return Descent(direction if share == 1 else combine([share], [direction]), share, curvature, promised)
