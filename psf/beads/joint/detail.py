"""From the beads to the image of a point at each depth, and whether it serves better than the Gaussian."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psf.beads.bead import Bead
from psf.beads.depth_model import DepthModel
from psf.beads.joint.choice import Choice, choose
from psf.beads.joint.grid import grid_for
from psf.beads.joint.rounds import JointFit
from psf.beads.pieces import BeadStack
from psf.beads.sphere import without_sphere
from psf.cleaning import trimmed
from psf.model import normalised
from psf.sampled import SampledPsf
from restore.arrays import Array
from restore.settings import Settings
from restore.tuning.detector import estimate_detector
import os
from psf.filters import resample

ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Detail:
    points: SampledPsf
    verdict: Choice


def fit_detail(stacks: Sequence[BeadStack], beads: Sequence[Bead], depth_model: DepthModel, diameter_um: float) -> Detail:
    detectors = [estimate_detector(stack.volume, Settings()) for stack in stacks]
    grid = grid_for(stacks, [bead for bead in beads if bead.kept], depth_model)
    fit = JointFit(stacks, detectors, beads, depth_model, grid)
    while fit.rounds < int(os.environ.get("ROUNDS", ROUNDS)):
        fit.improve()
        if os.environ.get("V"): print(grid.radii, len(fit.patches), sum(len(p.teachers) for p in fit.patches), fit.excess.round(2), fit.images.sum((1,2,3)).round(2))
    choice = choose(fit)
    images = fit.images_of(fit.precision.recombined(fit.independent, choice.terms))
    if diameter_um:
        images = np.array([without_sphere(image, grid.step_um, diameter_um) for image in images])
    points = SampledPsf(normalised(trimmed(images)), grid.knots_um, tuple(grid.step_um.tolist()), depth_model.range_um)
    return Detail(points, choice)
