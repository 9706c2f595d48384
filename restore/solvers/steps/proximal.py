"""What the forward-backward solvers share."""

from dataclasses import dataclass

from restore.compute import algebra
from restore.objective.composite import CompositeProblem, Proposal, parabola
from restore.objective.problem import Direction, Majorant, Problem, combine
from restore.solvers.solver import Solver

# A step must achieve this share of the decrease that its slope promises.
_ARMIJO = 1e-3
_MOST_HALVINGS = 40
# For the variants that exist to work block by block. Thinner slabs spend most of their time on the blur's reach.
_USUAL_BLOCKS = 4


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

    def search(self, majorant: Majorant, proposal: Proposal, on_majorant: bool = False) -> Descent:
        """Halve the step until it lowers the objective enough, or only the majorant's model of it."""
        direction = self.problem.direction(proposal.values, majorant.block)
        slope, curvature = float(majorant.slopes([direction])[0]), float(majorant.gram([direction])[0, 0])
        promised = -slope - proposal.penalty_change
        rise = parabola(slope, curvature) if on_majorant else self.problem.rise(direction, slope, curvature)
        shares = (0.5**halvings for halvings in range(_MOST_HALVINGS if promised > 0 else 0))
        share = next((t for t in shares if rise(t) + t * proposal.penalty_change <= -_ARMIJO * t * promised), 0.0)
        return Descent(direction if share == 1 else combine([share], [direction]), share, curvature, promised)

    def take(self, descent: Descent) -> float:
        """Move x, and return ‖the change‖²."""
        self.problem.move(descent.step)
        return algebra.dot(descent.step.values, descent.step.values)
