"""Typical beads beside what each model makes of them, for pictures."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from psf.beads.bead import Bead
from psf.beads.joint.patch import Patch
from psf.beads.joint.rounds import JointFit
from psf.beads.joint.source import Source
from restore.arrays import Array


@dataclass(frozen=True, eq=False)
class Example:
    """The images are (Z, Y, X) on the bead stack's voxels, as shares of the detailed model's peak."""

    bead: Bead
    observed: Array
    """Less the background and the light of its neighbours."""
    gaussian: Array
    detailed: Array
    offsets_um: list[Array]
    """Of the voxels from the bead's centre, along each axis."""


def typical_examples(fit: JointFit, images: Array, residuals: dict[Patch, Array]) -> tuple[Example, ...]:
    """Pick one bead for each third of the depths, or one in all for a constant PSF: of median misfit, not the best."""
    shown = [(patch, source) for patch, source in fit.by_depth if source.bead.kept]
    examples = []
    for indices in np.array_split(np.arange(len(shown)), min(len(fit.grid.knots_um), 3, len(shown))):
        clearer = sorted((shown[index] for index in indices), key=lambda pair: pair[1].bead.noise)
        clearer = sorted(clearer[: len(indices) // 2 + 1], key=lambda pair: pair[1].bead.misfit)
        patch, source = clearer[len(clearer) // 2]
        examples.append(_example(fit, images, patch, source, residuals[patch]))
    return tuple(examples)


def _example(fit: JointFit, images: Array, patch: Patch, source: Source, residual: Array) -> Example:
    detailed = source.place(source.own(images))
    observed = residual[source.window] + detailed
    rival, gaussian = copy(source), source.own(fit.gaussians)
    for _ in range(3):
        rival.match(gaussian, observed[source.core_in_window], patch.weights[source.core])
    axes = zip(source.window, source.position, source.steps_per_voxel * fit.grid.step_um, strict=True)
    offsets_um = [(np.arange(span.start, span.stop) - centre) * voxel_um for span, centre, voxel_um in axes]
    peak = detailed.max()
    return Example(source.bead, observed / peak, rival.place(gaussian) / peak, detailed / peak, offsets_um)
