"""Where the PSF is sampled: offsets from its centre, and depths."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from psf.beads.bead import Bead
from psf.beads.depth_model import DepthModel
from psf.beads.finding.pieces import BeadStack
from psf.beads.surfaces import NODES, values_at
from psf.models.gaussian import FWHM_PER_SIGMA, unit_peak
from psf.sampling import normalised
from restore.arrays import Array
from restore.operators.variation import hats

# A focus needs 2.7 samples to its FWHM; the rest is for aberrated ones, whose detail is finer than their width says.
MOST_SAMPLES_PER_FWHM = 4.0
# A confocal or two-photon focus ends here. The grid is widened for a PSF that does not.
REACH_IN_FWHM = (4.0, 5.0, 5.0)
LARGEST_RADII = (40, 48, 48)  # in steps; round figures that bound time and memory
# Of all beads' images together.
CONE_VOXELS = 3_000_000
# A polynomial in depth of this many terms is close to linear between this many knots.
MOST_TERMS, KNOTS = 4, 7


@dataclass(frozen=True, eq=False)
class Grid:
    """The PSF is an array (knot, Z, Y, X), centred in the last three and linear in depth between the knots.

    If it varies over the field, the knots are followed by one signed image for each of the `field_shares`.
    """

    step_um: Array
    radii: Array
    sigma: Array
    """Of a typical bead, in steps; 0 along Z for beads in a single plane."""
    knots_um: Array
    terms: Array
    """(image, term): the polynomials in depth, and the shares, by which the PSF may depart from the Gaussian."""
    largest_radii: Array
    cone: bool = False
    """The light spreads out of focus without fading, as in widefield."""
    field_shares: Array = field(default_factory=lambda: np.zeros((0, NODES, NODES), np.float32))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(2 * self.radii + 1)

    @cached_property
    def offsets(self) -> tuple[Array, ...]:
        return np.ix_(*(np.arange(-radius, radius + 1, dtype=np.float32) for radius in self.radii))

    @cached_property
    def departure_variance(self) -> Array:
        """Give the prior variance about the Gaussian: from half the peak, it falls off as a widefield cone does."""
        z, y, x = (axis / np.float32(sigma or 1) for axis, sigma in zip(self.offsets, self.sigma, strict=True))
        peak = float(1 / np.maximum(np.sqrt(2 * np.pi) * self.sigma, 1).prod())
        return np.asarray((0.5 * peak / (1 + (z**2 + y**2 + x**2) / 4)) ** 2)

    def shares(self, depth_um: float, place: Array) -> Array:
        """Give each image's share in the PSF of this depth and place."""
        in_depth = hats(np.array([depth_um]), self.knots_um)[0]
        return np.concatenate([in_depth, values_at(self.field_shares, place[None])[0]], dtype="f4")

    def at_depth(self, images: Array, depth_um: float) -> Array:
        """Interpolate the image at this depth, for the field's mean."""
        below, share = divmod(float(np.interp(depth_um, self.knots_um, np.arange(len(self.knots_um)))), 1)
        first = images[int(below)]
        return np.asarray(first + share * (images[int(below) + 1] - first) if share else first)

    def at_mean(self, images: Array) -> Array:
        return np.asarray(images[len(self.knots_um) // 2])

    def following(self, field_shares: Array) -> Self:
        """Their terms come straight after the constant, since beads have borne them out and not yet those in depth."""
        count = len(field_shares)
        in_depth = np.insert(self.terms, [1] * count, 0, axis=1)
        in_field = np.eye(count, in_depth.shape[1], 1, np.float32)
        return replace(self, terms=np.vstack([in_depth, in_field]), field_shares=field_shares)

    def gaussians(self, depth_model: DepthModel) -> Array:
        """Give a point's image under the Gaussian model, which blurs each plane by the covariance at its depth."""
        images = np.empty((len(self.knots_um), *self.shape), np.float32)
        for image, knot_um in zip(images, self.knots_um, strict=True):
            covariances = depth_model.covariances(knot_um + self.offsets[0].ravel() * self.step_um[0])
            precisions = np.linalg.inv(covariances / np.outer(self.step_um, self.step_um) + 1e-6 * np.eye(3))
            entries = precisions.astype(np.float32).transpose(1, 2, 0)[..., None, None]
            heights = np.sqrt(np.linalg.det(precisions))[:, None, None]
            image[...] = unit_peak(entries, self.offsets) * heights / heights.max()
        return normalised(images)

    def for_cone(self, beads: int, memory_bytes: float) -> Self:
        """Make the grid twice as wide, or wider where few beads leave time for it, as far as memory allows."""
        points = np.prod(self.shape)
        wanted = max(8, CONE_VOXELS / (beads * points))
        growth = max(1, min(wanted, memory_bytes / (points * bytes_per_point(self.terms.shape[1]))))
        return replace(self, radii=np.minimum(np.cbrt(growth) * self.radii, self.largest_radii).astype(int), cone=True)


def half_the_memory(stacks: Sequence[BeadStack]) -> float:
    """Give it in bytes: one half is for the arrays on the grid, and the other for those on the stacks' voxels."""
    return min(np.inf if stack.memory_bytes is None else stack.memory_bytes for stack in stacks) / 2


def bytes_per_point(terms: int) -> int:
    return 250 + 30 * terms**2


def grid_for(stacks: Sequence[BeadStack], kept: Sequence[Bead], depth_model: DepthModel) -> Grid:
    fwhm_um = np.array([bead.fwhm_um for bead in kept])
    voxel_um = np.min([stacks[bead.stack].voxel_um for bead in kept], axis=0)
    coarsest_um = np.quantile(fwhm_um, 0.2, axis=0) / MOST_SAMPLES_PER_FWHM
    step_um = np.where(coarsest_um > 1.3 * voxel_um, coarsest_um, voxel_um)
    extent_um = np.max([(np.array(stack.volume.shape) - 1) * stack.voxel_um for stack in stacks], axis=0)
    largest = np.minimum(LARGEST_RADII, np.ceil(extent_um / step_um - 1e-6)).astype(int)
    radii = np.ceil(REACH_IN_FWHM * np.maximum(np.quantile(fwhm_um, 0.8, axis=0) / step_um, 2))

    depths_um = np.sort([bead.depth_um for bead in kept])
    layers = 1 + int((np.diff(np.floor(depths_um / max(np.median(fwhm_um[:, 0]), 1e-6))) > 0).sum())
    terms = 1 if depth_model.one_depth else min(MOST_TERMS, layers, max(len(kept) // 2, 1))
    radii = np.minimum(radii, largest).astype(int)
    while terms > 1 and np.prod(2 * radii + 1) * bytes_per_point(terms) > half_the_memory(stacks):
        terms -= 1
    constant = terms == 1 and depth_model.constant
    knots_um = depths_um.mean(keepdims=True) if constant else np.linspace(depths_um[0], depths_um[-1], KNOTS)
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(knots_um)), terms - 1).astype(np.float32)
    sigma = np.median(fwhm_um, axis=0) / FWHM_PER_SIGMA / step_um
    return Grid(step_um, radii, sigma, knots_um, polynomials, largest)
