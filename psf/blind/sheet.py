"""Find a light sheet's thickness. It changes no phase, so hidden blocks alone must tell it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from psf.blind.crops import Crop, CropGrid
from psf.blind.detail import has_detail
from psf.blind.hold_out import HoldOut
from psf.models.theoretical import TheoreticalPsf
from psf.optics import THIN_SHEET
from restore.compute import threads

_STEP, _MOST_STEPS = 1.4, 6  # the factor from one thickness to the next; six make it 7.5 times as thick
# In standard errors.
_LEAD = 3.0
# Too thick a sheet cannot give the stack's thin structures, and fails by this factor or more. A thinner one that
# leads by less may owe that to the brief solve.
_FAILURE = 1.25
_OTHER_CROPS = 2  # in which the thickness is tried again; each costs solves
# A specimen's own thickness calls for a little more too. So the first step must mend this share of the error beyond
# noise, and lower the whole by a share in this range.
_FIRST_MENDS, _FIRST_FALLS = 1 / 3, (0.03, 0.1)


def fit_sheet(
    theory: TheoreticalPsf, crops: Sequence[Crop], grid: CropGrid, hold_out_of: Callable[[int], HoldOut]
) -> TheoreticalPsf:
    """`hold_out_of` gives the held-out voxels of the crop with that index."""
    start_um = theory.microscope.sheet_thickness_um or 0.0

    def sheet(steps: float) -> TheoreticalPsf:
        thickness_um = float(f"{start_um * _STEP**steps:.3g}") if steps else start_um
        return replace(theory, microscope=replace(theory.microscope, sheet_thickness_um=thickness_um))

    def gain_from(steps: float) -> float:
        """The half or whole step up that predicts best, if it clearly gains."""
        # A smooth specimen is as well explained by a thick sheet as by its own thickness.
        if steps >= _MOST_STEPS or not has_detail(crops[0].observation, grid, start_um * _STEP**steps):
            return 0
        if steps:
            half, whole = hold_out_of(0).errors(sheet(steps + 0.5), sheet(steps + 1))
            more = 0.5 if half < whole else 1
        else:
            before, after = hold_out_of(0).errors(sheet(0), sheet(1))
            more = int(1 - after / before > np.clip(_FIRST_MENDS * (1 - 1 / before), *_FIRST_FALLS)) if before else 0
        return more if more and hold_out_of(0).z_score(sheet(steps + more), sheet(steps)) > _LEAD else 0

    def fails(steps: float, index: int) -> bool:
        hold_out, thinner = hold_out_of(index), sheet(steps - 1)
        (own,) = hold_out.errors(sheet(steps))
        return (
            own > _FAILURE
            and own > _FAILURE * hold_out.errors(thinner)[0]
            and hold_out.z_score(thinner, sheet(steps)) > _LEAD
        )

    steps = 0.0
    # Any misfit favours a thinner sheet, so it ends at the thinnest that is likely.
    fewest_steps = min(round(math.log(THIN_SHEET * theory.microscope.scale_um[1] / start_um, _STEP)), 0)
    while (more := gain_from(steps)) == 1:
        steps += 1
    steps += more
    # A sheet is thinnest at its waist, wherever that lies, and only too thick a one does harm.
    others = _far_apart(crops) if steps else [0] * (fewest_steps < 0)
    threads.run(lambda hold_out: hold_out.errors(sheet(steps)), [hold_out_of(index) for index in others])
    for index in others:
        while steps > fewest_steps and fails(steps, index):
            steps -= 0.5 if steps > 0 else 1
    return sheet(steps)


def _far_apart(crops: Sequence[Crop]) -> list[int]:
    """The crops that lie furthest from the first, and from each other."""
    corners, chosen = np.array([[part.start for part in crop.region[1:]] for crop in crops]), [0]
    while len(chosen) <= _OTHER_CROPS:
        distances = np.linalg.norm(corners[:, None] - corners[chosen], axis=2).min(axis=1)
        if not distances.any():
            break
        chosen.append(int(distances.argmax()))
    return chosen[1:]
