"""The penalties by name. Importing this loads none of them."""

import pkgutil
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from restore.settings import Settings

if TYPE_CHECKING:
    from restore.objective.terms.potential import Potential


@dataclass(frozen=True)
class Penalty:
    # What a backend must be able to do, and so what `source` is.
    # "smooth": a `Potential` of the edges' heights, with a quadratic majorant. It is made from δ.
    # "convex": a `Nonsmooth`, with a proximal step. Its class method `for_stack` makes it, as `WeightedL1`'s does.
    # "concave": a `Concave` function of the intensities, majorized by a weighted ℓ1. It inherits `for_stack`.
    kind: str
    # "module:class", within restore.objective.terms
    source: str
    summary: str

    def load(self) -> Any:
        return pkgutil.resolve_name(f"restore.objective.terms.{self.source}")


PENALTIES = {
    "hyperbolic": Penalty("smooth", "potential:Hyperbolic", "Rounded total variation: convex, and the safest."),
    "cauchy": Penalty("smooth", "nonconvex:Cauchy", "An edge's cost grows as the logarithm of its height."),
    "geman-mcclure": Penalty("smooth", "nonconvex:GemanMcClure", "An edge's cost levels off slowly with its height."),
    "welsch": Penalty("smooth", "nonconvex:Welsch", "An edge's cost levels off quickly with its height."),
    "haar": Penalty("convex", "haar:HaarPenalty", "Each plane's undecimated Haar details: flat regions, sharp edges."),
    "l1": Penalty("convex", "sparsity:WeightedL1", "The sum of the intensities: an exactly dark background."),
    "log-sum": Penalty("concave", "sparsity:LogSum", "A voxel's cost grows as the logarithm of its intensity."),
    "lp": Penalty("concave", "sparsity:SquareRoot", "A voxel's cost grows as the square root of its intensity."),
    "mcp": Penalty("concave", "sparsity:MinimaxConcave", "Faint voxels cost as in l1, and bright ones no more."),
}


def of_kind(*kinds: str) -> tuple[str, ...]:
    """The names of these kinds of penalty, kind by kind."""
    return tuple(name for kind in kinds for name, penalty in PENALTIES.items() if penalty.kind == kind)


def potential(settings: Settings, delta: float) -> "Potential":
    """The smooth potential that `--penalty` names."""
    chosen: Potential = PENALTIES[settings.penalty or "hyperbolic"].load()(delta)
    return chosen
