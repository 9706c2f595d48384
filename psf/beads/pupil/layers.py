"""The beads' mean image in one or two layers of depth, free of their neighbours' light: what a pupil is fitted to."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from psf.beads.joint.rounds import JointFit
from restore.arrays import Array
from restore.operators.filters import middle_part


@dataclass(frozen=True, eq=False)
class Layer:
    depth_um: float
    image: Array  # (Z, Y, X), on the joint fit's grid
    weights: Array
    """One over each point's variance."""

    @property
    def radii(self) -> Array:
        return np.floor_divide(self.image.shape, 2)

    def within(self, radii: Array) -> Self:
        """Crop to these radii in steps, rounded up."""
        whole = np.ceil(radii).astype(int)
        return type(self)(self.depth_um, middle_part(self.image, whole), middle_part(self.weights, whole))

    def residual(self, model: Array) -> Array:
        """Give the weighted residual.

        The brightness is free, and so is a haze that is even in each plane and slopes along Z.
        """
        roots = np.sqrt(self.weights)
        height = np.linspace(-1, 1, len(model), dtype=np.float32)[:, None, None]
        design = np.array([roots * model, roots, roots * height]).reshape(3, -1).astype(np.float64)
        target = (roots * self.image).ravel()
        normal = design @ design.T
        amounts = np.linalg.solve(normal + np.diag(1e-9 * np.diag(normal) + 1e-30), design @ target)
        return np.asarray(target - amounts @ design, np.float32)


def layers_of(fit: JointFit, count: int) -> list[Layer]:
    """Give the joint fit's image, with what it has smoothed away put back from the residual."""
    weighted = {patch: patch.weights * patch.residual(fit.images) for patch in fit.patches}
    seen, layers = fit.by_depth, []
    for members in np.array_split(np.arange(len(seen)), min(count, len(seen))):
        weights, sums = np.zeros((2, *fit.grid.shape), np.float32)
        for patch, source in (seen[index] for index in members):
            information = source.information(patch.weights[source.window])
            weights += information
            sums += information * source.own(fit.images) + source.gather(weighted[patch][source.window])
        depth_um = float(np.mean([seen[index][1].depth_um for index in members]))
        # Past the stack's faces, interpolation leaves a trace of weight but no image.
        weights[weights < 1e-3 * np.median(weights[weights > 0])] = 0
        layers.append(Layer(depth_um, np.divide(sums, weights, out=np.zeros_like(sums), where=weights > 0), weights))
    return layers
