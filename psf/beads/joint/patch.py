"""A region of a bead stack as the sum of its sources and a background, and how far each voxel is trusted."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from psf.beads.bead import Bead, Reason
from psf.beads.finding.gaps import fill_gaps
from psf.beads.finding.pieces import BeadStack
from psf.beads.joint.background import Background
from psf.beads.joint.grid import Grid
from psf.beads.joint.regions import Cutout
from psf.beads.joint.source import Source
from psf.models.gaussian import FWHM_PER_SIGMA
from restore.arrays import Array
from restore.compute import threads
from restore.estimation.detector.estimate import Detector
from restore.operators.filters import smooth, voxels_averaged

# Beads of one batch differ from their common image by about this share, however bright they are.
BEAD_SCATTER = 0.05
# What was not kept may be a clump, or no bead at all.
REJECTED_SCATTER = 0.3
# Stray light is alike over many voxels, so it does more harm than noise of the same power.
CLUTTER_WEIGHT = 8.0
# The rings and lobes of an aberrated focus reach this share of its peak.
LOBE_SHARE = 0.35
OUTLIER_IN_NOISE = 7.0  # far past what noise gives, so only cosmic rays and the like are left out


class Patch:
    """Intensities are above the detector's offset, in a `unit` that keeps their squares within float32."""

    def __init__(
        self, stack: BeadStack, region: Cutout, candidates: Sequence[Bead], grid: Grid, detector: Detector, unit: float
    ) -> None:
        corner, values = stack.read_around(region.low, region.high)
        shape = np.array(values.shape)
        self.valid = values < (np.inf if detector.saturation is None else detector.saturation)
        fill_gaps(values)
        self.values = (values - np.float32(detector.offset)) / np.float32(unit)
        self._gain = detector.gain / unit
        # Counted photons have no variance in the dark, where a weight must stay finite.
        self._dark_variance = max((detector.read_noise / unit) ** 2, 0.25 * self._gain**2, 1e-8)
        self.sources = []
        owned = np.array([bead.position for bead in region.beads])
        reach = (grid.radii + 0.5) * grid.step_um / stack.voxel_um
        places = np.array([bead.position for bead in candidates])
        inside = (places > corner - 1) & (places < corner + shape)
        among = ((places >= owned.min(0) - reach / 2) & (places <= owned.max(0) + reach / 2)).all(1)
        for index in np.flatnonzero(inside[:, 1:].all(1)).tolist():
            bead = candidates[index]
            if bead.reason is Reason.HOT_PIXEL:
                self.valid[:, *(bead.position - corner)[1:].astype(int)] = False
            elif inside[index, 0]:
                own = bead in region.beads if bead.kept else bool(among[index])
                self.sources.append(Source(bead, stack, corner, shape, grid, owned=own))
        self.sigma = self.sources[0].sigma
        self._nodes = _background_nodes(shape, 2 * reach, self.sigma, cone=grid.cone)
        self.weights = self.valid.astype(np.float32)
        self.background = Background(self._nodes, self.weights)

    @property
    def used(self) -> list[Source]:
        """Give the sources that the PSF is fitted to."""
        return [source for source in self.sources if source.is_used and source.flux > 0]

    def start(self, images: Array) -> None:
        """Guess the first fluxes.

        A faint spot beside a bright one may be its lobe, so it waits until the PSF has its lobes.
        """
        above = self.values - self.background.under(self.values)
        for source in self.sources:
            shape = source.in_core(source.own(images)) * self.valid[source.core]
            source.flux = max(float((shape * above[source.core]).sum() / ((shape**2).sum() + 1e-30)), 0.0)
        places = np.array([source.position for source in self.sources]) / np.maximum(self.sigma, 0.1)
        fluxes = np.array([source.flux for source in self.sources])
        for source, place in zip(self.sources, places, strict=True):
            near = np.linalg.norm(places - place, axis=1) < 4 * FWHM_PER_SIGMA
            if not source.is_used and source.flux < LOBE_SHARE * fluxes[near].max():
                source.flux = 0.0
        self._gain = self._gain or self._gain_under(self.light(images, self.sources))
        self.reweigh(images, clutter=False)
        self.refit(images, [source for source in self.sources if source.flux])

    def _gain_under(self, light: Array) -> float:
        """A dim bead is too small a part of its stack to show shot noise there, but its own voxels show it."""
        roughness = np.diff(np.diff(self.values - light, 2, axis=1), 2, axis=2) ** 2 / 36
        light = (light * self.valid)[:, 1:-1, 1:-1]
        return max(float((light * (roughness - self._dark_variance)).sum() / ((light**2).sum() + 1e-30)), 0.0)

    def light(self, images: Array, sources: Sequence[Source]) -> Array:
        def light_of(group: Sequence[Source]) -> Array:
            total = np.zeros_like(self.values)
            for source in group:
                total[source.window] += source.place(source.own(images))
            return total

        lit = [source for source in sources if source.flux]
        return reduce(np.add, threads.run(light_of, [lit[::2], lit[1::2]] if len(lit) > 1 else [lit]))

    def without_background(self, values: Array) -> Array:
        return np.asarray(values - self.background.under(values))

    def residual(self, images: Array) -> Array:
        return self.without_background(self.values - self.light(images, self.sources))

    def reweigh(self, images: Array, *, clutter: bool) -> Array:
        """Set the weights to one over the variance that the model leaves, and return the residual."""
        beads = self.light(images, [source for source in self.sources if source.is_used or source.bead.kept])
        rejected = self.light(images, [source for source in self.sources if not (source.is_used or source.bead.kept)])
        unexplained = self.values - beads - rejected
        residual = self.without_background(unexplained) * self.valid
        variance = self._dark_variance + self._gain * np.maximum(self.values - residual, 0)
        # Moving an image between voxels spreads its error to the next ones, so a dark voxel by a core is unsure too.
        variance += smooth((BEAD_SCATTER * beads) ** 2, np.minimum(self.sigma, 1)) + (REJECTED_SCATTER * rejected) ** 2
        usable = self.valid
        if clutter:
            excess = smooth(residual, 0.7 * self.sigma) ** 2
            excess -= 4 / voxels_averaged(0.7 * self.sigma) * variance
            variance += CLUTTER_WEIGHT * smooth(np.maximum(excess, 0), 1.5 * self.sigma)
            usable = usable & (residual**2 < OUTLIER_IN_NOISE**2 * variance)
        self.weights = usable / variance
        self.background = Background(self._nodes, self.weights)
        return self.without_background(unexplained)

    def refit(self, images: Array, sources: Sequence[Source]) -> Array:
        """Refit each source's flux and position, brightest first. The residual returned is new in their cores."""
        residual = self.residual(images)
        for source in sorted(sources, key=lambda source: -source.flux):
            image = source.own(images)
            observed = residual[source.core] + source.flux * source.in_core(image)
            residual[source.core] = observed - source.match(image, observed, self.weights[source.core])
        return residual


def _background_nodes(shape: Array, window: Array, sigma: Array, *, cone: bool) -> Array:
    """Space the nodes wider than a bead's image in Y and X, or it would take the halo.

    Only then can it follow a layer in Z.
    """
    lateral = np.where(shape[1:] >= 1.5 * window[1:], np.round(shape[1:] / window[1:]) + 1, 1)
    planes = 1 + np.ceil((shape[0] - 1) / max(1.5 * FWHM_PER_SIGMA * sigma[0], 2)) if (lateral > 1).all() else 1
    # Under a cone a layer lights every plane alike, so the background can only fade.
    return np.array([min(planes, 2) if cone else planes, *lateral], int)
