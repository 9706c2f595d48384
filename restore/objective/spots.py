"""Find with a matched filter the spots that the penalty has dimmed or put out, so that they can be given back.

A voxel of u = √x that has reached zero has no gradient, and a spot costs more roughness for its light than anything
else does. The residual still shows such a spot, through the filter that is matched to the PSF.

Reference: Turin, "An introduction to matched filters" (1960).
"""

import itertools
import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, devices, threads
from restore.objective.observation import Observation
from restore.objective.terms.least_squares import LeastSquares
from restore.operators.blur.margins import inside
from restore.operators.haze import focus_widths
from restore.operators.smoothing import gaussian

# In standard deviations. Noise gives about ten such peaks in a million voxels, and they come out as dim as they are.
_SIGNIFICANT = 4.0
# On a lit ground or in thick haze the noise is stronger, so that a false spot would be a bright one.
_MORE_IF_LIT = 1.0
# A spot is short of light if the residual has one standard deviation of it, and this share of the whole.
_LACKING, _LACKING_SHARE = 1.0, 0.07
# A wrong PSF or a strong penalty leaves peaks all around. A spot stands out from those by this factor.
_STANDS_OUT = 3.0
# Where the PSF fails all over a field so many times as wide, the peaks are its errors. The median square of the matches
# shows that: noise alone gives 0.45, and what a spot needs rises steeply beyond the second figure.
_FAR, _QUIET = 3, 0.55
# A spot's peak is this many times its surroundings. A smaller bump is texture, which keeps its light anyway.
_CONTRAST = 3.0
# In standard deviations. Noise alone seldom digs a deeper trough along any of four lines through a voxel.
_TROUGH = 1.0
# In pixels, or the PSF's FWHM if that is more: the sigma of a spot's ground, which holds the haze and its errors.
_GROUND = 1.5
# So many peaks are examined at once, which bounds the memory.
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
        kernel = np.ascontiguousarray(observation.kernels[len(observation.kernels) // 2])
        widths = 1.2 * focus_widths(observation.kernels)
        self._sigma = max(float(widths[1:].mean()), _GROUND)
        detail = kernel - gaussian(kernel, self._sigma, None)
        self._norm = math.sqrt(float(np.vdot(detail, detail)) * observation.coarseness)
        self._light_per_deviation = self._norm / float(np.vdot(detail, kernel))
        # A spot's own shot noise, as the likelihood ratio counts it, for each unit of its light.
        self._own_noise = observation.gain * float(np.vdot(kernel, kernel**2) / np.vdot(kernel, kernel)) / 3

        # Offsets from a peak: the box that a restored spot fills, a shell clear of it, four lines, and a wider field.
        radii = np.maximum(np.rint(0.4 * widths), 1).astype(int)
        self._box, outer = _lattice(radii), _lattice(radii + 2)
        self._shell = outer[(np.abs(outer) == radii + 2).any(axis=1)]
        ways = np.array([(0, 0, 1), (0, 1, 1), (0, 1, 0), (0, 1, -1)])
        self._spokes = np.array([sign * way * (radii + far) for way in ways for sign in (1, -1) for far in (1, 3)])
        field = _lattice(np.array([1, 3, 3])) * (radii + np.array([0, 1, 1]))
        self._field = field[field[:, 1:].any(axis=1)]
        shape = np.exp(-2 * np.sum((self._box / radii) ** 2, axis=1))
        self._shape = shape / shape.sum()

    def find(self, fit: LeastSquares, roots: Array) -> Spots:
        """This spoils the residual, for an array of its own would set the run's peak of memory."""
        weights, within = cast(Array, fit.weights), inside(roots.shape, fit.data.shape)
        xp = devices.namespace(roots)
        algebra.piecewise(lambda piece, weights: xp.multiply(piece, xp.sqrt(weights), out=piece), fit.residual, weights)

        def less_ground(run: slice) -> None:
            planes = fit.residual[run]
            xp.multiply((gaussian(planes, self._sigma, None) - planes) / self._norm, weights[run] > 0, out=planes)

        threads.run(less_ground, algebra.runs_of(weights, 1))
        # The peaks are few, and each is looked at from all sides, which is work for the host.
        matches, image, weights = map(
            devices.fetch, (fit.operator.adjoint(fit.residual)[within], roots[within], weights)
        )

        def in_plane(z: int) -> list[tuple[Array, Array]]:
            peaks = _peaks(matches, z, weights[z] > 0)
            pieces = (peaks[start : start + _AT_ONCE] for start in range(0, len(peaks) or 1, _AT_ONCE))
            return [self._accepted(each, matches, image, weights) for each in pieces]

        found = itertools.chain(*threads.run(in_plane, range(len(matches))))
        places, light = map(np.concatenate, zip(*found, strict=True))
        around = (places + [run.start for run in within])[:, None] + self._box
        voxels = np.ravel_multi_index(tuple(np.moveaxis(around, -1, 0)), roots.shape, "clip")
        return Spots(voxels, (light[:, None] * self._shape).astype(np.float32))

    def _accepted(self, places: Array, matches: Array, roots: Array, weights: Array) -> tuple[Array, Array]:
        """Keep the peaks that are spots, and give the light that each lacks."""
        lacks, units = matches[*places.T], self._light_per_deviation / np.sqrt(weights[*places.T])
        # A spot's match is lower in a trough, as beside an edge whose haze the PSF overrates.
        troughs = _around(matches, places, self._spokes).reshape(len(places), 4, 4).mean(axis=2).min(axis=1)
        heights = lacks + np.maximum(-troughs - _TROUGH, 0)
        # What stands above the highest point of a ring is the spot's own. A filament has none.
        rims = (_around(roots, places, self._spokes[::2]) ** 2).max(axis=1)
        hopeful = (roots[*places.T] ** 2 > rims) | (heights > _SIGNIFICANT)
        places, rims, lacks, units, heights = (each[hopeful] for each in (places, rims, lacks, units, heights))
        image, peaks = _around(roots, places, self._box) ** 2, units * self._shape.max() / _CONTRAST
        wholes = heights + np.maximum(image - rims[:, None], 0).sum(axis=1) / units
        # A spot beside something bright counts only if the image has next to nothing of it.
        is_alone = wholes * peaks > (_around(roots, places, self._shell) ** 2).max(axis=1)
        heights = np.where(is_alone, wholes, heights * (heights * peaks > image.max(axis=1)))
        sure = heights / np.sqrt(1 + self._own_noise * heights * units * weights[*places.T])
        # A weight of 1 is that of the stack's typical noise.
        lit = np.maximum(rims * len(self._box) / units, 2 / weights[*places.T] - 1)
        needed = _SIGNIFICANT + _MORE_IF_LIT * np.clip(lit, 0, 1)
        kept = (sure > needed) & (lacks > _LACKING_SHARE * heights)
        places, lacks, units, sure, needed = (each[kept] for each in (places, lacks, units, sure, needed))
        others = np.clip(_around(matches, places, self._field), 0, _SIGNIFICANT)
        kept = sure > _STANDS_OUT * np.sqrt(2 * np.mean(others**2, axis=1))
        kept &= sure > needed * (np.median(_around(matches, places, _FAR * self._field) ** 2, axis=1) / _QUIET) ** 2
        kept &= lacks >= _around(matches, places, self._box).max(axis=1)
        return places[kept], (lacks * units)[kept]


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


def _lattice(radii: Array) -> Array:
    return np.asarray(np.indices(2 * radii + 1).reshape(3, -1).T - radii)


def _around(volume: Array, places: Array, offsets: Array) -> Array:
    """Give (place, offset), with the volume's faces repeated beyond it."""
    z, y, x = (np.clip(places[:, axis, None] + offsets[:, axis], 0, volume.shape[axis] - 1) for axis in range(3))
    return np.asarray(volume[z, y, x])
