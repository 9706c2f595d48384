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
    normal,
    normal_along,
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
# Short enough for float32 partial sums to keep six digits.
_RUN = 64 * LANES


@inlined
def _held(c: Floats, k: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The coefficients and constants in registers; through pointers they would be read again after every store."""
    return (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8]), (k[0], k[1], k[2], k[3], k[4], k[5])


@inlined
def _weight(squared_norm: Vector, local: Vector, k: Floats) -> Vector:
    """Of the half-quadratic majorant, for a local weight of λ m."""
    return local / root(k[_DELTA] * k[_DELTA] + squared_norm) + k[_STIFFNESS] * local


@inlined
def _fill_weights(
    ring: Floats, u: Floats, fading: BFloat16s, plane: int, k: Floats, c: Floats, geometry: Integers
) -> None:
    """The roughness's half-quadratic weights of a plane, from u's ring; beyond the borders they go on as u does."""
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
            prefetch(u, ((plane + 2) * rows + row) * columns + index)
            squared = product(at(source, index), at(source, index), c, back, ahead, pitch, True)
            store(target, index, _weight(squared, k[_STRENGTH] * load_within(local, index, columns), k))
        stencils.continue_ends(target, geometry)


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
    for plane in range(-4, planes):
        fill(ring, u, 0, planes, plane + 2, 2, geometry)
        if plane >= -1:
            _fill_weights(at(ring, other), u, fading, plane + 1, k, c, geometry)
        if plane == -1:
            _fill_weights(at(ring, other), u, fading, -1, k, c, geometry)
        if plane < 0:
            continue
        here, around = slot(plane, geometry), neighbours(plane, geometry)
        for row in range(first_row, stop_row):
            start, along = (plane * rows + row) * columns, directions_of(directions, plane, row, geometry)
            above = directions_of(directions, plane, row - 1, geometry)
            below = directions_of(directions, plane, row + 1, geometry)
            gd = gs = dd = ds = ss = splat(0)
            for index in range(0, columns, LANES):
                prefetch(d, start + rows * columns + index)
                prefetch(s, start + rows * columns + index)
                prefetch(weights, start + rows * columns + index)
                prefetch(metric, start + rows * columns + index)
                voxel = at(ring, here + (row - first_row) * pitch + index)
                value, step = load(voxel, 0), load_within(at(s, start), index, columns)
                bend = 2.0 * load_within(at(d, start), index, columns)
                local = k[_SPARSITY] * k[_STRENGTH] * load_within(at(fading, start), index, columns)
                bend += local / root(k[_DELTA] * k[_DELTA] + value * value)
                gradient = bend * value + normal(voxel, at(voxel, other), c, around, pitch, True)
                gradient += normal_along(voxel, at(above, index), at(along, index), at(below, index), pitch)
                bend = larger(bend, splat(0))
                store_within(at(weights, start), index, columns, load(voxel, other))
                scale = bend + k[_DIAGONAL] * load(voxel, other)
                down, across = load(along, index), load(along, index + pitch)
                scale += 0.5 * (down * down + across * across)
                scale += k[_METRIC_SHARE] * load_within(at(metric, start), index, columns)
                store_within(at(d, start), index, columns, gradient / scale)
                # Read back, for zeros in the lanes past the row's end.
                new = load_within(at(d, start), index, columns)
                gd, gs = gd + scale * new * new, gs + scale * new * step
                dd, ds, ss = dd + bend * new * new, ds + bend * new * step, ss + bend * step * step
            for place, part in enumerate((gd, gs, dd, ds, ss)):
                sums[place] += total(part)


@exported
def roughness_gram(
    sums: Doubles,
    d: Floats,
    s: BFloat16s,
    weights: BFloat16s,
    directions: BFloat16s,
    constants: Floats,
    c: Floats,
    geometry: Integers,
    ring: Floats,
) -> None:
    """`sums` gains dd, ds and ss under the curvature of the roughness and the alignment."""
    add_gram(sums, d, s, 0, geometry[PLANES], weights, _held(c, constants)[0], geometry, ring, True, directions, True)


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
    """√(t² + δ²) − δ, with no cancellation for small t."""
    return squared / (delta + root(delta * delta + squared))


@exported
def fit_gram(sums: Doubles, response: Floats, last: BFloat16s, weights: Floats, count: int) -> None:
    """`sums` gains the three weighted products of a direction's blur and the last step's."""
    for run in range(0, count, _RUN):
        dd = ds = ss = splat(0)
        for index in range(run, min(run + _RUN, count), LANES):
            new, old = load_within(response, index, count), load_within(last, index, count)
            weight = load_within(weights, index, count)
            dd, ds, ss = dd + weight * new * new, ds + weight * new * old, ss + weight * old * old
        for place, part in enumerate((dd, ds, ss)):
            sums[place] += total(part)


@exported
def move_roots(
    sums: Doubles, change: Floats, u: Floats, s: BFloat16s, d: Floats, along_d: float, along_s: float, count: int
) -> None:
    """Make s the step, add it to u, and write how that changes u². `sums` gains ‖s‖² and ‖u‖²."""
    for run in range(0, count, _RUN):
        steps = roots = splat(0)
        for index in range(run, min(run + _RUN, count), LANES):
            prefetch(d, index + _RUN)
            prefetch(u, index + _RUN)
            prefetch(s, index + _RUN)
            step = along_d * load_within(d, index, count) + along_s * load_within(s, index, count)
            store_within(s, index, count, step)
            # As it was stored, so that it can be taken back.
            stored, old = load_within(s, index, count), load_within(u, index, count)
            new = old + stored
            store_within(u, index, count, new)
            store_within(change, index, count, (old + new) * stored)
            steps, roots = steps + stored * stored, roots + new * new
        sums[0] += total(steps)
        sums[1] += total(roots)


@exported
def move_residual(
    sums: Doubles, residual: Floats, last: BFloat16s, response: Floats, weights: Floats, count: int
) -> None:
    """Add the step's blur, and keep it. `sums` gains its weighted energy."""
    for run in range(0, count, _RUN):
        energy = splat(0)
        for index in range(run, min(run + _RUN, count), LANES):
            change = load_within(response, index, count)
            store_within(residual, index, count, load_within(residual, index, count) + change)
            store_within(last, index, count, change)
            energy += load_within(weights, index, count) * change * change
        sums[0] += total(energy)


@exported
def move_back(squares: Floats, u: Floats, s: BFloat16s, count: int) -> None:
    """Take the step from u, and write u²."""
    for index in range(0, count, LANES):
        old = load_within(u, index, count) - load_within(s, index, count)
        store_within(u, index, count, old)
        store_within(squares, index, count, old * old)


@exported
def to_bfloat16(out: BFloat16s, values: Floats, start: int, stop: int) -> None:
    for index in range(start, stop, LANES):
        store_within(out, index, stop, load_within(values, index, stop))
