"""Fit all beads jointly by alternating least squares: each round refits the PSF, and then the beads."""

from collections.abc import Sequence

import numpy as np

from psf.beads.bead import Bead, Reason, originals
from psf.beads.depth_model import DepthModel
from psf.beads.finding.pieces import BeadStack
from psf.beads.joint.departure import at_knots, fit_departure, ridge_for
from psf.beads.joint.grid import Grid
from psf.beads.joint.patch import Patch
from psf.beads.joint.regions import choose_regions
from psf.beads.joint.shrinkage import noise_excess, shrunk
from psf.beads.joint.source import Source
from restore.arrays import Array
from restore.estimation.detector.estimate import Detector

# Two beads are twice as bright as one, and half a bead's light is no bead.
SINGLE_BEAD_FLUX = (0.5, 1.6)
# As a multiple of the kept beads' median.
WORST_MISFIT = 1.5


class JointFit:
    def __init__(
        self,
        stacks: Sequence[BeadStack],
        detectors: Sequence[Detector],
        beads: Sequence[Bead],
        depth_model: DepthModel,
        grid: Grid,
        *,
        all_over: bool,
    ) -> None:
        """`all_over` asks for beads from all parts of the field."""
        kept = [bead for bead in beads if bead.kept]
        unit = float(np.median([bead.amplitude for bead in kept]))
        self.stacks, self.grid = stacks, grid
        self.gaussians = grid.gaussians(depth_model)
        self.images = self.gaussians
        """The PSF as (knot, Z, Y, X), as the beads show it: with their size in it, and of about unit sum."""
        self.departure = np.zeros((grid.terms.shape[1], *grid.shape), np.float32)
        self.patches = []
        for region in choose_regions(stacks, originals(kept), grid, all_over=all_over):
            candidates = [bead for bead in beads if bead.stack == region.stack]
            self.patches.append(Patch(stacks[region.stack], region, candidates, grid, detectors[region.stack], unit))
            self.patches[-1].start(self.images)
        self.ridge = ridge_for(grid, self.patches)
        self.rounds = 0

    @property
    def by_depth(self) -> list[tuple[Patch, Source]]:
        """Give the sources that the PSF is fitted to, each with its patch, from the shallowest."""
        pairs = ((patch, source) for patch in self.patches for source in patch.used)
        return sorted(pairs, key=lambda pair: pair[1].depth_um)

    def improve(self) -> None:
        """Run one round. The first takes no residual for clutter, since the whole halo is still residual."""
        if self.rounds:
            for patch in self.patches:
                self._admit_neighbours(patch, patch.refit(self.images, patch.sources))
        residuals = [patch.reweigh(self.images, clutter=self.rounds > 0) for patch in self.patches]
        # The clip at zero is no part of the linear problem.
        if (clipped := self.images - self.gaussians - at_knots(self.grid, self.departure)).any():
            for patch, residual in zip(self.patches, residuals, strict=True):
                residual += patch.without_background(patch.light(clipped, patch.used))
        self.raw, self.precision = fit_departure(self.grid, self.patches, residuals, self.departure, self.ridge)
        self.excess = noise_excess(self.patches, residuals)
        self.independent = shrunk(self.grid, self.raw, self.precision, self.excess)
        self.departure = self.precision.recombined(self.independent)
        self.images = self.images_of(self.departure)
        self.rounds += 1

    def follow_field(self, field_shares: Array, gaussians: Array) -> None:
        """Let the PSF vary over the field from now on. `gaussians` has the Gaussian's departure for each share."""
        self.grid = self.grid.following(field_shares)
        for source in (source for patch in self.patches for source in patch.sources):
            source.use_grid(self.grid)
        self.gaussians = np.concatenate([self.gaussians, gaussians])
        self.departure = np.insert(self.departure, [1] * len(field_shares), 0, axis=0)
        self.images = self.images_of(self.departure)

    def unclipped(self, departure: Array) -> Array:
        return np.asarray(self.gaussians + at_knots(self.grid, departure))

    def images_of(self, departure: Array) -> Array:
        images = self.unclipped(departure)
        in_depth = images[: len(self.grid.knots_um)]
        np.maximum(in_depth, 0, out=in_depth)
        return images

    def _admit_neighbours(self, patch: Patch, residual: Array) -> None:
        """Beads that touch or are cut by the edge have no width of their own, but the sum of them is fitted well.

        A specimen's blobs touch too, so each must first be as bright as the kept beads, and fit the PSF as they do.
        """
        kept = [source for source in patch.sources if source.bead.kept]
        usual_flux = np.median([source.flux for source in kept])
        usual_misfit = np.median([source.misfit(self.images, residual) for source in kept])
        for source in patch.sources:
            if source.owned and source.bead.reason in (Reason.TOUCHING, Reason.EDGE):
                single = SINGLE_BEAD_FLUX[0] * usual_flux < source.flux < SINGLE_BEAD_FLUX[1] * usual_flux
                source.is_used = bool(single and source.misfit(self.images, residual) < WORST_MISFIT * usual_misfit)
