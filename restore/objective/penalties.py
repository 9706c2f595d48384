"""The smooth penalties by name."""

from typing import Any, NamedTuple

from restore.objective.terms.nonconvex import Cauchy, GemanMcClure, Welsch
from restore.objective.terms.potential import Hyperbolic, Potential
from restore.settings import Settings


class Penalty(NamedTuple):
    kind: type[Any]
    summary: str


# Each is a `Potential` of the edges' heights, which has a quadratic majorant and is made from δ.
SMOOTH = {
    "hyperbolic": Penalty(Hyperbolic, "Rounded total variation: convex, and the safest."),
    "cauchy": Penalty(Cauchy, "An edge's cost grows as the logarithm of its height."),
    "geman-mcclure": Penalty(GemanMcClure, "An edge's cost levels off slowly with its height."),
    "welsch": Penalty(Welsch, "An edge's cost levels off quickly with its height."),
}


def potential(settings: Settings, delta: float) -> Potential:
    """Make the smooth potential that `--penalty` names."""
    chosen: Potential = SMOOTH[settings.penalty or "hyperbolic"].kind(delta)
    return chosen
