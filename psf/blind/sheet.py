"""Find a light sheet's thickness. It changes no phase, so hidden blocks alone must tell it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from psf.blind.crops import Crop, Grid
from psf.blind.detail import has_detail
from psf.blind.judge import Judge
from psf.optics import THIN_SHEET
from psf.theoretical import TheoreticalPsf

_STEP, _MOST_STEPS = 1.4, 6
# In standard errors.
_LEAD = 3.0
# Too thick a sheet cannot give the stack's thin structures: it fails by this factor or more, and a step down halves
# its error beyond noise. A thinner one that leads by less may owe that to the brief solve, or to some other misfit.
_FAILURE = 1.25
_WITNESSES = 2


def fit_sheet(
    theory: TheoreticalPsf, crops: Sequence[Crop], grid: Grid, judge_of: Callable[[int], Judge]
) -> TheoreticalPsf:
    """`judge_of` gives the judge of the crop with that index."""
    start_um = theory.microscope.sheet_thickness_um or 0.0

    def sheet(steps: float) -> TheoreticalPsf:
        thickness_um = float(f"{start_um * _STEP**steps:.3g}") if steps else start_um
        return replace(theory, microscope=replace(theory.microscope, sheet_thickness_um=thickness_um))

    def gains(steps: float, more: float) -> bool:
        # A smooth specimen is as well explained by a thick sheet as by its own thickness.
        shows = has_detail(crops[0].observation, grid, start_um * _STEP**steps)
        return shows and judge_of(0).lead(sheet(steps + more), sheet(steps)) > _LEAD

    def fails(steps: float, index: int) -> bool:
        judge, thinner = judge_of(index), sheet(steps - 1)
        (own,) = judge.errors(sheet(steps))
        if own < _FAILURE or judge.lead(thinner, sheet(steps)) < _LEAD:
            return False
        return judge.errors(thinner)[0] < min(own / _FAILURE, (own + 1) / 2)

    steps = 0.0
    fewest_steps = min(round(math.log(THIN_SHEET * theory.microscope.scale_um[1] / start_um, _STEP)), 0)
    while steps < _MOST_STEPS and gains(steps, 1):
        steps += 1
    if steps and gains(steps, 0.5):
        steps += 0.5
    # A sheet is thinnest at its waist, wherever that lies, and only too thick a one does harm.
    for index in _far_apart(crops) if steps else [0]:
        while steps > fewest_steps and fails(steps, index):
            steps -= 0.5 if steps > 0 else 1
    return sheet(steps)


def _far_apart(crops: Sequence[Crop]) -> list[int]:
    """The crops that lie furthest from the first, and from each other."""
    corners, chosen = np.array([[part.start for part in crop.region[1:]] for crop in crops]), [0]
    while len(chosen) <= _WITNESSES:
        distances = np.linalg.norm(corners[:, None] - corners[chosen], axis=2).min(axis=1)
        if not distances.any():
            break
        chosen.append(int(distances.argmax()))
    return chosen[1:]
