"""The beads' covariance as a smooth, positive-definite function of depth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psf.beads.bead import Bead
from psf.beads.curves import FLEXIBILITIES, Curve, fit_curve, robust_fit
from psf.models.gaussian import FWHM_PER_SIGMA, fwhm_of
from restore.arrays import Array

# No fit is trusted to better than this, however bright the bead.
SMALLEST_ERROR = 0.003
# A few beads in a gel lie near some plane by chance.
_FEWEST_TO_SHOW_A_TILT = 10
_DEPTH_ERROR_UM = 0.05  # a nominal error of a bead's depth; the fit adds the scatter that it finds


@dataclass(frozen=True, eq=False)
class DepthModel:
    """Three widths and three partial correlations: any positive widths and any correlations make a valid covariance."""

    curves: tuple[Curve, ...]
    range_um: tuple[float, float]
    """The depths that the beads' light covers; the model holds its end values beyond them."""
    smallest_sigma_um: Array
    one_depth: bool

    @property
    def constant(self) -> bool:
        return all(len(curve.knots) == 1 for curve in self.curves)

    def covariances(self, depths_um: Array) -> Array:
        depths_um = np.clip(depths_um, *self.range_um)
        values = np.stack([curve(depths_um) for curve in self.curves], 1)
        return covariances_of(np.maximum(values[:, :3], self.smallest_sigma_um), values[:, 3:])

    def fwhm_errors(self, depths_um: Array) -> Array:
        return FWHM_PER_SIGMA * self._standard_errors(self.curves[:3], depths_um)

    def tilt_errors(self, depths_um: Array) -> Array:
        """Give the errors in degrees, to first order: a small tilt is its correlation times the ratio of the widths."""
        widths = np.maximum(fwhm_of(self.covariances(depths_um)), 1e-9)
        slopes = self._standard_errors(self.curves[3:5], depths_um) * widths[:, 1:] / widths[:, :1]
        return np.asarray(np.degrees(np.arctan(slopes)))

    def _standard_errors(self, curves: Sequence[Curve], depths_um: Array) -> Array:
        return np.stack([curve.standard_error(np.clip(depths_um, *self.range_um)) for curve in curves], 1)


def errors_of(beads: Sequence[Bead]) -> Array:
    """Give, for each bead, the relative errors of the three widths, and the errors of the three correlations."""
    errors = np.maximum([bead.width_errors for bead in beads], SMALLEST_ERROR)
    return np.hstack([errors, np.linalg.norm(errors[:, [[0, 1], [0, 2], [1, 2]]], axis=2)])


def parameters_of(covariances: Array) -> tuple[Array, Array]:
    """Give the standard deviations, and artanh of the correlations ZY, ZX, and YX given Z, each as (n, 3)."""
    sigmas = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    correlations = covariances / np.maximum(sigmas[:, :, None] * sigmas[:, None, :], 1e-30)
    zy, zx, yx = correlations[:, 0, 1], correlations[:, 0, 2], correlations[:, 1, 2]
    partial = np.stack([zy, zx, (yx - zy * zx) / np.sqrt((1 - zy**2) * (1 - zx**2))], 1)
    return sigmas, np.arctanh(np.clip(partial, -0.999, 0.999))


def covariances_of(sigmas: Array, partial: Array) -> Array:
    zy, zx, yx_given_z = np.tanh(partial).T
    yx = zy * zx + yx_given_z * np.sqrt((1 - zy**2) * (1 - zx**2))
    one = np.ones(len(partial))
    correlations = np.array([[one, zy, zx], [zy, one, yx], [zx, yx, one]]).transpose(2, 0, 1)
    return np.asarray(correlations * sigmas[:, :, None] * sigmas[:, None, :])


def fit_depth_model(beads: Sequence[Bead]) -> DepthModel:
    depths = np.array([bead.depth_um for bead in beads])
    sigmas, partial = parameters_of(np.array([bead.covariance_um2 for bead in beads]))
    errors, most_terms = errors_of(beads), flexibility_limit(beads)
    # Errors scale with the usual width, not with the bead's own, or the narrow ones would count for more.
    usual = np.maximum(np.median(sigmas, axis=0), 1e-9)
    curves = [fit_curve(depths, sigmas[:, axis], errors[:, axis] * usual[axis], most_terms) for axis in range(3)]
    curves += [fit_curve(depths, partial[:, pair], errors[:, 3 + pair], most_terms) for pair in range(3)]
    reach = 2 * FWHM_PER_SIGMA * sigmas[:, 0]
    range_um = float(depths.min() - reach[depths.argmin()]), float(depths.max() + reach[depths.argmax()])
    return DepthModel(tuple(curves), range_um, 0.7 * sigmas.min(0), one_depth=lie_at_one_depth(beads))


def flexibility_limit(beads: Sequence[Bead]) -> int:
    return 1 if lie_at_one_depth(beads) else FLEXIBILITIES[-1]


def lie_at_one_depth(beads: Sequence[Bead]) -> bool:
    """Beads on a coverslip lie within a couple of axial widths, even when it is tilted or a few have come loose."""
    depths_um, stacks = np.array([(bead.depth_um, bead.stack) for bead in beads]).T
    places = np.array([bead.position[1:] for bead in beads])
    # On a tilted one, depth goes with place; but all beads lie on the glass, so it is their place that matters.
    for own in (stacks == stack for stack in np.unique(stacks)):
        if own.sum() >= _FEWEST_TO_SHOW_A_TILT:
            across = places[own] - places[own].mean(axis=0)
            plane = np.column_stack([across, np.ones(len(across))])
            depths_um[own] -= across @ robust_fit(plane, depths_um[own], np.full(len(plane), _DEPTH_ERROR_UM))[0][:2]
    low, high = np.quantile(depths_um, (0.1, 0.9))
    return bool(high - low <= 1.5 * np.median([bead.fwhm_um[0] for bead in beads]) + 1e-6)
