"""What is reported of a restored channel, in the form that a run's summary stores: its fields are only added to."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from restore.checks.findings import Finding
from restore.checks.measures import Check
from restore.damage import Screening
from restore.pipeline.calibration import ChannelCalibration
from restore.pipeline.recording import Frame
from restore.tiles import Outcome

Record = dict[str, Any]


def totals(parts: Sequence[Record]) -> Record:
    """Give the statistics of several volumes, or of several stacks, as those of one."""
    objectives = [part["objective"] for part in parts]
    return {
        "backend": ", ".join(dict.fromkeys(part["backend"] for part in parts)),
        "iterations": max((part["iterations"] for part in parts), default=0),
        "converged": all(part["converged"] for part in parts),
        "objective": None if None in objectives else sum(objectives),
        "seconds": sum(part["seconds"] for part in parts),
    }


def calibration_record(channel: ChannelCalibration, strength: float, varies_over_field: bool) -> Record:
    model, adjustment, own = channel.psf.model, channel.psf.adjustment, channel.parameters
    return {
        "psf": model.summary() | {"varies_over_field": varies_over_field, "found": channel.found or None},
        "tuning": {
            "detector": asdict(own.detector),
            "noise": own.noise,
            "prior": {"strength": own.regularisation.weight * strength, "depth_scale": own.regularisation.depth_scale},
            "psf_width": adjustment.width,
            "psf_stretch": adjustment.stretch,
            "psf_turn": adjustment.flip,
        },
    }


def volume_record(frame: Frame, screening: Screening, outcome: Outcome) -> Record:
    return {
        "position": frame[1] + 1,
        "time": frame[0] + 1,
        **totals([vars(outcome.statistics)]),
        "excluded": {"saturated": 0, "hot": 0} | outcome.excluded | screening.excluded,
        "check": check_record([outcome]),
        "device": outcome.statistics.device,
        "tiles": outcome.tiles,
        "resumed": outcome.resumed,
    }


def check_record(outcomes: Sequence[Outcome]) -> Record:
    check = sum((outcome.check for outcome in outcomes), Check())
    saturated = sum(outcome.excluded.get("saturated", 0) for outcome in outcomes)
    deviations, *place = check.worst_residual
    return {
        "misfit": check.misfit,
        "missed": check.missed if check.blocks else None,
        "light": check.light,
        "saturated": saturated / (check.voxels + saturated) if check.voxels else None,
        "structures": check.structures if check.blocks else None,
        "worst_residual": {"deviations": deviations, "zyx": [each + 1 for each in place]} if check.blocks else None,
    }


def once_each(findings: Sequence[tuple[int, Finding]], is_series: bool) -> list[Finding]:
    """Give one warning for each kind of fault, however many frames show it. Each comes with its frame's index."""
    by_kind: dict[str, list[tuple[int, Finding]]] = {}
    for frame, finding in findings:
        by_kind.setdefault(finding.kind, []).append((frame, finding))
    return [
        replace(first, text=f"in frame {frame + 1}{f' and {len(rest)} more' * bool(rest)}, " * is_series + first.text)
        for (frame, first), *rest in by_kind.values()
    ]
