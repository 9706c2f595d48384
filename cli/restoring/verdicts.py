"""The last check of each restored channel: one warning for each kind of fault, however many frames show it."""

from collections.abc import Sequence
from dataclasses import replace

from cli.restoring.channels import Channel
from cli.restoring.summary import Record
from restore.checks.findings import Finding, of_volume
from restore.checks.measures import Check
from restore.settings import Settings
from restore.tiles import Outcome


def findings_of(channel: Channel, outcomes: Sequence[Outcome], settings: Settings) -> list[Finding]:
    by_kind: dict[str, list[tuple[int, Finding]]] = {}
    for number, (frame, outcome) in enumerate(zip(channel.frames, outcomes, strict=True), start=1):
        arguments = outcome.statistics.converged, channel.kernels, frame.planes, settings, channel.tuning
        for finding in of_volume(outcome.check, outcome.excluded, *arguments):
            by_kind.setdefault(finding.kind, []).append((number, finding))
    if len(outcomes) == 1:
        return [found[0][1] for found in by_kind.values()]
    return [
        replace(first, text=f"in frame {number}{f' and {len(others)} more' * bool(others)}, {first.text}")
        for (number, first), *others in by_kind.values()
    ]


def figures(outcomes: Sequence[Outcome]) -> Record:
    """Of some volumes together, for the summary."""
    check = sum((outcome.check for outcome in outcomes), Check())
    saturated = sum(outcome.excluded.get("saturated", 0) for outcome in outcomes)
    return {
        "misfit": check.misfit,
        "missed": check.missed if check.blocks else None,
        "light": check.light,
        "saturated": saturated / (check.voxels + saturated) if check.voxels else None,
    }
