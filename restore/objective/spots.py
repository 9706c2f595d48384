"""Find the spots that the penalty has dimmed or put out, so that they can be given back.

A voxel of u = √x that has reached zero has no gradient, and a spot costs more roughness for its light than anything
else does. The residual still shows such a spot, through the filter that is matched to the PSF.
"""

import itertools
import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, threads
from restore.objective.observation import Observation
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.blur.margins import inside
from restore.operators.blur.separable import SeparableBlur

# In standard deviations, with what the image has of it already. Noise gives a few such peaks in a million voxels.
_SIGNIFICANT = 4.0
# A spot is short of light if the residual has one standard deviation of it, and this share of the whole.
_LACKING, _LACKING_SHARE = 1.0, 0.07
# In lateral FWHM of the PSF: the sigma of what counts as a spot's ground, where haze and a wrong cone show.
_GROUND = 1.0
# So many spots are examined at once, which bounds the memory.
_AT_ONCE = 2048


@dataclass(frozen=True)
class Spots:
    """Each row is a spot, and has the voxels of the unknown around it."""

    # Flat indices.
    voxels: Array
    # What the image lacks there.
    light: Array


class SpotFinder:
    def __init__(self, observation: Observation) -> None:
        self._observation, kernel = observation, observation.kernels[len(observation.kernels) // 2]
        peak = np.unravel_index(kernel.argmax(), kernel.shape)
        profiles = (kernel[*peak[:axis], :, *peak[axis + 1 :]] for axis in range(3))
        widths = np.array([np.minimum(2 * each / each.max(), 1).dot(each > each.max() / 4) for each in profiles])
        self._radii = np.maximum(np.rint(0.4 * widths), 1).astype(int) * (np.array(observation.data.shape) > 1)
        self._sigma = max(_GROUND * float(widths[1:].mean()), 1.5)
        detail = kernel - _ground(kernel.shape, self._sigma).forward(np.ascontiguousarray(kernel))
        self._norm = math.sqrt(float(np.vdot(detail, detail)) * observation.coarseness) or math.inf
        self._light_per_deviation = self._norm / (float(np.vdot(detail, kernel)) or math.inf)
        # A spot's own shot noise, as the likelihood ratio counts it, for each unit of its light.
        self._own_noise = observation.gain * float(np.vdot(kernel, kernel**2) / np.vdot(kernel, kernel)) / 3
        self._box = _lattice(self._radii, (1, 1, 1))
        shape = np.exp(-2 * np.sum((self._box / np.maximum(self._radii, 1)) ** 2, axis=1))
        self._shape = shape / shape.sum()

    def find(self, fit: LeastSquares, roots: Array) -> Spots:
        """This spoils the residual, for an array of its own would set the run's peak of memory."""
        weights, within = cast(Array, fit.weights), inside(roots.shape, fit.data.shape)
        algebra.piecewise(lambda piece, weights: np.multiply(piece, np.sqrt(weights), out=piece), fit.residual, weights)
        ground = _ground((1, *fit.data.shape[1:]), self._sigma)

        def less_ground(z: int) -> None:
            plane = fit.residual[z : z + 1]
            np.multiply(ground.forward(plane) - plane, (weights[z] > 0) / np.float32(self._norm), out=plane)

        threads.run(less_ground, range(len(weights)))
        matches = fit.operator.adjoint(fit.residual)[within]

        def in_plane(z: int) -> list[tuple[Array, Array]]:
            peaks = _peaks(matches, z, weights[z] > 0)
            pieces = (peaks[start : start + _AT_ONCE] for start in range(0, len(peaks) or 1, _AT_ONCE))
            return [self._judged(each, matches, roots[within], weights) for each in pieces]

        found = itertools.chain(*threads.run(in_plane, range(len(matches))))
        places, light = map(np.concatenate, zip(*found, strict=True))
        around = (places + [run.start for run in within])[:, None] + self._box
        voxels = np.ravel_multi_index(tuple(np.moveaxis(around, -1, 0)), roots.shape, "clip")
        return Spots(voxels, (light[:, None] * self._shape).astype(np.float32))

    def _judged(self, places: Array, matches: Array, roots: Array, weights: Array) -> tuple[Array, Array]:
        """Keep the peaks that are spots, and give the light that each lacks."""
        # What stands above the highest point of a ring is the spot's own. A filament has none.
        ring = _lattice((0, 1, 1), self._radii + 1)
        rims = (_around(roots, places, ring[ring.any(axis=1)]) ** 2).max(axis=1)
        lacks = matches[*places.T]
        hopeful = (roots[*places.T] ** 2 > rims) | (lacks > _SIGNIFICANT)
        places, rims, lacks = places[hopeful], rims[hopeful], lacks[hopeful]
        unit = self._light_per_deviation / np.sqrt(weights[*places.T])
        heights = lacks + np.maximum(_around(roots, places, self._box) ** 2 - rims[:, None], 0).sum(axis=1) / unit
        sure = heights / np.sqrt(1 + self._own_noise * heights * unit * weights[*places.T])
        kept = (sure > _SIGNIFICANT) & (lacks > _LACKING_SHARE * heights)
        places, lacks, unit, sure = places[kept], lacks[kept], unit[kept], sure[kept]
        # A wrong PSF or a strong penalty leaves peaks all around, and a spot must stand out from those too.
        field = _lattice((1, 3, 3), np.maximum(self._radii, 1) + (0, 1, 1))
        others = np.clip(_around(matches, places, field[field[:, 1:].any(axis=1)]), 0, _SIGNIFICANT)
        kept = sure > _SIGNIFICANT * np.sqrt(2 * np.mean(others**2, axis=1))
        kept &= lacks >= _around(matches, places, self._box).max(axis=1)
        return places[kept], (lacks * unit)[kept]


def _peaks(matches: Array, z: int, recorded: Array) -> Array:
    """Give Z, Y and X of the voxels in this plane that match better than their six neighbours."""
    plane = matches[z]
    is_peak = recorded & (plane > _LACKING)
    is_peak &= (plane >= matches[max(z - 1, 0)]) & (plane >= matches[min(z + 1, len(matches) - 1)])
    for values, peaks in ((plane, is_peak), (plane.T, is_peak.T)):
        rises = values[1:] > values[:-1]
        peaks[1:] &= rises
        peaks[:-1] &= ~rises
    rows, columns = np.divmod(np.flatnonzero(is_peak), plane.shape[1])
    return np.column_stack([np.full_like(rows, z), rows, columns])


def _lattice(radii: Array | tuple[int, ...], steps: Array | tuple[int, ...]) -> Array:
    return np.asarray(np.array(list(itertools.product(*(range(-radius, radius + 1) for radius in radii)))) * steps)


def _around(volume: Array, places: Array, offsets: Array) -> Array:
    """Give (place, offset), with the volume's faces repeated beyond it."""
    z, y, x = (np.clip(places[:, axis, None] + offsets[:, axis], 0, volume.shape[axis] - 1) for axis in range(3))
    return np.asarray(volume[z, y, x])


def _ground(shape: tuple[int, ...], sigma: float) -> SeparableBlur:
    taps = np.exp(-0.5 * (np.arange(-math.ceil(2.5 * sigma), math.ceil(2.5 * sigma) + 1) / sigma) ** 2)
    return SeparableBlur(np.outer(taps, taps)[None, None] / taps.sum() ** 2, shape, (0, 0, 0), 1e-4)
