"""Specimens from dense to sparse. Their sizes are in µm, so each suits any voxel shape."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import ndimage, spatial

from restore.arrays import Array, Shape, Triple

Specimen = Callable[[Shape, Triple, Generator], Array]


def filaments(shape: Shape, voxel_um: Triple, rng: Generator) -> Array:
    """Draw thin, gently curved fibres that lie mostly in the focal plane, as microtubules do."""
    return _fibres(shape, voxel_um, rng, per_um3=0.018, length_um=16.0, wiggle=0.25, radius_um=0.0)


def mitochondria(shape: Shape, voxel_um: Triple, rng: Generator) -> Array:
    """Draw short, thick, winding tubes."""
    return _fibres(shape, voxel_um, rng, per_um3=0.05, length_um=3.0, wiggle=0.9, radius_um=0.14)


def puncta(shape: Shape, voxel_um: Triple, rng: Generator) -> Array:
    """Draw spots below the resolution, of very different brightness, on a dark ground."""
    count = _count(shape, voxel_um, per_um3=0.1)
    places_um = rng.uniform(0, _extent_um(shape, voxel_um), (count, 3))
    return _draw(shape, voxel_um, places_um, rng.lognormal(0, 0.5, count), radius_um=0.0)


def nuclei(shape: Shape, voxel_um: Triple, rng: Generator) -> Array:
    """Draw rounded bodies with a bright rim and clumped chromatin."""
    distances_um, owner = _two_nearest_centres(shape, voxel_um, rng, spacing_um=5.5)
    depth_um = np.minimum(2.2 - distances_um[0], (distances_um[1] - distances_um[0]) / 2 - 0.2)
    inside = np.clip(0.5 + depth_um / min(voxel_um), 0, 1)
    rim = np.exp(-((depth_um / 0.2) ** 2))
    brightness = rng.uniform(0.5, 1, owner.max() + 1)[owner]
    return _unit(inside * brightness * (0.6 * _mottle(shape, voxel_um, rng, grain_um=0.2, contrast=0.4) + rim))


def tissue(shape: Shape, voxel_um: Triple, rng: Generator) -> Array:
    """Draw packed cells with bright membranes and a mottled inside: nothing is dark."""
    distances_um, owner = _two_nearest_centres(shape, voxel_um, rng, spacing_um=4.0)
    membranes = np.exp(-(((distances_um[1] - distances_um[0]) / (3 * min(voxel_um))) ** 2))
    inside = rng.uniform(0.1, 0.4, owner.max() + 1)[owner] * _mottle(shape, voxel_um, rng, grain_um=0.3, contrast=0.3)
    return _unit(membranes + inside)


def cell(shape: Shape, voxel_um: Triple, rng: Generator) -> Array:
    """Draw filaments, mitochondria and puncta together."""
    parts = ((1.0, filaments), (0.5, mitochondria), (2.0, puncta))
    return _unit(np.sum([weight * draw(shape, voxel_um, rng) for weight, draw in parts], axis=0))


SPECIMENS: dict[str, Specimen] = {
    draw.__name__: draw for draw in (cell, filaments, mitochondria, nuclei, puncta, tissue)
}


def _extent_um(shape: Shape, voxel_um: Triple) -> Array:
    return np.multiply(shape, voxel_um)


def _count(shape: Shape, voxel_um: Triple, per_um3: float) -> int:
    """Count the objects to draw, within bounds, so that coarse voxels neither fill up nor take for ever."""
    return max(4, round(math.prod(shape) * min(per_um3 * math.prod(voxel_um), 1e-3)))


def _unit(volume: Array) -> Array:
    return np.asarray(volume / (volume.max() or 1), np.float32)


def _draw(shape: Shape, voxel_um: Triple, places_um: Array, weights: Array, radius_um: float) -> Array:
    """Share points between the voxels around them so that lines have no steps, then spread them over `radius_um`."""
    volume = shared_between_voxels(shape, places_um / voxel_um, weights)
    return _unit(ndimage.gaussian_filter(volume, [math.hypot(0.6, radius_um / side) for side in voxel_um]))


def shared_between_voxels(shape: Shape, places: Array, weights: Array) -> Array:
    below, fraction = np.divmod(places, 1)
    volume = np.zeros(shape, np.float32)
    for corner in np.ndindex(2, 2, 2):
        voxels = (below + corner).astype(int)
        inside = ((voxels >= 0) & (voxels < shape)).all(axis=1)
        shares = weights * np.where(corner, fraction, 1 - fraction).prod(axis=1)
        np.add.at(volume, tuple(voxels[inside].T), shares[inside])
    return volume


def _fibres(
    shape: Shape, voxel_um: Triple, rng: Generator, *, per_um3: float, length_um: float, wiggle: float, radius_um: float
) -> Array:
    """Draw worm-like chains; `wiggle` is how far their direction strays over 1 µm, in radians."""
    count, step_um = _count(shape, voxel_um, per_um3), min(voxel_um) / 2
    steps = math.ceil(length_um / step_um)
    strays = np.cumsum(rng.normal(0, wiggle * math.sqrt(step_um), (2, count, steps)), axis=2)
    azimuth = rng.uniform(0, 2 * math.pi, (count, 1)) + strays[0]
    climb = rng.normal(0, 0.2, (count, 1)) + 0.4 * strays[1]
    headings = np.stack([np.sin(climb), np.cos(climb) * np.sin(azimuth), np.cos(climb) * np.cos(azimuth)], axis=2)
    paths_um = step_um * np.cumsum(headings, axis=1)
    paths_um += rng.uniform(0, _extent_um(shape, voxel_um), (count, 1, 3)) - paths_um[:, steps // 2, None]
    return _draw(shape, voxel_um, paths_um.reshape(-1, 3), np.repeat(rng.uniform(0.5, 1, count), steps), radius_um)


def _two_nearest_centres(shape: Shape, voxel_um: Triple, rng: Generator, spacing_um: float) -> tuple[Array, Array]:
    """Give each voxel's distances to the nearest two centres of a shaken lattice, and the index of the nearest."""
    lines = [np.arange(-1, side / spacing_um + 1) + rng.uniform() for side in _extent_um(shape, voxel_um)]
    lattice = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 3)
    centres = spatial.KDTree(spacing_um * (lattice + rng.uniform(-0.35, 0.35, lattice.shape)))
    places_um = np.indices(shape).reshape(3, -1).T * voxel_um
    distances_um, owners = centres.query(places_um, k=2)
    return distances_um.T.reshape(2, *shape), owners[:, 0].reshape(shape)


def _mottle(shape: Shape, voxel_um: Triple, rng: Generator, grain_um: float, contrast: float) -> Array:
    field = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), [grain_um / side for side in voxel_um])
    return np.asarray(np.exp(contrast * field / (field.std() or 1)))
