"""The backends and the penalties by name. This is the main path's only door to `restore.research`."""

from restore.objective.penalties import SMOOTH
from restore.research.backends import abgd, b2ms, bd3mg, bp3mg, p3mg, qmm, reweighted, sabrina, vmfb
from restore.research.objectives.nonsmooth import CONCAVE, CONVEX
from restore.solvers import three_mg

PENALTIES = SMOOTH | CONVEX | CONCAVE
# In order of preference: `auto` is the first that takes all the settings.
BACKENDS = {
    "3mg": three_mg.BACKEND,
    "qmm": qmm.BACKEND,
    "b2ms": b2ms.BACKEND,
    "bp3mg": bp3mg.BACKEND,
    "bd3mg": bd3mg.BACKEND,
    "abgd": abgd.BACKEND,
    "p3mg": p3mg.BACKEND,
    "vmfb": vmfb.BACKEND,
    "reweighted": reweighted.BACKEND,
    "sabrina": sabrina.BACKEND,
}
