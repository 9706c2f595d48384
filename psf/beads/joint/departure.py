"""Fit the PSF's departure from the Gaussian by ridge regression, with the beads' places and fluxes held.

A departure is an array (term, Z, Y, X): one image for each polynomial in depth, and for each share over the field.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from psf.beads.joint.grid import Grid
from psf.beads.joint.patch import Patch
from psf.beads.joint.source import Source
from restore.arrays import Array
from restore.compute import threads

# Overlaps and the background take a few steps to unravel. Many beads average out what is left; a few do not, but
# their steps are cheap.
FEWEST_STEPS, MOST_STEPS, BEADS_TIMES_STEPS = 3, 12, 60
RIDGE_SHARE = 0.03  # the most that the ridge penalty may weigh, against what the beads tell in the dark
_SOURCES_AT_ONCE = 16  # a round figure that bounds memory


class Precision:
    """What the beads tell of the terms at each point of the grid, as L·D·Lᵀ with L unit lower triangular.

    The images Lᵀ·departure have independent errors of variance 1/D, and the first n of them are the fit with n terms.
    """

    def __init__(self, information: Array, ridge: Array) -> None:
        count = len(information)
        self._lower = np.zeros_like(information)
        self.diagonal = np.empty_like(information[0])
        for j in range(count):
            scaled = self._lower[j, :j] * self.diagonal[:j]
            own = information[j, j] - (scaled * self._lower[j, :j]).sum(0)
            self.diagonal[j] = np.maximum(own, 1e-4 * information[j, j]) + ridge
            for i in range(j + 1, count):
                self._lower[i, j] = (information[i, j] - (scaled * self._lower[i, :j]).sum(0)) / self.diagonal[j]

    def decorrelated(self, departure: Array) -> Array:
        return np.asarray(departure + np.einsum("ij...,i...->j...", self._lower, departure))

    def recombined(self, independent: Array, terms: int | None = None) -> Array:
        departure = independent.copy()
        if terms is not None:
            departure[terms:] = 0
        for j in reversed(range(len(departure) - 1)):
            departure[j] -= (self._lower[j + 1 :, j] * departure[j + 1 :]).sum(0)
        return departure

    def solve(self, descent: Array) -> Array:
        forward = descent.copy()
        for i in range(1, len(forward)):
            forward[i] -= (self._lower[i, :i] * forward[:i]).sum(0)
        return self.recombined(forward / self.diagonal)


def at_knots(grid: Grid, departure: Array) -> Array:
    return np.tensordot(grid.terms, departure, 1)


def ridge_for(grid: Grid, patches: Sequence[Patch]) -> Array:
    """Give the ridge penalty's weight, which decides where no bead reaches.

    A halo that is below the noise in every voxel still shows in their sum, so even dim beads must outweigh it.
    """
    in_the_dark = sum(np.median(patch.weights) * sum(one.flux**2 for one in patch.used) for patch in patches)
    return np.minimum(1 / grid.departure_variance, np.float32(RIDGE_SHARE * in_the_dark + 1))


def information_of(grid: Grid, seen: Iterable[tuple[Source, Array]]) -> Array:
    """Give the Fisher information (term, term, Z, Y, X), from sources and the weights of their patches."""
    count = grid.terms.shape[1]
    total = _combined(seen, Source.information, lambda terms: np.outer(terms, terms).ravel(), grid)
    return total.reshape(count, count, *grid.shape)


def descent_of(grid: Grid, seen: Iterable[tuple[Source, Array]]) -> Array:
    """Give minus half the gradient of the weighted squares, from sources and their patches' weighted residuals."""
    return _combined(seen, Source.gather, lambda terms: terms, grid)


def fit_departure(
    grid: Grid, patches: Sequence[Patch], residuals: list[Array], start: Array, ridge: Array
) -> tuple[Array, Precision]:
    """Solve by preconditioned conjugate gradients from `start`. The patches' `residuals` are kept up to date."""
    information = sum(information_of(grid, ((one, patch.weights) for one in patch.used)) for patch in patches)
    precision = Precision(np.asarray(information), ridge)
    departure, direction, previous = start.copy(), np.zeros_like(start), np.inf
    beads = sum(len(patch.used) for patch in patches)
    for _ in range(np.clip(BEADS_TIMES_STEPS // max(beads, 1), FEWEST_STEPS, MOST_STEPS)):
        descent = -ridge * departure
        for patch, residual in zip(patches, residuals, strict=True):
            weighted = patch.weights * residual
            descent += descent_of(grid, ((source, weighted) for source in patch.used))
        step = precision.solve(descent)
        slope = _dot(descent, step)
        if not slope > 0:
            break
        direction, previous = step + slope / previous * direction, slope
        images = at_knots(grid, direction)
        changes = [patch.without_background(patch.light(images, patch.used)) for patch in patches]
        curvature = sum(_dot(change, change * patch.weights) for patch, change in zip(patches, changes, strict=True))
        length = slope / (curvature + _dot(direction, ridge * direction))
        departure += length * direction
        for residual, change in zip(residuals, changes, strict=True):
            residual -= length * change
    return departure, precision


def _combined(
    seen: Iterable[tuple[Source, Array]],
    on_grid: Callable[[Source, Array], Array],
    factors_of: Callable[[Array], Array],
    grid: Grid,
) -> Array:
    """Give the sum over the sources of their windows brought onto the grid, times each of their factors."""

    def combine(group: list[tuple[Source, Array]]) -> Array:
        factors = np.transpose([factors_of(source.terms) for source, _ in group])
        return np.tensordot(factors, np.array([on_grid(source, values[source.window]) for source, values in group]), 1)

    pairs = list(seen)
    total = np.zeros((len(factors_of(grid.terms[0])), *grid.shape), np.float32)
    for part in threads.run(combine, [pairs[part] for part in threads.split(len(pairs), _SOURCES_AT_ONCE)]):
        total += part
    return total


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("ij,ij->i", first.reshape(len(first), -1), second.reshape(len(first), -1)).sum(dtype=float))
