"""An algorithm is only its step; a `Backend` offers it to users."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from restore.objective.default import default_problem
from restore.objective.observation import Observation
from restore.objective.penalties import SMOOTH
from restore.objective.problem import Problem
from restore.objective.regularisation import Regularisation
from restore.settings import OBJECTIVES, Settings

# With no preconditioner a pass changes x little while the image still sharpens. On the sample stack such variants stop
# up to 1.7 dB short of the fast ones at the usual tolerance, and within 0.2 dB at this one.
PLAIN_TOL = 1e-3


class Solver(ABC):
    """A subclass takes its own options as keywords, with its own defaults."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def step(self) -> float:
        """Make one pass over all of x, and return ‖the change in x‖²."""

    def has_settled(self, change: float, decrease: float) -> bool:
        """Tell whether the last step did no more than this to the image, as a share, and to the objective, by voxel."""
        return False

    def may_stop(self) -> bool:
        """Say no while a small change does not yet mean a solution, as early in a schedule of penalties."""
        return True

    def pause(self) -> None:  # noqa: B027  # only asynchronous solvers have work under way between steps
        """Finish the work under way, so that the problem can be read whole or reweighted."""

    def close(self) -> None:  # noqa: B027
        """Give back what the solver holds. The driver calls this however the run ends."""


@dataclass(frozen=True)
class Option:
    # The solver's keyword for it, or None if it is the objective that reads it.
    keyword: str | None
    # For the manual's reference, with the default.
    meaning: str
    # The names that it may be, with the default first. Without any it is a number.
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Backend:
    solver: type[Solver]
    summary: str
    # What each --variant is, with the default first.
    variants: Mapping[str, str] = field(default_factory=dict)
    # The fields of Settings that it reads and other backends do not.
    options: Mapping[str, Option] = field(default_factory=dict)
    # What it minimises, unless --objective is `published`.
    build_problem: Callable[[Observation, Settings, Regularisation], Problem] = default_problem
    # What --objective and --penalty may be, with the default first.
    objectives: tuple[str, ...] = tuple(OBJECTIVES)
    penalties: tuple[str, ...] = tuple(SMOOTH)
    # Those of its options that it does not read, given its variant, penalty and block rule.
    ignores: Callable[[Settings], list[str]] = lambda _: []
    # Where this algorithm needs another default than the objective's.
    tol: float | None = None
    variant_tols: Mapping[str, float] = field(default_factory=dict)
    max_iterations: int = 300
    # About how many iterations of `3mg` one of its own costs.
    pace: int = 1
    # Whether it starts worker processes, whose memory the tiles must leave room for.
    on_processes: bool = False

    def start(self, problem: Problem, settings: Settings) -> Solver:
        """The solver gets its options, and `variant`, `seed` and `workers` if it has keywords of those names."""
        keywords = {name: name for name in ("variant", "seed", "workers")}
        keywords |= {option.keyword: name for name, option in self.options.items() if option.keyword}
        taken = inspect.signature(self.solver).parameters
        given = {keyword: getattr(settings, name) for keyword, name in keywords.items() if keyword in taken}
        return self.solver(problem, **{keyword: value for keyword, value in given.items() if value is not None})

    @property
    def choices(self) -> dict[str, tuple[str, ...]]:
        """Give the names that it takes, by field of Settings."""
        own = {name: option.choices for name, option in self.options.items() if option.choices}
        return {"objective": self.objectives, "penalty": self.penalties, "variant": tuple(self.variants), **own}

    def takes(self, name: str, value: object) -> bool:
        return value in self.choices[name] if name in self.choices else name in self.options
