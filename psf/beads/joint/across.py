"""The patterns in which the beads' images change over the field, whatever it is that changes: a width, coma, a halo."""

import numpy as np

from psf.beads.field_model import fewest_terms
from psf.beads.joint.grid import Grid
from psf.beads.joint.rounds import JointFit
from psf.beads.joint.source import Source
from psf.beads.surfaces import FEWEST_BEADS, NODES, fit_surfaces
from psf.field import Field, balanced
from restore.arrays import Array
from restore.operators.filters import middle_part, smooth

# Of the ways in which the beads differ, this many are tried against their places. Odd beads take up some.
_COMPONENTS = 10
# In standard deviations of a typical bead: a change is sought within the first, and fades out by the second. Fainter
# light from further out cannot be told from an uneven background, which goes with the place as well.
_NEAR, _FAR = 5.0, 8.0
# Detail finer than this, in standard deviations, is past what the optics pass.
_SMOOTHING = 0.3
# No bead's image is trusted to better than this share of its norm.
_SMALLEST_ERROR = 0.003


def find_shares(fit: JointFit, gaussian: tuple[Array, Array, Array] | None, *, one_depth: bool) -> Array:
    """Find the shares (term, row, column), for a fit that does not follow the field yet.

    `gaussian` is how the Gaussian does.
    """
    grid = fit.grid
    radii = np.ceil(_NEAR * grid.sigma).astype(int)
    # Each pattern is scaled by the share of the PSF's norm that it moves.
    patterns = [np.zeros((0, NODES, NODES))]
    if gaussian:
        mean, departures, shares = gaussian
        sizes = np.sqrt(np.square(departures).sum(axis=(1, 2, 3)) / np.square(mean).sum())
        patterns.append(sizes[:, None, None] * shares)
    beads = [source.bead for patch in fit.patches for source in patch.used]
    if len(beads) >= FEWEST_BEADS:
        misses = []
        for patch in fit.patches:
            residual = patch.residual(fit.images) * patch.valid
            misses += [_missed(source, residual, radii).ravel() for source in patch.used]
        scores = _components(np.array(misses) / np.linalg.norm(middle_part(grid.at_mean(fit.images), radii)))
        errors = np.full_like(scores, _SMALLEST_ERROR)
        if (surfaces := fit_surfaces(fit.stacks, beads, scores, errors, one_depth=one_depth)) is not None:
            patterns.append(surfaces)
    stacked = np.concatenate(patterns)
    # They are taken for the shares of unrelated departures, whose images the fit then finds.
    return fewest_terms(np.eye(1, len(stacked) + 1), np.eye(len(stacked), len(stacked) + 1), stacked)[1]


def field_of(grid: Grid, mean: Array, departures: Array, extent_um: Array) -> Field | None:
    """Build the field from the fitted departures, if they matter.

    The light near the focus is taken to be the same everywhere.
    """
    z, y, x = (np.abs(axis) / (sigma or 1) for axis, sigma in zip(grid.offsets, grid.sigma, strict=True))
    window = np.clip((_FAR - np.maximum(z, np.hypot(y, x))) / (_FAR - _NEAR), 0, 1)
    radii = np.ceil(_FAR * grid.sigma).astype(int)
    window, mean, departures = (middle_part(part, radii) for part in (window, mean, departures))
    mean, departures = mean / mean.sum(), departures / mean.sum()
    _, departures, shares = balanced(window * mean, window * departures, grid.field_shares)
    departures, shares = fewest_terms(mean, departures * (window * mean).sum(), shares)
    return Field(extent_um, grid.step_um, mean, departures, shares) if len(departures) else None


def _missed(source: Source, residual: Array, radii: Array) -> Array:
    """Give what the bead's own image has over the PSF, less any level that the background left."""
    image = middle_part(source.gather(residual[source.window]), radii)
    image = image * float(source.steps_per_voxel.prod() / source.flux**2)
    return smooth(image - image.mean(), _SMOOTHING * source.grid.sigma)


def _components(misses: Array) -> Array:
    """Give the principal components' scores, as (bead, component).

    A bead that differs more than most, being dim or odd, has no more say in them for that.
    """
    norms = np.maximum(np.linalg.norm(misses, axis=1), 1e-30)
    weights = np.minimum(np.median(norms) / norms, 1)
    products = (misses @ misses.T).astype(float) * np.outer(weights, weights)
    energies, vectors = (part[..., : -_COMPONENTS - 1 : -1] for part in np.linalg.eigh(products))
    return np.asarray(vectors * np.sqrt(energies.clip(0)) / weights[:, None])
