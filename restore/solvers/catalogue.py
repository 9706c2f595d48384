"""The backends by name."""

from restore.solvers.backends import abgd, b2ms, bd3mg, bp3mg, p3mg, qmm, reweighted, sabrina, three_mg, vmfb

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
