"""Smooth surfaces over the field through what each bead shows, as flexible as leave-one-out cross-validation allows.

A surface is kept as its values at nodes that run evenly from one edge of the field to the other.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from psf.beads.bead import Bead, originals
from psf.beads.curves import POINTS_PER_TERM, robust_fit, spline_basis, z_scores
from psf.beads.finding.pieces import BeadStack
from psf.field import SAME_EXTENT
from restore.arrays import Array
from restore.operators.variation import hats

# Several to each knot of the most flexible spline.
NODES = 17
# Fewer cannot bear a slope out beyond chance; more do not improve so smooth a fit.
FEWEST_BEADS, _MOST_BEADS = 10, 600
# In standard errors of the left-out beads' gain. Some hundred pairs of a quantity and a shape are tried, and one of
# them must be beyond chance. The field is then known to vary, and the others need only what a curve in depth needs.
_SIGNIFICANT_Z_SCORE, _Z_SCORE = 3.5, 1.0
# The knots along Y and X, and the highest degree of their products. A sheet may run either way; a lens treats both
# alike, and its aberrations are low powers of the place.
_SHAPES = (
    *((1, knots, 0) for knots in (2, 3, 4, 5, 7)),
    *((knots, 1, 0) for knots in (2, 3, 4, 5, 7)),
    *((2, 2, 0), (2, 2, 2), (3, 3, 0), (3, 3, 2), (3, 5, 0), (5, 3, 0), (4, 4, 3), (5, 5, 4)),
)
# A surface goes on past the outermost beads by this share of the field, and past their values by this share of those.
_OVERHANG = 0.1
# Where the beads leave a surface this many times as unsure as one of them, it is free to swing unseen.
_MOST_LEVERAGE = 2.0


def extent_um(stacks: Sequence[BeadStack]) -> Array | None:
    """Give the field's size in Y and X.

    Stacks of different extents do not say how they lie in it; skewed ones have none.
    """
    if any(stack.shear for stack in stacks):
        return None
    extents = np.array([stack.extent_um for stack in stacks])
    return extents[0] if np.allclose(extents, extents[0], rtol=SAME_EXTENT, atol=0) else None


def places_of(stacks: Sequence[BeadStack], beads: Sequence[Bead]) -> Array:
    """Give each bead's place as Y and X, from 0 to 1 over the field."""
    return np.array([(bead.position[1:] + 0.5) / stacks[bead.stack].volume.shape[1:] for bead in beads])


def values_at(surfaces: Array, places: Array) -> Array:
    """Evaluate the surfaces, as (place, surface)."""
    down, across = (hats(along, np.linspace(0, 1, NODES)) for along in places.T)
    return np.asarray(((down @ surfaces) * across).sum(axis=2).T)


def fit_surfaces(
    stacks: Sequence[BeadStack], beads: Sequence[Bead], values: Array, errors: Array, *, one_depth: bool
) -> Array | None:
    """Fit surfaces (quantity, row, column) of mean 0 over the beads to `values` and `errors` as (bead, quantity).

    There are none unless held-out beads are predicted better by their places than by their depths alone.
    """
    index_of = {bead: index for index, bead in enumerate(beads)}
    # A copy of a bead would predict it perfectly.
    used = [index_of[bead] for bead in originals(beads)]
    used = used[:: -(-len(used) // _MOST_BEADS)]
    if len(used) < FEWEST_BEADS or extent_um(stacks) is None:
        return None
    places, values, errors = places_of(stacks, beads)[used], values[used].T, errors[used].T
    in_depth = _depth_basis(np.array([beads[index].depth_um for index in used]), one_depth)
    best = flat = robust_fit(in_depth, values, errors)[2]
    surfaces = np.zeros((len(values), NODES * NODES))
    for at_beads, at_nodes in sorted(_bases(places, len(used) // POINTS_PER_TERM), key=lambda pair: pair[0].shape[1]):
        coefficients, _, held_out = robust_fit(np.hstack([at_beads, in_depth]), values, errors)
        better = z_scores(held_out, best, errors) > _Z_SCORE
        best = np.where(better[:, None], held_out, best)
        own = coefficients[better, : at_beads.shape[1]]
        seen = own @ at_beads.T
        room = _OVERHANG * np.ptp(seen, axis=1, keepdims=True)
        lowest, highest = seen.min(axis=1, keepdims=True) - room, seen.max(axis=1, keepdims=True) + room
        surfaces[better] = np.clip(own @ at_nodes.T, lowest, highest) - seen.mean(axis=1, keepdims=True)
    proven = z_scores(best, flat, errors).max() > _SIGNIFICANT_Z_SCORE
    return surfaces.reshape(-1, NODES, NODES) if proven else None


def _depth_basis(depths_um: Array, one_depth: bool) -> Array:
    """Give orthonormal polynomials up to a cubic, without the powers that a few layers cannot tell apart."""
    degree = 0 if one_depth else min(3, len(depths_um) // FEWEST_BEADS)
    powers = np.vander((depths_um - depths_um.mean()) / (np.ptp(depths_um) or 1), degree + 1)
    vectors, sizes, _ = np.linalg.svd(powers, full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-3 * sizes[0]])


def _bases(places: Array, most_terms: int) -> Iterator[tuple[Array, Array]]:
    """Give each shape's terms but the constant, at the beads and at the nodes, if the beads pin it down."""
    low, high = places.min(axis=0), places.max(axis=0)
    nodes = np.indices((NODES, NODES)).reshape(2, -1).T / (NODES - 1)
    # The disc inside the beads' box: corners are often bare, and the limit on values sees to them.
    among = np.linalg.norm((2 * nodes - low - high) / np.maximum(high - low, 1e-9), axis=1) <= 1
    both = np.vstack([places, np.clip(nodes, low - _OVERHANG, high + _OVERHANG)])
    y, x = both.T - 0.5
    designs = [np.column_stack([y**2 + x**2]), np.column_stack([y, x, y**2 + x**2])]
    for *counts, degree in _SHAPES:
        splines = [
            spline_basis(along, np.linspace(first, last + 1e-9, count))[:, 1:]
            for along, first, last, count in zip(both.T, low, high, counts, strict=True)
        ]
        products = [y**i * x**j for i in range(1, degree) for j in range(1, degree + 1 - i)]
        designs.append(np.column_stack([*splines, *products]))
    for design in designs:
        design = design - design[: len(places)].mean(axis=0)
        at_beads, at_nodes = design[: len(places)], design[len(places) :]
        if design.shape[1] <= most_terms and among.any():
            inverse = np.linalg.inv(at_beads.T @ at_beads + 1e-12 * np.eye(design.shape[1]))
            if ((at_nodes @ inverse) * at_nodes).sum(axis=1)[among].max() < _MOST_LEVERAGE:
                yield at_beads, at_nodes
