"""Semi-local total variation: Σ φ(|∇x(p) − ∇x(p + shift)|) over shifts within the plane.

A pair counts where both of its gradients lie inside the plane. The weights 1 / √(t² + δ²) are computed afresh from x
at every use, which is faster than reading six volumes of them.
"""

from restore.loops.language import (
    LANES,
    Doubles,
    Floats,
    Integers,
    Vector,
    at,
    exported,
    given,
    inlined,
    load_within,
    root,
    splat,
    store_within,
    total,
)


@inlined
def _pairs(geometry: Integers, shifts: Integers, shift: int, z: int, y: int) -> tuple[int, int, int, int]:
    """Give this row's first pair's index, its count of pairs, and the strides to the partner and to the next plane."""
    depth, height, width = geometry[0], geometry[1], geometry[2]
    down, across = shifts[2 * shift], shifts[2 * shift + 1]
    count = width - 1 - abs(across) if y + down + 1 < height else 0
    deeper = height * width if z + 1 < depth else 0
    return (z * height + y) * width + max(-across, 0), count, down * width + across, deeper


@inlined
def _unlike(row: Floats, partner: int, index: int, count: int) -> Vector:
    return load_within(row, index, count) - load_within(at(row, partner), index, count)


@inlined
def _differences(
    row: Floats, partner: int, deeper: int, width: int, depth_scale: float, index: int, count: int
) -> tuple[Vector, Vector, Vector]:
    here = _unlike(row, partner, index, count)
    return (
        depth_scale * (_unlike(at(row, deeper), partner, index, count) - here),
        _unlike(at(row, width), partner, index, count) - here,
        _unlike(at(row, 1), partner, index, count) - here,
    )


@inlined
def _dot(left: tuple[Vector, Vector, Vector], right: tuple[Vector, Vector, Vector]) -> Vector:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


@inlined
def _add(out: Floats, source: Floats, factor: float, count: int) -> None:
    for index in range(0, count, LANES):
        store_within(out, index, count, load_within(out, index, count) + factor * load_within(source, index, count))


@exported
def sums(
    out: Doubles, x: Floats, a: Floats, b: Floats, delta: float, depth_scale: float,
    geometry: Integers, shifts: Integers, z: int,
) -> None:  # fmt: skip
    """Add to `out` the penalty's value, and the curvature's products aa, ab and bb if the directions are given."""
    width = geometry[2]
    for y in range(geometry[1]):
        value, aa, ab, bb = splat(0), splat(0), splat(0), splat(0)
        for shift in range(geometry[3]):
            first, count, partner, deeper = _pairs(geometry, shifts, shift, z, y)
            for index in range(0, count, LANES):
                edge = _differences(at(x, first), partner, deeper, width, depth_scale, index, count)
                squared = _dot(edge, edge)
                height = root(delta * delta + squared)
                if given(a):
                    of_a = _differences(at(a, first), partner, deeper, width, depth_scale, index, count)
                    of_b = _differences(at(b, first), partner, deeper, width, depth_scale, index, count)
                    weight = 1 / height
                    aa += weight * _dot(of_a, of_a)
                    ab += weight * _dot(of_a, of_b)
                    bb += weight * _dot(of_b, of_b)
                else:
                    value += squared / (delta + height)
        out[0] += total(value)
        out[1] += total(aa)
        out[2] += total(ab)
        out[3] += total(bb)


@exported
def add_product(
    out: Floats, weight_sums: Floats, x: Floats, values: Floats, factor: float, delta: float, depth_scale: float,
    geometry: Integers, shifts: Integers, z: int, scratch: Floats,
) -> None:  # fmt: skip
    """Add plane z's share of the curvature at x times `values`, which reaches planes z and z + 1."""
    width = geometry[2]
    own, along_z, along_y, along_x = scratch, at(scratch, width), at(scratch, 2 * width), at(scratch, 3 * width)
    for y in range(geometry[1]):
        for shift in range(geometry[3]):
            first, count, partner, deeper = _pairs(geometry, shifts, shift, z, y)
            if count <= 0:
                continue
            for index in range(0, count, LANES):
                edge = _differences(at(x, first), partner, deeper, width, depth_scale, index, count)
                weight = factor / root(delta * delta + _dot(edge, edge))
                dz, dy, dx = _differences(at(values, first), partner, deeper, width, depth_scale, index, count)
                dz, dy, dx = depth_scale * weight * dz, weight * dy, weight * dx
                store_within(own, index, count, splat(0) - dz - dy - dx)
                store_within(along_z, index, count, dz)
                store_within(along_y, index, count, dy)
                store_within(along_x, index, count, dx)
                if given(weight_sums):
                    row = at(weight_sums, first)
                    store_within(row, index, count, load_within(row, index, count) + weight)
            own[count] = 0
            _add(at(own, 1), along_x, 1.0, count)
            for start, sign in ((first, 1.0), (first + partner, -1.0)):
                _add(at(out, start + deeper), along_z, sign, count)
                _add(at(out, start + width), along_y, sign, count)
                _add(at(out, start), own, sign, count + 1)
