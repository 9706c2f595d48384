"""What a user may choose. Checked once, here, and handed down whole. Importing this costs nothing."""

from dataclasses import dataclass

from restore.errors import InputError
from restore.text import figure

# Each with the fields that only it reads.
OBJECTIVES = {"default": ("strength", "gain", "read_noise"), "published": ("lambda_", "delta", "kappa", "eta")}
# The fields that go into a calibration's estimates, and so cannot change afterwards.
SETTLED = ("trust_psf", "offset", "gain", "read_noise", "objective")
# The fields that act on a finished restoration.
CORRECTIONS = ("deskew", "align_channels", "correct_drift", "drift_channel", "correct_bleaching")
# What --device may name besides "auto" and "cpu".
CARDS = ("cuda", "mps")
FRAMES = ("coverslip", "objective", "none")

# The squares of larger values overflow float32. A detector's figures are also held against the stack.
_MOST_COUNTS = 1e18
# Past these the result is flat or zero, or the solver diverges. Where no harm comes, the end is an integer's.
_RANGES: dict[str, tuple[float, float]] = {
    "strength": (1e-6, 100),
    "offset": (-_MOST_COUNTS, _MOST_COUNTS),
    **dict.fromkeys(("gain", "read_noise"), (0, _MOST_COUNTS)),
    "workers": (1, 4096),
    "tol": (0, 1),
    "subspace": (0, 100),
    "inner_steps": (1, 1e6),
    **dict.fromkeys(("max_iterations", "block_planes", "max_delay", "memory"), (1, 2**63)),
    "seed": (0, 2**128),
    **dict.fromkeys(("lambda_", "kappa", "eta"), (0, 1e9)),
    "delta": (1e-9, 1e9),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the option of `restore` with the same name; None means "choose from the data"."""

    strength: float = 1.0
    trust_psf: bool = False
    offset: float | None = None
    gain: float | None = None
    read_noise: float | None = None

    # What is done to the result. None is the coverslip's frame for a skewed stack, and the steadiest channel.
    deskew: str | None = None
    align_channels: bool = True
    correct_drift: bool = False
    # A text is a name or a number from 1, as typed; an integer counts from 0, as in scripts.
    drift_channel: str | int | None = None
    correct_bleaching: bool = False

    backend: str = "auto"
    device: str = "auto"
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
        for name, (lowest, highest) in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                require_within(flag(name), value, lowest, highest)
        if self.objective not in OBJECTIVES:
            raise InputError(f"--objective {self.objective} is unknown; choose from {', '.join(OBJECTIVES)}")
        if self.device not in ("auto", "cpu", *CARDS):
            raise InputError(f"--device {self.device} is unknown; choose from auto, cpu, {', '.join(CARDS)}")
        if self.deskew not in (None, *FRAMES):
            raise InputError(f"--deskew {self.deskew} is unknown; choose from {', '.join(FRAMES)}")
        if self.bounds is not None and not self.bounds[0] < self.bounds[1]:
            raise InputError(f"--bounds {self.bounds[0]:g},{self.bounds[1]:g} is empty; give LO,HI with LO below HI")
        if self.bounds is not None and max(self.bounds[0], -self.bounds[1]) > _MOST_COUNTS:
            raise InputError(
                f"--bounds {self.bounds[0]:g},{self.bounds[1]:g} is beyond any stack's values; give them in counts"
            )


def require_within(option: str, value: float, lowest: float, highest: float, unit: str = "") -> None:
    if not lowest <= value <= highest:
        shown = figure(value, 6) if isinstance(value, float) else value
        raise InputError(f"{option} is {shown}; give a number {_allowed(value, lowest, highest)} {unit}".rstrip())


def _allowed(value: float, lowest: float, highest: float) -> str:
    """Describe a range, without a limit that only keeps the arithmetic from overflowing."""
    if highest < _MOST_COUNTS:
        return f"from {figure(lowest, 6)} to {figure(highest, 6)}"
    return f"of at least {figure(lowest, 6)}" if value < lowest and lowest > -_MOST_COUNTS else "of an ordinary size"


def flag(name: str) -> str:
    """Give the option that a field is typed as."""
    return "--" + name.rstrip("_").replace("_", "-")
