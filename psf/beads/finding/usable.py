"""Measure the spots of all stacks and select among them, or say why no bead can be used."""

from collections.abc import Callable, Sequence

from psf.beads.bead import Bead, Reason, count_reasons
from psf.beads.finding.detection import is_crowded
from psf.beads.finding.measurement import measure_beads
from psf.beads.finding.pieces import BeadStack
from psf.beads.finding.selection import select, why_not_beads
from restore.errors import InputError

# For what most candidates were left out for.
_CURES = {
    Reason.SATURATED: "image them with less light",
    Reason.TOUCHING: "if this is the bead channel, the beads are too crowded: dilute them",
}


class NoBeadsError(InputError):
    """The stacks hold no beads that can be used."""


def find_beads(stacks: Sequence[BeadStack], report: Callable[[float], None]) -> list[Bead]:
    """Give every candidate, kept or not, by stack and depth. `report` is told the share that is done."""
    done = 0.0

    def advance(share_of_stack: float) -> None:
        nonlocal done
        done += share_of_stack / len(stacks)
        report(done)

    measured = [bead for index, stack in enumerate(stacks) for bead in measure_beads(stack, index, advance)]
    beads = sorted(select(measured, stacks), key=lambda bead: (bead.stack, bead.depth_um))
    if any(bead.kept for bead in beads):
        cause, crowded = why_not_beads(beads, stacks), False
    else:
        crowded = not beads and any(map(is_crowded, stacks))
        cause = count_reasons(beads) or f"no spot stands out of {'its neighbours' if crowded else 'the noise'}"
    if cause:
        reasons = [bead.reason for bead in beads]
        cures = (cure for reason, cure in _CURES.items() if 2 * reasons.count(reason) > len(beads))
        cure = next(cures, _CURES[Reason.TOUCHING] if crowded else "check that this is the bead channel")
        raise NoBeadsError(f"no beads could be used ({cause}); {cure}, or give restore a PSF")
    return beads
