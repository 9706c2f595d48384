"""A memory-gradient step on the default objective, in as few passes over memory as it can be made.

u is the root of the image, d the new direction and s the last step. `constants` is laid out by `FusedRoots`, and the
sweeps' last three arguments by `Differences`; they cover all planes.
"""

from restore.loops import stencils
from restore.loops.language import (
    LANES,
    BFloat16s,
    Doubles,
    Floats,
    Integers,
    Vector,
    at,
    exported,
    inlined,
    larger,
    load,
    load_within,
    prefetch,
    root,
    rough_inverse_root,
    splat,
    store,
    store_within,
    total,
)
from restore.loops.stencils import (
    LEAN_Y,
    PLANES,
    add_gram,
    directions_of,
    fill,
    mirror,
    neighbours,
    product,
    ring_size,
    row_reach,
    row_within,
    slope_along,
    slot,
    strip,
)

# `Constants`, and then the diagonal of DᵀD.
_STRENGTH, _DELTA, _STIFFNESS, _SPARSITY, _METRIC_SHARE, _DIAGONAL = range(6)


@inlined
def _held(c: Floats, k: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Load the coefficients and constants into registers; through pointers they would be read after every store."""
    return (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8]), (k[0], k[1], k[2], k[3], k[4], k[5])


@inlined
def _weight(squared_norm: Vector, local: Vector, k: Floats) -> Vector:
    """Give the weight of the half-quadratic majorant, for a local weight of λ m."""
    return local * (k[_STIFFNESS] + rough_inverse_root(k[_DELTA] * k[_DELTA] + squared_norm))


@inlined
def _fill_weights(ring: Floats, fading: BFloat16s, plane: int, k: Floats, c: Floats, geometry: Integers) -> None:
    """Write a plane's half-quadratic weights of roughness, from u's ring; past the borders they go on as u does."""
    rows, columns, pitch, first_row, stop_row = strip(geometry)
    own = mirror(plane, geometry[PLANES])
    _, back, ahead, _ = neighbours(own, geometry)
    for row in range(first_row - row_reach(geometry), stop_row + row_reach(geometry)):
        source_row = row if geometry[LEAN_Y] else mirror(row, rows)
        target = at(ring, slot(plane, geometry) + (row - first_row) * pitch)
        source = at(ring, slot(own, geometry) + (source_row - first_row) * pitch - ring_size(geometry))
        local = at(fading, (own * rows + row_within(row, geometry)) * columns)
        for index in range(0, columns, LANES):
            prefetch(local, rows * columns + index)
            squared = product(at(source, index), at(source, index), c, back, ahead, pitch, True)
            store(target, index, _weight(squared, k[_STRENGTH] * load_within(local, index, columns), k))
        stencils.continue_ends(target, geometry)


@inlined
def _flux(fluxes: Floats, row: int, pitch: int) -> Floats:
    return at(fluxes, 2 * pitch * (row & 3))


@inlined
def _fill_flux(flux: Floats, line: Floats, along: BFloat16s, columns: int, pitch: int) -> None:
    """Write half of a (a · ∇u) for a row: its part along Y, and one pitch on that along X."""
    for index in range(0, columns, LANES):
        slope = 0.5 * slope_along(at(line, index), at(along, index), pitch)
        store(flux, index, slope * load(along, index))
        store(flux, pitch + index, slope * load(along, pitch + index))
    flux[pitch - 1] = flux[pitch + columns] = 0


@exported
def direction(
    sums: Doubles,
    d: Floats,
    weights: BFloat16s,
    u: Floats,
    s: BFloat16s,
    fading: BFloat16s,
    metric: BFloat16s,
    directions: BFloat16s,
    constants: Floats,
    coefficients: Floats,
    geometry: Integers,
    ring: Floats,
) -> None:
    """`d` comes as the fit's gradient in u², and leaves as the whole gradient g in u, preconditioned.

    `sums` gains g·d and g·s, and then dd, ds and ss under the part of the curvature that is diagonal. The `weights` of
    the other part are written.
    """
    planes, (rows, columns, pitch, first_row, stop_row) = geometry[PLANES], strip(geometry)
    (c, k), other = _held(coefficients, constants), ring_size(geometry)
    gradient = at(ring, 2 * other + stencils.PAD)
    scales, bends, fluxes = at(gradient, pitch), at(gradient, 2 * pitch), at(gradient, 3 * pitch)
    for plane in range(-4, planes):
        fill(ring, u, 0, planes, plane + 2, 2, geometry)
        if plane >= -1:
            _fill_weights(at(ring, other), fading, plane + 1, k, c, geometry)
        if plane == -1:
            _fill_weights(at(ring, other), fading, -1, k, c, geometry)
        if plane < 0:
            continue
        here, around = slot(plane, geometry), neighbours(plane, geometry)
        for row in range(first_row - 2, stop_row):
            line = at(ring, here + (row - first_row) * pitch)
            flux, above, below = _flux(fluxes, row, pitch), _flux(fluxes, row - 1, pitch), _flux(fluxes, row + 1, pitch)
            _fill_flux(below, at(line, pitch), directions_of(directions, plane, row + 1, geometry), columns, pitch)
            if row < first_row:
                continue
            # One long pass would wait for its own results, and run out of registers; short ones overlap.
            for index in range(0, columns, LANES):
                value = load(above, index) - load(below, index) + load(flux, pitch + index - 1)
                store(gradient, index, value - load(flux, pitch + index + 1))
            stencils.add_normal(gradient, line, at(line, other), c, around, pitch, columns)
            start, along = (plane * rows + row) * columns, directions_of(directions, plane, row, geometry)
            for index in range(0, columns, LANES):
                prefetch(weights, start + rows * columns + index)
                prefetch(metric, start + rows * columns + index)
                weight, down, across = load(line, other + index), load(along, index), load(along, index + pitch)
                store_within(at(weights, start), index, columns, weight)
                scale = k[_DIAGONAL] * weight + k[_METRIC_SHARE] * load_within(at(metric, start), index, columns)
                store(scales, index, scale + 0.5 * (down * down + across * across))
            for index in range(0, columns, LANES):
                prefetch(d, start + rows * columns + index)
                value = load(line, index)
                local = k[_SPARSITY] * k[_STRENGTH] * load_within(at(fading, start), index, columns)
                bend = local * rough_inverse_root(k[_DELTA] * k[_DELTA] + value * value)
                bend += 2.0 * load_within(at(d, start), index, columns)
                store(gradient, index, load(gradient, index) + bend * value)
                store(bends, index, larger(bend, splat(0)))
            # The lanes past the row's end must add nothing.
            store(gradient, columns, splat(0))
            store(scales, columns, splat(1))
            gd = gs = dd = ds = ss = splat(0)
            for index in range(0, columns, LANES):
                prefetch(s, start + rows * columns + index)
                slope, bend = load(gradient, index), load(bends, index)
                new, step = slope / (bend + load(scales, index)), load_within(at(s, start), index, columns)
                store_within(at(d, start), index, columns, new)
                gd, gs = gd + slope * new, gs + slope * step
                dd, ds, ss = dd + bend * new * new, ds + bend * new * step, ss + bend * step * step
            for place, part_sum in enumerate((gd, gs, dd, ds, ss)):
                sums[place] += total(part_sum)


@exported
def roughness_gram(
    sums: Doubles,
    d: Floats,
    s: BFloat16s,
    weights: BFloat16s,
    every: int,
    directions: BFloat16s,
    constants: Floats,
    c: Floats,
    geometry: Integers,
    ring: Floats,
) -> None:
    """`sums` gains dd, ds and ss under the curvature of the roughness and the alignment, from one row in `every`."""
    held = _held(c, constants)[0]
    add_gram(sums, d, s, 0, geometry[PLANES], weights, held, geometry, ring, True, directions, True, every)


@exported
def roughness(
    sums: Doubles,
    u: Floats,
    fading: BFloat16s,
    directions: BFloat16s,
    constants: Floats,
    coefficients: Floats,
    geometry: Integers,
    ring: Floats,
) -> None:
    """`sums` gains the roughness and alignment of u, those of |u|, and the sparsity of either."""
    planes, (rows, columns, pitch, first_row, stop_row) = geometry[PLANES], strip(geometry)
    (c, k), other = _held(coefficients, constants), ring_size(geometry)
    for plane in range(-2, planes):
        fill(ring, u, 0, planes, plane + 1, 1, geometry)
        corner = slot(plane + 1, geometry) - row_reach(geometry) * pitch - stencils.PAD
        for index in range(corner, corner + (stop_row - first_row + 2 * row_reach(geometry)) * pitch, LANES):
            store(ring, other + index, larger(load(ring, index), splat(0) - load(ring, index)))
        if plane < 0:
            continue
        here, (_, back, ahead, _) = slot(plane, geometry), neighbours(plane, geometry)
        for row in range(first_row, stop_row):
            signed = unsigned = sparsity = splat(0)
            for index in range(0, columns, LANES):
                local = k[_STRENGTH] * load_within(at(fading, (plane * rows + row) * columns), index, columns)
                voxel = at(ring, here + (row - first_row) * pitch + index)
                size = at(voxel, other)
                signed += local * _cost(product(voxel, voxel, c, back, ahead, pitch, True), k)
                unsigned += local * _cost(product(size, size, c, back, ahead, pitch, True), k)
                along = at(directions_of(directions, plane, row, geometry), index)
                slope, size_slope = slope_along(voxel, along, pitch), slope_along(size, along, pitch)
                signed, unsigned = signed + 0.5 * slope * slope, unsigned + 0.5 * size_slope * size_slope
                sparsity += local * _rounded_root(load(voxel, 0) * load(voxel, 0), k[_DELTA])
            for place, part in enumerate((signed, unsigned, k[_SPARSITY] * sparsity)):
                sums[place] += total(part)


@inlined
def _cost(squared: Vector, k: Floats) -> Vector:
    return _rounded_root(squared, k[_DELTA]) + 0.5 * k[_STIFFNESS] * squared


@inlined
def _rounded_root(squared: Vector, delta: float) -> Vector:
    """Give √(t² + δ²) − δ, with no cancellation for small t."""
    return squared / (delta + root(delta * delta + squared))
