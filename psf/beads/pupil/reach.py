"""How far to follow the cone: as far as is affordable, unless the beads show that their light ends sooner.

A kernel that went on past such an edge would take away haze that is not there.
"""

from collections.abc import Sequence

import numpy as np

from psf.beads.joint.patch import Patch
from psf.beads.joint.rounds import JointFit
from psf.models.cone import cone_radii
from psf.waves.pupil import Pupil
from restore.arrays import Array

# Radii are tried this many voxels apart: along Z, and across.
_STRIDES = np.array([(2, 0, 0), (0, 4, 4)])
# At an edge all of the cone's light ends, to within this share, and going on past it costs this many variances of the
# noise. A background that is a little off also favours some radius, but shows no such step.
_FALL_ERROR, _CLEAR_GAIN = 0.7, 150.0
_CORE_IN_SIGMAS = 6  # left out of the comparison, since there a cone placed on the nearest voxel is far off


def reach_um(fit: JointFit, pupil: Pupil, voxel_um: Array, patches: Sequence[Patch]) -> Array:
    """Give the reach along Z, Y and X. `patches` are those of the fit that have this voxel size."""
    longest = np.rint(cone_radii(pupil.fwhm_um / voxel_um)).astype(int)
    # Beyond the patches there is nothing to compare.
    seen = np.minimum(longest, np.max([patch.values.shape for patch in patches], axis=0))
    cone = pupil.image(float(fit.grid.knots_um.mean()), voxel_um, seen)
    core = np.minimum(np.ceil(_CORE_IN_SIGMAS * patches[0].sigma).astype(int), seen)
    cones = [_Cones(patch, fit.images, cone, core) for patch in patches]

    def misfit(radii: Array) -> float:
        return sum(each.misfit(radii) for each in cones)

    def ends_at(radii: Array, stride: Array) -> bool:
        if (radii + stride > seen).any():
            return False
        inner, outer = (sum(each.apart(radii, radii + sign * stride) for each in cones) for sign in (-1, 1))
        shorter, here, longer = (misfit(radii + sign * stride) for sign in (-1, 0, 1))
        fall = (shorter + longer - 2 * here) / ((inner + outer) or np.inf)
        return longer - here > max(_CLEAR_GAIN, (1 - _FALL_ERROR) * outer) and abs(fall - 1) < _FALL_ERROR

    best = seen
    for stride in _STRIDES[[0, 1, 0]]:
        start, count = np.where(stride, seen, best), (seen[stride > 0] // stride[stride > 0]).min() // 2
        best = min((start - steps * stride for steps in range(count + 1)), key=misfit)
    for stride in _STRIDES:
        nearby = (best + steps * np.sign(stride) for steps in range(-stride.max() // 2, stride.max() // 2 + 1))
        best = min((radii for radii in nearby if (radii <= seen).all()), key=misfit)
    shorter = sum(stride * ends_at(best, stride) for stride in _STRIDES)
    return np.asarray(np.where(shorter, best, longest) * voxel_um)


class _Cones:
    """A patch away from the beads' cores, where a cone is so smooth that it may be placed on the nearest voxel."""

    def __init__(self, patch: Patch, images: Array, cone: Array, core: Array) -> None:
        self._patch, self._cone = patch, cone
        self._weights = patch.weights.copy()
        self._beads = []
        for source in (source for source in patch.sources if source.flux):
            place = np.rint(source.position).astype(int)
            self._weights[self._boxes(place, core)[0]] = 0
            ends = np.array([(part.start, part.stop) for part in source.core]).T
            low, high = ends - place + np.array(cone.shape) // 2
            light = source.flux * source.in_core(source.own(images)).sum()
            self._beads.append((place, np.float32(light / (cone[tuple(map(slice, low, high))].sum() + 1e-30))))

    def misfit(self, radii: Array) -> float:
        return self._squared(self._patch.without_background(self._patch.values - self._light(radii)))

    def apart(self, radii: Array, others: Array) -> float:
        return self._squared(self._light(radii) - self._light(others))

    def _squared(self, values: Array) -> float:
        return float((self._weights * values**2).sum(dtype=np.float64))

    def _light(self, radii: Array) -> Array:
        light = np.zeros_like(self._patch.values)
        for place, flux in self._beads:
            here, there = self._boxes(place, radii)
            light[here] += flux * self._cone[there]
        return light

    def _boxes(self, place: Array, radii: Array) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """Give the same voxels in the patch and in the cone."""
        low, high = (np.clip(end, 0, self._patch.values.shape) for end in (place - radii, place + radii + 1))
        shift = np.array(self._cone.shape) // 2 - place
        return tuple(map(slice, low, high)), tuple(map(slice, low + shift, high + shift))
