"""The nine first and second differences of a volume, never stored: the pieces with which loops form them as they go.

`c` weighs their squares, in the order z, y, x, zz, yy, xx, zy, zx, yx. A call covers a strip of rows through a run of
planes. It copies them into a ring of five planes with mirrored borders, so that the stencils need no special cases.
A volume is given by its planes [first, stop) and is zero elsewhere. `geometry` is laid out by `Differences`.

In a skewed stack a voxel's neighbour along Z lies some rows or columns aside: the lean. That axis wraps around.
"""

from restore.loops.language import (
    LANES,
    BFloat16s,
    Doubles,
    Floats,
    Integers,
    Vector,
    at,
    inlined,
    load,
    load_within,
    prefetch,
    splat,
    store,
    total,
)

# Planes: the normal equations of second differences reach two either way.
RING = 5
# The floats before and after each row of a ring, and of the directions.
PAD = 16
# Places in `geometry`. The pitch is the length of a row in a ring.
PLANES, _ROWS, _COLUMNS, _PITCH, _FIRST_ROW, _STOP_ROW, FIRST_PLANE, STOP_PLANE, SECOND_ORDER = range(9)
LEAN_Y, _LEAN_X = 9, 10


@inlined
def strip(geometry: Integers) -> tuple[int, int, int, int, int]:
    return geometry[_ROWS], geometry[_COLUMNS], geometry[_PITCH], geometry[_FIRST_ROW], geometry[_STOP_ROW]


@inlined
def mirror(index: int, length: int) -> int:
    return max(0, min(length - 1, -1 - index if index < 0 else min(index, 2 * length - 1 - index)))


@inlined
def row_reach(geometry: Integers) -> int:
    """Count the rows that one difference spans."""
    return int(1 + abs(geometry[LEAN_Y]))


@inlined
def row_within(row: int, geometry: Integers) -> int:
    """Give the volume's row that stands for one which may lie beyond it."""
    return row % geometry[_ROWS] if geometry[LEAN_Y] else mirror(row, geometry[_ROWS])


@inlined
def slot(plane: int, geometry: Integers) -> int:
    """Give where the first voxel of the strip lies in a ring, for this plane."""
    (_, _, pitch, first_row, stop_row), halo = strip(geometry), 2 * row_reach(geometry)
    return ((plane + RING) % RING * (stop_row - first_row + 2 * halo) + halo) * pitch + PAD


@inlined
def fill(ring: Floats, volume: Floats, first: int, stop: int, plane: int, halo: int, geometry: Integers) -> None:
    planes, (rows, columns, pitch, first_row, stop_row) = geometry[PLANES], strip(geometry)
    source_plane, beyond = mirror(plane, planes), halo * row_reach(geometry)
    present = first <= source_plane < stop
    for row in range(first_row - beyond, stop_row + beyond):
        target = at(ring, slot(plane, geometry) + (row - first_row) * pitch)
        source = at(volume, ((source_plane - first) * rows + row_within(row, geometry)) * columns)
        for index in range(0, columns + LANES, LANES):
            prefetch(source, rows * columns + index)
            store(target, index, load_within(source, index, columns) if present and index < columns else splat(0))
        continue_ends(target, geometry)


@inlined
def continue_ends(row: Floats, geometry: Integers) -> None:
    columns = geometry[_COLUMNS]
    if geometry[_LEAN_X]:
        for step in range(2 * abs(geometry[_LEAN_X])):
            row[-1 - step], row[columns + step] = row[columns - 1 - step], row[step]
    else:
        row[-1], row[columns] = row[0], row[columns - 1]
        row[-2], row[columns + 1] = row[min(1, columns - 1)], row[max(columns - 2, 0)]


@inlined
def _first(x: Floats, ahead: int) -> Vector:
    return load(x, ahead) - load(x, 0)


@inlined
def _second(x: Floats, back: int, ahead: int) -> Vector:
    return _first(x, ahead) + _first(x, back)


@inlined
def _mixed(x: Floats, one: int, other: int) -> Vector:
    return _first(at(x, one), other) - _first(x, other)


@inlined
def _first_product(a: Floats, b: Floats, c: Floats, z: int, y: int) -> Vector:
    return c[0] * _first(a, z) * _first(b, z) + c[1] * _first(a, y) * _first(b, y) + c[2] * _first(a, 1) * _first(b, 1)


@inlined
def _second_product(a: Floats, b: Floats, c: Floats, back: int, z: int, y: int) -> Vector:
    return (
        c[3] * _second(a, back, z) * _second(b, back, z)
        + c[4] * _second(a, -y, y) * _second(b, -y, y)
        + c[5] * _second(a, -1, 1) * _second(b, -1, 1)
        + c[6] * _mixed(a, z, y) * _mixed(b, z, y)
        + c[7] * _mixed(a, z, 1) * _mixed(b, z, 1)
        + c[8] * _mixed(a, y, 1) * _mixed(b, y, 1)
    )


@inlined
def _first_flux(x: Floats, w: Floats, back: int, ahead: int) -> Vector:
    return load(w, back) * _first(x, back) + load(w, 0) * _first(x, ahead)


@inlined
def _second_flux(x: Floats, w: Floats, far_back: int, back: int, ahead: int, far_ahead: int) -> Vector:
    return (
        load(w, back) * _second(at(x, back), far_back - back, -back)
        + load(w, ahead) * _second(at(x, ahead), -ahead, far_ahead - ahead)
        - 2 * load(w, 0) * _second(x, back, ahead)
    )


@inlined
def _mixed_flux(x: Floats, w: Floats, back: int, ahead: int, step: int) -> Vector:
    return (
        load(w, 0) * _mixed(x, ahead, step)
        + load(w, back) * _mixed(x, back, step)
        + load(w, -step) * _mixed(x, ahead, -step)
        + load(w, back - step) * _mixed(x, back, -step)
    )


@inlined
def product(a: Floats, b: Floats, c: Floats, back: int, z: int, y: int, second_order: bool) -> Vector:
    """Give Σ c Da·Db. `back`, `z` and `y` lead to the plane before, the plane after and the next row."""
    value = _first_product(a, b, c, z, y)
    return value + _second_product(a, b, c, back, z, y) if second_order else value


@inlined
def add_normal(
    out: Floats, x: Floats, w: Floats, c: Floats, planes: tuple[int, int, int, int], y: int, count: int
) -> None:
    """Add Σ c Dᵀ(w D x) to a row with room for whole vectors. `planes` lead to those from two before to two after."""
    far_back, back, ahead, far_ahead = planes
    for index in range(0, count, LANES):
        u, v = at(x, index), at(w, index)
        value = load(out, index) - c[0] * _first_flux(u, v, back, ahead)
        store(out, index, value + c[3] * _second_flux(u, v, far_back, back, ahead, far_ahead))
    for index in range(0, count, LANES):
        u, v = at(x, index), at(w, index)
        value = load(out, index) - c[1] * _first_flux(u, v, -y, y) + c[4] * _second_flux(u, v, -2 * y, -y, y, 2 * y)
        store(out, index, value + c[6] * _mixed_flux(u, v, back, ahead, y))
    for index in range(0, count, LANES):
        u, v = at(x, index), at(w, index)
        value = load(out, index) - c[2] * _first_flux(u, v, -1, 1) + c[5] * _second_flux(u, v, -2, -1, 1, 2)
        store(out, index, value + c[7] * _mixed_flux(u, v, back, ahead, 1) + c[8] * _mixed_flux(u, v, -y, y, 1))


@inlined
def directions_of(directions: BFloat16s, plane: int, row: int, geometry: Integers) -> BFloat16s:
    """Give where a row's a along Y starts. That along X lies one pitch on. Pairs of planes and of rows share theirs."""
    pair = (plane >> 1) * ((geometry[_ROWS] >> 1) + 2) + ((row + 2) >> 1)
    return at(directions, 2 * pair * geometry[_PITCH] + PAD)


@inlined
def slope_along(x: Floats, a: BFloat16s, pitch: int) -> Vector:
    """Give a · ∇x, by central differences."""
    return 0.5 * (load(a, 0) * (load(x, pitch) - load(x, -pitch)) + load(a, pitch) * (load(x, 1) - load(x, -1)))


@inlined
def neighbours(plane: int, geometry: Integers) -> tuple[int, int, int, int]:
    """Give the strides from this plane in a ring to those two before, one before, one after and two after."""
    here = _place(plane, geometry)
    back, ahead = _place(plane - 1, geometry) - here, _place(plane + 1, geometry) - here
    return _place(plane - 2, geometry) - here, back, ahead, _place(plane + 2, geometry) - here


@inlined
def _place(plane: int, geometry: Integers) -> int:
    lean = geometry[LEAN_Y] * geometry[_PITCH] + geometry[_LEAN_X]
    return int(slot(plane, geometry) + lean * mirror(plane, geometry[PLANES]))


@inlined
def ring_size(geometry: Integers) -> int:
    _, _, pitch, first_row, stop_row = strip(geometry)
    return RING * (stop_row - first_row + 4 * row_reach(geometry)) * pitch


@inlined
def add_gram(
    out: Doubles,
    a: Floats,
    b: Floats,
    first: int,
    stop: int,
    w: Floats,
    c: Floats,
    geometry: Integers,
    ring: Floats,
    second_order: bool,
    directions: BFloat16s,
    directed: bool,
    every: int,
) -> None:
    """Add Σ w c (Da·Da, Da·Db, Db·Db) to `out`, and if `directed` the same for the slopes along `directions`.

    One row in `every` counts, and in each plane another.
    """
    (rows, columns, pitch, first_row, stop_row), first_plane = strip(geometry), geometry[FIRST_PLANE]
    other = ring_size(geometry)
    for plane in range(first_plane - 2, geometry[STOP_PLANE]):
        fill(ring, a, first, stop, plane + 1, 1, geometry)
        fill(at(ring, other), b, first, stop, plane + 1, 1, geometry)
        if plane < first_plane:
            continue
        here, (_, back, ahead, _) = slot(plane, geometry), neighbours(plane, geometry)
        for row in range(first_row, stop_row):
            if (row - plane) % every:
                continue
            weights = at(w, ((plane - first_plane) * rows + row) * columns)
            sum_aa = sum_ab = sum_bb = splat(0)
            for index in range(0, columns, LANES):
                prefetch(weights, (rows + min(every - 1, 1)) * columns + index)
                weight = load_within(weights, index, columns)
                u = at(ring, here + (row - first_row) * pitch + index)
                v = at(u, other)
                aa = product(u, u, c, back, ahead, pitch, second_order)
                ab = product(u, v, c, back, ahead, pitch, second_order)
                bb = product(v, v, c, back, ahead, pitch, second_order)
                sum_aa, sum_ab, sum_bb = sum_aa + weight * aa, sum_ab + weight * ab, sum_bb + weight * bb
                if directed:
                    along = at(directions_of(directions, plane, row, geometry), index)
                    u_slope, v_slope = slope_along(u, along, pitch), slope_along(v, along, pitch)
                    sum_aa, sum_ab = sum_aa + u_slope * u_slope, sum_ab + u_slope * v_slope
                    sum_bb += v_slope * v_slope
            out[0] += total(sum_aa)
            out[1] += total(sum_ab)
            out[2] += total(sum_bb)
