"""What a report says of one restored channel: its facts, its warnings and its methods paragraph."""

import math
from dataclasses import dataclass, field
from typing import Any

from cli.reports.restoration_corrections import in_words
from restore.damage.messages import CORRECTIONS
from restore.estimation.adjustment import Adjustment
from restore.estimation.parameters import Parameters
from restore.settings import Settings
from restore.solvers.driver import Statistics
from restore.solving.catalogue import BACKENDS
from restore.version import installed_version

_EXCLUDED = {"border": "filled", "dark": "unlit", "nan": "NaN"}
_PSF_MODELS = {
    "gaussian": "a 3D Gaussian",
    "pupil": "a pupil fitted to beads",
    "detailed": "an image fitted to beads",
    "measured": "a measured image",
    "theoretical": "computed from diffraction theory",
    "kernels": "given as sampled kernels",
}


@dataclass(frozen=True)
class Findings:
    settings: Settings
    psf: dict[str, Any]
    parameters: Parameters
    adjustment: Adjustment
    statistics: Statistics
    excluded: dict[str, int]
    misfit: float | None
    # What was left out of the recording or corrected in it, and what the checks found.
    damage: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # What was done to this channel's result.
    corrections: dict[str, Any] = field(default_factory=dict)

    @property
    def weight(self) -> float:
        return self.parameters.regularisation.weight * self.settings.strength

    @property
    def published(self) -> bool:
        return self.settings.objective == "published"


def warnings(found: Findings) -> list[str]:
    unsettled = ["the run stopped before the image had settled; raise --max-iterations"]
    return [f"{line}." for line in (*found.warnings, *unsettled * (not found.statistics.converged))]


def facts(found: Findings) -> list[tuple[str, object]]:
    statistics = found.statistics
    ending = "settled" if statistics.converged else "not settled"
    rows: list[tuple[str, object]] = [("PSF", _psf(found.psf) + _adaptation(found.adjustment))]
    rows += [("Objective", _published_weights(found.settings))] if found.published else _estimates(found)
    rows.append(("Solver", f"{statistics.backend}, {statistics.iterations} iterations, {ending}"))
    if found.misfit is not None:
        rows.append(
            ("Misfit", f"{found.misfit:.3g} (noise alone gives 1; a bright stack gives more with any real PSF)")
        )
    return rows


def _estimates(found: Findings) -> list[tuple[str, object]]:
    detector, settings = found.parameters.detector, found.settings

    def value(name: str) -> str:
        source = "estimated" if getattr(settings, name) is None else "given"
        return f"{getattr(detector, name):.{5 if name == 'offset' else 3}g} ({source})"

    neighbours = f"{detector.correlation[0]:.2f} between neighbours along X" if detector.correlation else "none"
    return [
        ("Offset", "; ".join((value("offset"), *detector.notes))),
        ("Gain", value("gain")),
        ("Read noise", value("read_noise")),
        ("Noise correlation", neighbours),
        (
            "Strength",
            f"λ = {found.weight:.3g}, {_strength_source(settings)}",
        ),
        *(("Recording", line) for line in found.damage),
        ("Voxels left out", _excluded(found.excluded) or "none"),
    ]


def methods(found: Findings) -> str:
    settings, detector, statistics = found.settings, found.parameters.detector, found.statistics
    sentences = [
        f"Stacks were deconvolved with mmrestore {installed_version()}.",
        f"The point-spread function was {_psf(found.psf)}{_adaptation(found.adjustment)}.",
    ]
    if found.published:
        sentences.append(
            "The image minimised the penalised least-squares objective of Fest (Stochastic Majoration-Minimization "
            f"Algorithms, thesis, 2023, equation 5.78) with {_published_weights(settings)}."
        )
    else:
        sentences += [
            f"An offset of {detector.offset:.5g} was subtracted, and voxels were weighted for Poisson and Gaussian "
            f"noise with a gain of {detector.gain:.3g} and a read noise of {detector.read_noise:.3g}.",
            _objective_in_words(found),
        ]
    if excluded := _excluded(found.excluded):
        sentences.append(f"Voxels that held no measurement ({excluded}) were left out of the fit.")
    if mended := [line.partition(";")[0] for line in found.damage if line.startswith(CORRECTIONS)]:
        sentences.append(f"Beforehand the program {' and '.join(mended)}.")
    ending = "until the image had settled" if statistics.converged else "and was stopped before the image had settled"
    sentences.append(f"The {statistics.backend} solver ran for {statistics.iterations} iterations, {ending}.")
    return " ".join([*sentences, *in_words(found.corrections), "Intensities are in the units of the input."])


def _objective_in_words(found: Findings) -> str:
    settings, backend = found.settings, found.statistics.backend
    if backend == "p3mg":
        low, high = settings.bounds or (0, math.inf)
        bounds = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        fit = "to their noise level" + (f" (--strength {settings.strength:g})" if settings.strength != 1 else "")
        return f"The image was that of least semi-local total variation, with values {bounds}, to fit the data {fit}."
    penalty = settings.penalty or BACKENDS[backend].penalties[0]
    return (
        f"The image was found by non-negative weighted least squares with the {penalty} penalty, "
        f"whose strength (λ = {found.weight:.3g}) was {_strength_source(settings)}."
    )


def _psf(summary: dict[str, Any]) -> str:
    text = _PSF_MODELS.get(summary["model"], summary["model"])
    text += " (changing over the field)" * summary.get("varies_over_field", False)
    if summary.get("flaws"):
        text += (
            f" and fitted to the specimen ({summary['found']})" if summary.get("found") else " and fitted to a specimen"
        )
    if "fwhm_um" in summary:
        top, bottom = (", ".join(f"{width:.3g}" for width in widths) for widths in summary["fwhm_um"])
        text += f" with a FWHM (Z, Y, X) of {top} µm"
        if summary["varies_with_depth"]:
            first_um, last_um = summary["depth_um"]
            return f"{text} at a depth of {first_um:.3g} µm and {bottom} µm at {last_um:.3g} µm"
    return f"{text}, {'varying with depth' if summary['varies_with_depth'] else 'the same at every depth'}"


def _adaptation(adjustment: Adjustment) -> str:
    changes = [f"{adjustment.flip} in Z"] * bool(adjustment.flip)
    changes += [f"stretched {adjustment.stretch:.1f} times along Z"] * (adjustment.stretch > 1)
    changes += [f"narrowed to {adjustment.width:.0%} of its widths"] * (adjustment.width < 1)
    return f", {' and '.join(changes)} to fit the data" if changes else ""


def _published_weights(settings: Settings) -> str:
    return f"λ = {settings.lambda_:g}, δ = {settings.delta:g}, κ = {settings.kappa:g} and η = {settings.eta:g}"


def _strength_source(settings: Settings) -> str:
    return (
        "chosen from the data" if settings.strength == 1 else f"{settings.strength:g} times that chosen from the data"
    )


def _excluded(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {_EXCLUDED.get(reason, reason)}" for reason, count in counts.items() if count)
