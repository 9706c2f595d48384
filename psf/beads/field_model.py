"""How the beads' Gaussian changes over the field, beside its change with depth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from psf.beads.bead import Bead
from psf.beads.depth_model import covariances_of, errors_of, lie_at_one_depth, parameters_of
from psf.beads.finding.pieces import BeadStack
from psf.beads.sphere import covariances_without_sphere
from psf.beads.surfaces import NODES, fit_surfaces, places_of, values_at
from psf.field import Field, balanced
from psf.models.gaussian import RADIUS_IN_SIGMAS, fwhm_of, sample_gaussian
from restore.arrays import Array

# Each departure costs a restoration about half as much again as its PSF does. So a change is followed only if it is
# this share of the PSF's norm, as a root mean square over the field; that is about 6% of one width.
SMALLEST_CHANGE = 0.04
# A further departure must hold this share. Coma and astigmatism take two each, and their common blur one more.
_SMALLEST_TERM, MOST_TERMS = 0.02, 5
# The share of a Gaussian's norm by which it changes with the logarithm of a width, and with a correlation.
_NORM_PER_PARAMETER = np.array([0.5**0.5] * 3 + [0.5] * 3)
# Enough to resample a Gaussian, and as many as that needs.
_SAMPLES_PER_FWHM = (2.0, 4.0)


@dataclass(frozen=True, eq=False)
class FieldModel:
    surfaces: Array
    """(parameter, row, column): what a place adds to the logarithms of the three widths, and to the correlations'."""

    def covariances(self, usual: Array) -> Array:
        """Give the covariances (node, 3, 3), row by row, where the field's mean is this covariance."""
        return _changed(usual[None], self.surfaces.reshape(len(self.surfaces), -1).T)

    def levelled(self, stacks: Sequence[BeadStack], beads: Sequence[Bead]) -> list[Bead]:
        """Give the beads as they would look at the field's mean."""
        changes = -values_at(self.surfaces, places_of(stacks, beads))
        covariances = _changed(np.array([bead.covariance_um2 for bead in beads]), changes)
        return [replace(bead, covariance_um2=own) for bead, own in zip(beads, covariances, strict=True)]

    def departures(self, usual: Array, step_um: Array, radii: Array) -> tuple[Array, Array, Array]:
        """Give, as imaged and on this grid, the mean's image, the departures from it, and their shares."""
        covariances = self.covariances(usual)
        inner = np.minimum(_radii(covariances, step_um), radii)
        mean, departures, shares = _sampled(usual, covariances, step_um, inner)
        around = [(room, room) for room in radii - inner]
        return np.pad(mean, around), np.pad(departures, [(0, 0), *around]), shares

    def field(self, usual: Array, diameter_um: float, voxel_um: Array, extent_um: Array) -> Field | None:
        """Build the field of the Gaussian model. `usual` is as imaged."""
        covariances = covariances_without_sphere(self.covariances(usual), diameter_um)
        usual = covariances_without_sphere(usual[None], diameter_um)[0]
        narrowest_um = fwhm_of(covariances).min(axis=0)
        # Whole fractions of a voxel, so that the beads' own grid needs no interpolation.
        parts = np.ceil(_SAMPLES_PER_FWHM[0] * voxel_um / np.where(narrowest_um > 0, narrowest_um, np.inf))
        step_um = np.maximum(voxel_um / np.maximum(parts, 1), narrowest_um / _SAMPLES_PER_FWHM[1])
        mean, departures, shares = _sampled(usual, covariances, step_um, _radii(covariances, step_um))
        return Field(extent_um, step_um, *balanced(mean, departures, shares)) if len(departures) else None


def fit_field_model(stacks: Sequence[BeadStack], beads: Sequence[Bead]) -> FieldModel | None:
    sigmas, correlations = parameters_of(np.array([bead.covariance_um2 for bead in beads]))
    values = np.hstack([np.log(np.maximum(sigmas, 1e-9)), correlations])
    surfaces = fit_surfaces(stacks, beads, values, errors_of(beads), one_depth=lie_at_one_depth(beads))
    if surfaces is None or np.linalg.norm(surfaces.std(axis=(1, 2)) * _NORM_PER_PARAMETER) < SMALLEST_CHANGE:
        return None
    return FieldModel(surfaces)


def fewest_terms(mean: Array, departures: Array, shares: Array) -> tuple[Array, Array]:
    """Give the departures that matter most, with shares whose mean square is 1; none if all together matter little."""
    flat, by_node = departures.reshape(len(departures), mean.size), shares.reshape(len(shares), NODES * NODES)
    products = (flat @ flat.T).astype(float) / float(np.vdot(mean, mean))
    energies, vectors = (part[..., ::-1] for part in np.linalg.eigh(by_node.T @ products @ by_node / NODES**2))
    count = min(int((energies > _SMALLEST_TERM**2).sum()), MOST_TERMS) * int(energies.sum() > SMALLEST_CHANGE**2)
    kept = vectors[:, :count].T
    mixed = np.tensordot((kept @ by_node.T / NODES).astype(np.float32), departures, 1)
    return mixed, (NODES * kept).reshape(count, NODES, NODES).astype(np.float32)


def _radii(covariances: Array, step_um: Array) -> Array:
    sigmas_um = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).max(axis=0))
    return np.asarray(np.ceil(RADIUS_IN_SIGMAS * sigmas_um / step_um), int)


def _sampled(usual: Array, covariances: Array, step_um: Array, radii: Array) -> tuple[Array, Array, Array]:
    mean, *images = (sample_gaussian(own / np.outer(step_um, step_um), radii) for own in (usual, *covariances))
    return mean, *fewest_terms(mean, np.subtract(images, mean), np.eye(NODES * NODES).reshape(-1, NODES, NODES))


def _changed(covariances: Array, changes: Array) -> Array:
    sigmas, correlations = parameters_of(covariances)
    return covariances_of(sigmas * np.exp(changes[:, :3]), correlations + changes[:, 3:])
