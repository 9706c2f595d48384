"""What a report knows of one restored channel, and the warnings and the table that state it."""

from collections import Counter
from dataclasses import dataclass

from psf import Psf
from restore.estimation.adjustment import Adjustment
from restore.estimation.parameters import Parameters
from restore.pipeline.statistics import Record
from restore.settings import Settings
from restore.stacks import StackInfo
from restore.text import figure

_EXCLUDED = {"border": "filled", "dark": "unlit", "nan": "NaN", "doubtful": "repeated or interpolated"}


@dataclass(frozen=True)
class Facts:
    # Of the recording, and the channel's index in it.
    info: StackInfo
    index: int
    settings: Settings
    psf: Psf
    adjustment: Adjustment
    parameters: Parameters
    # The channel and its own corrections, as a summary holds them.
    record: Record
    corrections: Record
    # Where the beads were, if in the stack itself, and their diameter.
    bead_channel: str | None = None
    bead_diameter_um: float | None = None
    # How many stacks the calibration was made for.
    stacks: int = 1

    @property
    def weight(self) -> float:
        return self.parameters.regularisation.weight * self.settings.strength

    @property
    def published(self) -> bool:
        return self.settings.objective == "published"

    @property
    def excluded(self) -> str:
        """Count the voxels that were left out of all frames, by reason."""
        counts = sum((Counter(volume["excluded"]) for volume in self.record["volumes"]), Counter[str]())
        return ", ".join(f"{count:,} {_EXCLUDED.get(reason, reason)}" for reason, count in counts.items())

    @property
    def weight_source(self) -> str:
        chosen, strength = "chosen by cross-validation", self.settings.strength
        return chosen if strength == 1 else f"{strength:g} times that {chosen}"

    @property
    def published_weights(self) -> str:
        settings = self.settings
        return f"λ = {settings.lambda_:g}, δ = {settings.delta:g}, κ = {settings.kappa:g} and η = {settings.eta:g}"


def warnings(facts: Facts) -> list[str]:
    unsettled = ["the run stopped before the image had settled; raise --max-iterations"]
    texts = [each["text"] for each in facts.record["warnings"]]
    return [f"{line}." for line in (*texts, *unsettled * (not facts.record["converged"]))]


def table(facts: Facts) -> list[tuple[str, str]]:
    record = facts.record
    rows = [("Objective", facts.published_weights)] if facts.published else _estimates(facts)
    ending = "settled" if record["converged"] else "not settled"
    rows.append(("Algorithm", f"{record['backend']}, {record['iterations']} iterations, {ending}"))
    if (misfit := record["check"]["misfit"]) is not None:
        size = f"{misfit**0.5:,.1f} times the noise in the bright parts"
        rows.append(("Residual", f"{size} (1 is ideal; a bright stack gives more with any real PSF)"))
    return rows


def _estimates(facts: Facts) -> list[tuple[str, str]]:
    detector, settings = facts.parameters.detector, facts.settings

    def value(name: str, unit: str) -> str:
        source = "estimated" if getattr(settings, name) is None else "given"
        return f"{figure(getattr(detector, name), 5 if name == 'offset' else 3)} {unit} ({source})"

    neighbours = f"{detector.correlation[0]:.2f} between neighbours along X" if detector.correlation else "none"
    return [
        ("Offset", "; ".join((value("offset", "counts"), *detector.notes))),
        ("Gain", value("gain", "counts per photon")),
        ("Read noise", value("read_noise", "counts")),
        ("Noise correlation", neighbours),
        ("Regularisation", f"λ = {figure(facts.weight)}, {facts.weight_source}"),
        *(("Recording", line) for line in facts.record["damage"]),
        ("Voxels left out", facts.excluded or "none"),
    ]
