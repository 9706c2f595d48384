"""What a user may choose. Checked once, here, and handed down whole. Importing this costs nothing."""

import math
from dataclasses import dataclass

from restore.errors import InputError

# Each with the fields that only it reads.
OBJECTIVES = {"default": ("strength", "gain", "read_noise"), "published": ("lambda_", "delta", "kappa", "eta")}
# The fields that go into a calibration's estimates, and so cannot change afterwards.
SETTLED = ("trust_psf", "offset", "gain", "read_noise", "objective")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the option of `restore` with the same name; None means "choose from the data"."""

    strength: float = 1.0
    trust_psf: bool = False
    offset: float | None = None
    gain: float | None = None
    read_noise: float | None = None

    backend: str = "auto"
    workers: int | None = None
    tol: float | None = None
    max_iterations: int | None = None
    penalty: str | None = None
    # Options that only some backends have.
    variant: str | None = None
    subspace: int | None = None
    block_rule: str | None = None
    block_planes: int | None = None
    max_delay: int | None = None
    inner_steps: int | None = None
    seed: int = 0

    # In bytes.
    memory: int | None = None
    scheduler: str | None = None

    objective: str = "default"
    # The weights of the published objective, at the thesis's values.
    lambda_: float = 1.0
    delta: float = 1.0
    kappa: float = 0.1
    eta: float = 0.001
    bounds: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        counts = "workers", "max_iterations", "block_planes", "max_delay", "inner_steps", "memory"
        for name in ("strength", "delta", *counts):
            self._require(name, "above 0", lowest=math.ulp(0.0))
        for name in ("gain", "read_noise", "tol", "lambda_", "kappa", "eta", "subspace", "seed"):
            self._require(name, "of 0 or more", lowest=0.0)
        self._require("offset", "that is finite", lowest=-math.inf)
        if self.objective not in OBJECTIVES:
            raise InputError(f"--objective {self.objective} is unknown; choose from {', '.join(OBJECTIVES)}")
        if self.bounds is not None and not self.bounds[0] < self.bounds[1]:
            raise InputError(f"--bounds {self.bounds[0]:g},{self.bounds[1]:g} is empty; give LO,HI with LO below HI")

    def _require(self, name: str, wanted: str, lowest: float) -> None:
        value = getattr(self, name)
        if value is not None and not (math.isfinite(value) and value >= lowest):
            raise InputError(f"{flag(name)} is {value:g}; give a number {wanted}")


def flag(name: str) -> str:
    """The option that a field is typed as."""
    return "--" + name.rstrip("_").replace("_", "-")
