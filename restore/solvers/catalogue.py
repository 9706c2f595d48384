"""The backends by name, and which settings each can take. Importing this loads none of them."""

import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from restore.errors import InputError
from restore.objective.penalties import of_kind
from restore.settings import OBJECTIVES, Settings

if TYPE_CHECKING:
    from restore.objective.observation import Observation
    from restore.objective.prior import Prior
    from restore.objective.problem import Problem
    from restore.solvers.solver import Solver


@dataclass(frozen=True)
class Backend:
    # "module:Class", within restore.solvers
    solver: str
    summary: str
    # "module:function", within restore: builds the problem from (observation, settings, prior)
    objective: str = "objective.default:default_problem"
    # Where this algorithm needs another default than the objective's.
    tol: float | None = None
    max_iterations: int = 300
    # About how many iterations of `3mg` one of its own costs.
    pace: int = 1
    # What --objective, --penalty, --variant and --block-rule may be. The first of each is the default.
    objectives: tuple[str, ...] = OBJECTIVES
    penalties: tuple[str, ...] = of_kind("smooth")
    variants: tuple[str, ...] = ()
    block_rules: tuple[str, ...] = ()
    # The fields of Settings that it reads and other backends do not.
    options: tuple[str, ...] = ()
    # Whether it starts worker processes, whose memory the tiles must leave room for.
    on_processes: bool = False

    def load(self) -> "type[Solver]":
        solver: type[Solver] = pkgutil.resolve_name(f"restore.solvers.{self.solver}")
        return solver

    def load_objective(self) -> "Callable[[Observation, Settings, Prior], Problem]":
        build: Callable[[Observation, Settings, Prior], Problem] = pkgutil.resolve_name(f"restore.{self.objective}")
        return build

    @property
    def choices(self) -> dict[str, tuple[str, ...]]:
        """The values it takes, by field of Settings."""
        return {
            "objective": self.objectives,
            "penalty": self.penalties,
            "variant": self.variants,
            "block_rule": self.block_rules,
        }

    def takes(self, field: str, value: object) -> bool:
        return value in self.choices[field] if field in self.choices else field in self.options


# In order of preference: `auto` is the first that takes all the settings.
BACKENDS = {
    "3mg": Backend(
        "memory_gradient:MemoryGradient",
        "Memory gradient on the whole stack, on all cores.",
        objective="objective.default:fused_problem",
    ),
    "qmm": Backend(
        "half_quadratic:HalfQuadratic",
        "The full half-quadratic step, by conjugate gradients: slow, and the reference for the others.",
        pace=5,
        options=("inner_steps",),
    ),
    "b2ms": Backend(
        "b2ms:BlockSubspace",
        "Memory gradient on one slab of planes after another, with a choice of subspace and order.",
        block_rules=("cyclic", "essentially-cyclic"),
        options=("subspace", "block_planes"),
    ),
    "bp3mg": Backend(
        "bp3mg:BlockParallel",
        "Slabs on worker processes, in synchronous rounds.",
        options=("block_planes",),
        on_processes=True,
    ),
    "bd3mg": Backend(
        "bd3mg:BlockDelayed",
        "Slabs on worker processes that never wait for each other.",
        options=("block_planes", "max_delay"),
        on_processes=True,
    ),
    "abgd": Backend(
        "abgd:AsynchronousGradient",
        "Plain gradient steps on worker processes: a slow baseline.",
        tol=1e-4,
        max_iterations=1000,
        options=("block_planes", "max_delay"),
        on_processes=True,
    ),
    "p3mg": Backend(
        "penalized:PenalizedSubspace",
        "No weight at all: the smoothest image that fits the stack to its noise level, within --bounds.",
        "solvers.pilot:piloted_problem",
        tol=1e-3,
        max_iterations=200,
        objectives=("default",),
        penalties=("hyperbolic",),
        variants=("tight", "local", "global"),
        options=("bounds", "inner_steps"),
    ),
    "vmfb": Backend(
        "variable_metric:VariableMetric",
        "Forward-backward steps in the MM metric: exact non-negativity, and the non-smooth Haar and l1 penalties.",
        "objective.sparse:nonsmooth_problem",
        tol=2e-3,
        penalties=of_kind("convex"),
        variants=("mm", "palm", "forward-backward"),
        options=("block_planes", "inner_steps"),
    ),
    "reweighted": Backend(
        "reweighted:Reweighted",
        "Concave penalties by reweighting: separates close puncta in sparse specimens.",
        "objective.sparse:concave_problem",
        tol=1e-2,
        max_iterations=40,
        pace=5,
        penalties=(*of_kind("concave"), "l1"),
        variants=("forward-backward", "newton", "gauss-seidel"),
        options=("block_planes", "inner_steps"),
    ),
    "sabrina": Backend(
        "stochastic:StochasticSubspace",
        "Subspace steps from a random batch of planes, drawn by --seed: for studying noisy gradients.",
        variants=("memory-gradient", "full"),
        options=("subspace", "block_planes", "inner_steps"),
    ),
}

# The fields of Settings that not every backend takes. None means that the user did not ask.
_PAIRED = ("objective", "penalty", "variant", "block_rule", "subspace", "block_planes", "max_delay", "inner_steps")


def check(settings: Settings) -> None:
    """Refuse an unknown name, or a pairing that cannot work, and say what can."""
    chosen(settings)


def chosen(settings: Settings) -> str:
    if settings.backend not in ("auto", *BACKENDS):
        raise InputError(f"--backend {settings.backend} is unknown; choose from auto, {', '.join(BACKENDS)}")
    asked = {field: getattr(settings, field) for field in _PAIRED if getattr(settings, field) is not None}
    if settings.bounds is not None and settings.objective != "published":  # which has a term for them
        asked["bounds"] = settings.bounds
    for field, value in asked.items():
        if not _takers({field: value}):
            known = dict.fromkeys(name for backend in BACKENDS.values() for name in backend.choices.get(field, ()))
            raise InputError(f"{_spelled(field, value)} is unknown; choose from {', '.join(known)}")
    if settings.objective == "published" and settings.penalty not in (None, *of_kind("smooth")):
        raise InputError(
            f"--objective published cannot take --penalty {settings.penalty}; it takes {_either(of_kind('smooth'))}"
        )
    able = _takers(asked)
    if settings.backend in able:
        return settings.backend
    if settings.backend == "auto" and able:
        return able[0]
    raise InputError(_conflict(asked) if settings.backend == "auto" else _mismatch(settings.backend, asked))


def completed(settings: Settings) -> Settings:
    """The settings with the backend chosen, and with its default for each choice that was left open."""
    name = chosen(settings)
    backend = BACKENDS[name]
    return replace(
        settings,
        backend=name,
        penalty=settings.penalty or (backend.penalties[0] if settings.objective == "default" else None),
        variant=settings.variant or next(iter(backend.variants), None),
        block_rule=settings.block_rule or next(iter(backend.block_rules), None),
    )


def _takers(asked: dict[str, object]) -> list[str]:
    return [name for name, backend in BACKENDS.items() if all(backend.takes(*item) for item in asked.items())]


def _mismatch(name: str, asked: dict[str, object]) -> str:
    backend = BACKENDS[name]
    field, value = next(item for item in asked.items() if not backend.takes(*item))
    own = backend.choices.get(field)
    cure = f"give it {_spelled(field, _either(own))}" if own else "leave that out"
    others = _takers(asked) or _takers({field: value})
    return f"--backend {name} cannot take {_spelled(field, value)}; {cure}, or use --backend {_either(others)}"


def _conflict(asked: dict[str, object]) -> str:
    needs = {_spelled(*item): _takers(dict([item])) for item in asked.items()}
    narrow = [f"{option} needs {_either(names)}" for option, names in needs.items() if len(names) < len(BACKENDS)]
    return f"no backend takes these together: {'; '.join(narrow)}; leave one out"


def _spelled(field: str, value: object) -> str:
    """The option as typed; its value only where that is a name, since any number would fare the same."""
    return f"--{field.replace('_', '-')}" + (f" {value}" if isinstance(value, str) else "")


def _either(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last
