"""What a penalty needs of a volume's differences, on any block of planes; `stencils` describes the arguments."""

from restore.loops import stencils
from restore.loops.language import (
    LANES,
    Doubles,
    Floats,
    Integers,
    at,
    exported,
    given,
    load,
    load_within,
    prefetch,
    root,
    splat,
    store,
    store_within,
)
from restore.loops.stencils import FIRST_PLANE, PLANES, SECOND_ORDER, STOP_PLANE, fill, neighbours, slot, strip


@exported
def squared_norm(
    out: Floats, x: Floats, delta: float, plus: float, over: Floats, c: Floats, geometry: Integers, ring: Floats
) -> None:
    """Write Σ c (D x)² to `out`; or, for a positive delta, `over` (1 if absent) times `plus` + 1 / √(that + delta²)."""
    (rows, columns, pitch, first_row, stop_row), first_plane = strip(geometry), geometry[FIRST_PLANE]
    for plane in range(first_plane - 2, geometry[STOP_PLANE]):
        fill(ring, x, 0, geometry[PLANES], plane + 1, 1, geometry)
        if plane < first_plane:
            continue
        here, (_, back, ahead, _) = slot(plane, geometry), neighbours(plane, geometry)
        for row in range(first_row, stop_row):
            target = at(out, ((plane - first_plane) * rows + row) * columns)
            for index in range(0, columns, LANES):
                prefetch(target, rows * columns + index)
                voxel = at(ring, here + (row - first_row) * pitch + index)
                value = stencils.product(voxel, voxel, c, back, ahead, pitch, geometry[SECOND_ORDER])
                if delta > 0:
                    numerators = at(over, ((plane - first_plane) * rows + row) * columns)
                    prefetch(numerators, rows * columns + index)
                    numerator = load_within(numerators, index, columns) if given(over) else splat(1)
                    value = numerator / root(delta * delta + value) + plus * numerator
                store_within(target, index, columns, value)


@exported
def gram(
    out: Doubles, a: Floats, b: Floats, first: int, stop: int, w: Floats, c: Floats, geometry: Integers, ring: Floats
) -> None:
    """Add Σ w c (Da·Da, Da·Db, Db·Db) to `out`."""
    stencils.add_gram(out, a, b, first, stop, w, c, geometry, ring, geometry[SECOND_ORDER], w, False, 1)


@exported
def add_normal(
    out: Floats, x: Floats, first: int, stop: int, w: Floats, c: Floats, geometry: Integers, ring: Floats
) -> None:
    """Add Σ c Dᵀ(w D x) to `out`. `w` reaches one plane past `out`, where the volume does."""
    (rows, columns, pitch, first_row, stop_row), first_plane = strip(geometry), geometry[FIRST_PLANE]
    other = stencils.ring_size(geometry)
    for plane in range(first_plane - 4, geometry[STOP_PLANE]):
        fill(ring, x, first, stop, plane + 2, 2, geometry)
        if plane >= first_plane - 2:
            fill(at(ring, other), w, max(first_plane - 1, 0), geometry[STOP_PLANE] + 1, plane + 1, 1, geometry)
        if plane < first_plane:
            continue
        here, around = slot(plane, geometry), neighbours(plane, geometry)
        for row in range(first_row, stop_row):
            target = at(out, ((plane - first_plane) * rows + row) * columns)
            line, sums = at(ring, here + (row - first_row) * pitch), at(ring, 2 * other + stencils.PAD)
            for index in range(0, columns, LANES):
                prefetch(target, rows * columns + index)
                store(sums, index, load_within(target, index, columns))
            stencils.add_normal(sums, line, at(line, other), c, around, pitch, columns)
            for index in range(0, columns, LANES):
                store_within(target, index, columns, load(sums, index))


@exported
def add_row_sums(out: Floats, w: Floats, c: Floats, geometry: Integers, ring: Floats) -> None:
    """Add Σ c |D|ᵀ(w |D| 1) to `out`, which is a diagonal that lies above Σ c Dᵀ w D."""
    (rows, columns, pitch, first_row, stop_row), first_plane = strip(geometry), geometry[FIRST_PLANE]
    for plane in range(first_plane - 2, geometry[STOP_PLANE]):
        fill(ring, w, max(first_plane - 1, 0), geometry[STOP_PLANE] + 1, plane + 1, 1, geometry)
        if plane < first_plane:
            continue
        here, (_, back, ahead, _) = slot(plane, geometry), neighbours(plane, geometry)
        for row in range(first_row, stop_row):
            target = at(out, ((plane - first_plane) * rows + row) * columns)
            for index in range(0, columns, LANES):
                v = at(ring, here + (row - first_row) * pitch + index)
                value, centre = load_within(target, index, columns), load(v, 0)
                for axis, before, after in ((0, back, ahead), (1, -pitch, pitch), (2, -1, 1)):
                    pair = load(v, before) + centre
                    value += 2 * c[axis] * pair + 4 * c[3 + axis] * (pair + centre + load(v, after))
                for axis, one, two in ((6, back, -pitch), (7, back, -1), (8, -pitch, -1)):
                    value += 4 * c[axis] * (centre + load(v, one) + load(v, two) + load(v, one + two))
                store_within(target, index, columns, value)
