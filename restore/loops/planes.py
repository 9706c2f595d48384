"""The Fourier transform of a real plane, sixteen lines at a time, with each line in one lane of the vectors.

A *point* is sixteen complex numbers: a vector of real parts, then one of imaginary parts. Along X it holds 32 rows,
half of them as imaginary parts. Along Y it holds sixteen neighbouring frequencies of X, and once transformed it is a
*band*. The transforms work in place and leave the frequencies shuffled, which a convolution does not mind.

`x` and `y` describe an axis, and `x_twiddles` and `y_twiddles` hold its roots of unity; `PlaneTransform` lays them out.
`kept` tells which bands a plane's spectrum holds, for each of the `blocks` of X's frequencies.

Reference: Cooley and Tukey, "An algorithm for the machine calculation of complex Fourier series" (1965).
"""

from restore.loops.language import (
    LANES,
    Floats,
    Integers,
    Vector,
    at,
    called,
    exported,
    given,
    inlined,
    load,
    load_within,
    prefetch,
    splat,
    store,
    store_within,
    transpose,
)

POINT = 2 * LANES
TILE = LANES * LANES
# Where an axis has its length of transform, its count of cells, and the cells and voxels of one margin. Then come its
# radices, ended by 0, the place of each frequency, and the first voxel of each cell.
_SIZE, _CELLS, _OUTER, _MARGIN, _RADICES, _PLACES = 0, 1, 2, 3, 4, 24

Point = tuple[Vector, Vector]
# Points, their count, and the length of the transforms that they make up.
Run = tuple[Floats, int, int]
# Its first leg, the way to the next and to the imaginary parts, the roots of unity, and the angle before and after.
Butterfly = tuple[Floats, int, int, Floats, int, int]


@inlined
def _get(line: Floats, index: int, imaginary: int) -> Point:
    return load(line, index), load(line, index + imaginary)


@inlined
def _put(line: Floats, index: int, imaginary: int, point: Point) -> None:
    store(line, index, point[0])
    store(line, index + imaginary, point[1])


@inlined
def _sum_and_difference(a: Point, b: Point) -> tuple[Point, Point]:
    """Give a + b and a − b."""
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inlined
def _quadrature_pair(a: Point, b: Point) -> tuple[Point, Point]:
    """Give a − ib and a + ib."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@inlined
def _mixed(first: float, a: Point, second: float, b: Point) -> Point:
    return first * a[0] + second * b[0], first * a[1] + second * b[1]


@inlined
def _twiddled(point: Point, twiddles: Floats, index: int) -> Point:
    cosine, sine = twiddles[2 * index], twiddles[2 * index + 1]
    return cosine * point[0] - sine * point[1], cosine * point[1] + sine * point[0]


@inlined
def _read(leg: int, fly: Butterfly) -> Point:
    line, stride, imaginary, twiddles, before, _ = fly
    point = _get(line, leg * stride, imaginary)
    return _twiddled(point, twiddles, leg * before) if leg and before else point


@inlined
def _write(leg: int, fly: Butterfly, point: Point) -> None:
    line, stride, imaginary, twiddles, _, after = fly
    _put(line, leg * stride, imaginary, _twiddled(point, twiddles, leg * after) if leg and after else point)


@inlined
def _four(a: Point, b: Point, c: Point, d: Point) -> tuple[Point, Point, Point, Point]:
    (even_sum, even_difference), (odd_sum, odd_difference) = _sum_and_difference(a, c), _sum_and_difference(b, d)
    (zero, two), (one, three) = (
        _sum_and_difference(even_sum, odd_sum),
        _quadrature_pair(even_difference, odd_difference),
    )
    return zero, one, two, three


@inlined
def _butterfly(radix: int, fly: Butterfly) -> None:
    """Transform `radix` points, whose legs are multiplied by their twiddle factors before or after."""
    if radix == 8:
        even = _four(_read(0, fly), _read(2, fly), _read(4, fly), _read(6, fly))
        odd = _four(_read(1, fly), _read(3, fly), _read(5, fly), _read(7, fly))
        half = 0.5**0.5
        one = half * (odd[1][0] + odd[1][1]), half * (odd[1][1] - odd[1][0])
        three = half * (odd[3][0] + odd[3][1]), half * (odd[3][1] - odd[3][0])
        _write_pair(0, 4, fly, _sum_and_difference(even[0], odd[0]))
        _write_pair(1, 5, fly, _sum_and_difference(even[1], one))
        _write_pair(2, 6, fly, _quadrature_pair(even[2], odd[2]))
        _write_pair(3, 7, fly, _quadrature_pair(even[3], three))
    elif radix == 4:
        points = _four(_read(0, fly), _read(1, fly), _read(2, fly), _read(3, fly))
        _write_pair(0, 1, fly, (points[0], points[1]))
        _write_pair(2, 3, fly, (points[2], points[3]))
    elif radix == 2:
        _write_pair(0, 1, fly, _sum_and_difference(_read(0, fly), _read(1, fly)))
    elif radix == 3:
        first, (both, apart) = _read(0, fly), _sum_and_difference(_read(1, fly), _read(2, fly))
        sine = 0.75**0.5
        _write(0, fly, _sum_and_difference(first, both)[0])
        _write_pair(1, 2, fly, _quadrature_pair(_mixed(1, first, -0.5, both), (sine * apart[0], sine * apart[1])))
    else:
        first = _read(0, fly)
        (outer, outer_apart), (inner, inner_apart) = (
            _sum_and_difference(_read(1, fly), _read(4, fly)),
            _sum_and_difference(_read(2, fly), _read(3, fly)),
        )
        # The cosines and sines of one fifth of a turn, and of two.
        cosines, sines = (0.3090169943749474, -0.8090169943749475), (0.9510565162951535, 0.5877852522924731)
        _write(0, fly, _sum_and_difference(first, _sum_and_difference(outer, inner)[0])[0])
        centre = _sum_and_difference(first, _mixed(cosines[0], outer, cosines[1], inner))[0]
        _write_pair(1, 4, fly, _quadrature_pair(centre, _mixed(sines[0], outer_apart, sines[1], inner_apart)))
        centre = _sum_and_difference(first, _mixed(cosines[1], outer, cosines[0], inner))[0]
        _write_pair(2, 3, fly, _quadrature_pair(centre, _mixed(sines[1], outer_apart, -sines[0], inner_apart)))


@inlined
def _write_pair(one: int, other: int, fly: Butterfly, pair: tuple[Point, Point]) -> None:
    _write(one, fly, pair[0])
    _write(other, fly, pair[1])


@inlined
def _butterflies(run: Run, radix: int, size: int, twiddles: Floats, inverse: bool, ahead: Floats) -> Floats:
    line, count, length = run
    span, step = length // radix, size // length
    for part in range(count // length):
        for index in range(span):
            for _ in range(radix // 2):
                prefetch(ahead, 0)
                ahead = at(ahead, LANES)
            first = at(line, POINT * (part * length + index))
            if inverse:
                # With real and imaginary parts swapped, a transform is its own inverse.
                _butterfly(radix, (at(first, LANES), POINT * span, -LANES, twiddles, index * step, 0))
            else:
                _butterfly(radix, (first, POINT * span, LANES, twiddles, 0, index * step))
    return ahead


@called
def _stage(run: Run, radix: int, size: int, twiddles: Floats, inverse: bool, ahead: Floats) -> Floats:
    """Split each transform of the run into `radix` shorter ones, or join them again. Returns `ahead`, moved on."""
    for known in (8, 4, 5, 3, 2):
        # Each radix gets a loop of its own from the compiler.
        if radix == known:
            ahead = _butterflies(run, known, size, twiddles, inverse, ahead)
    return ahead


@called
def _transform(line: Floats, axis: Integers, twiddles: Floats, inverse: bool, ahead: Floats) -> None:
    """Meanwhile the memory from `ahead` on is fetched, for nearly as long as the line, since it is needed next."""
    size, widest, stages = axis[_SIZE], axis[_RADICES], 0
    while axis[_RADICES + stages]:
        stages += 1
    if not stages:
        return
    if not inverse:
        ahead = _stage((line, size, size), widest, size, twiddles, inverse, ahead)
    # The parts that the widest stage leaves fit the first-level cache, so each goes through the others by itself.
    count = size // widest
    for part in range(widest):
        length = 1 if inverse else count
        for stage in range(1, stages):
            radix = axis[_RADICES + (stages - stage if inverse else stage)]
            length *= radix if inverse else 1
            ahead = _stage((at(line, POINT * part * count), count, length), radix, size, twiddles, inverse, ahead)
            length //= 1 if inverse else radix
    if inverse:
        _stage((line, size, size), widest, size, twiddles, inverse, ahead)


@inlined
def _clear(line: Floats, start: int, stop: int) -> None:
    for index in range(POINT * start, POINT * stop, LANES):
        store(line, index, splat(0))


@inlined
def _first_cell(axis: Integers) -> int:
    """Cells lie from this point of a line on, so that those which are voxels of the stack need not move."""
    first: int = axis[_MARGIN] - axis[_OUTER]
    return first


@called
def _spread(line: Floats, axis: Integers) -> None:
    """Give each voxel its cell's value, and zero to what lies beyond them."""
    edges, cells = _PLACES + axis[_SIZE], axis[_CELLS]
    # From the outside in, or a cell would be overwritten before it is read.
    for rank in range(axis[_OUTER]):
        for cell in (rank, cells - 1 - rank):
            point = _get(line, POINT * (_first_cell(axis) + cell), LANES)
            for voxel in range(axis[edges + cell], axis[edges + cell + 1]):
                _put(line, POINT * voxel, LANES, point)
    _clear(line, axis[edges + cells], axis[_SIZE])


@called
def _gather(line: Floats, axis: Integers) -> None:
    """Apply the adjoint of `_spread`. Zeros follow the cells for as far as whole tiles reach."""
    edges, cells = _PLACES + axis[_SIZE], axis[_CELLS]
    for rank in range(axis[_OUTER] - 1, -1, -1):
        for cell in (rank, cells - 1 - rank):
            point = splat(0), splat(0)
            for voxel in range(axis[edges + cell], axis[edges + cell + 1]):
                point = _sum_and_difference(point, _get(line, POINT * voxel, LANES))[0]
            _put(line, POINT * (_first_cell(axis) + cell), LANES, point)
    _clear(line, _first_cell(axis) + cells, _first_cell(axis) + cells + POINT)


@inlined
def _times(value: Vector, factors: Floats, start: int, index: int, stop: int) -> Vector:
    return value * load_within(at(factors, start), index, stop) if given(factors) else value


@inlined
def _working_space(scratch: Floats, x: Integers, y: Integers) -> tuple[Floats, Floats, Floats, int]:
    """Give four tiles, the line along X, the first line along Y, and the distance between those."""
    line = at(scratch, 4 * TILE)
    return scratch, line, at(line, POINT * (x[_SIZE] + POINT)), POINT * (y[_SIZE] + POINT + 1)


@exported
def to_spectra(
    spectra: Floats,
    pitch: int,
    values: Floats,
    planes: int,
    weights: Floats,
    plane_weights: Floats,
    x: Integers,
    x_twiddles: Floats,
    y: Integers,
    y_twiddles: Floats,
    kept: Integers,
    blocks: int,
    scratch: Floats,
) -> None:
    """Write twice the spectrum of each plane of `values` · `weights` · `plane_weights`; all share the last."""
    tiles, line, y_lines, y_pitch = _working_space(scratch, x, y)
    rows, columns, size = y[_CELLS], x[_CELLS], x[_SIZE]
    for plane in range(planes):
        for top in range(0, rows, POINT):
            first = (plane * rows + top) * columns
            for column in range(0, columns, LANES):
                for row in range(POINT):
                    value = splat(0)
                    if top + row < rows:
                        start = first + row * columns
                        value = load_within(at(values, start), column, columns)
                        if given(weights):
                            prefetch(weights, first + POINT * (columns + column) + LANES * row)
                            value *= load_within(at(weights, start), column, columns)
                        value = _times(value, plane_weights, (top + row) * columns, column, columns)
                    store(tiles, LANES * row, value)
                for half in range(2):
                    target = at(line, POINT * (_first_cell(x) + column) + LANES * half)
                    transpose(target, POINT, at(tiles, TILE * half), LANES)
            _spread(line, x)
            _transform(line, x, x_twiddles, False, at(values, first + POINT * columns))
            for block in range(blocks):
                for lane in range(LANES):
                    frequency = min(LANES * block + lane, size // 2)
                    up = _get(line, POINT * x[_PLACES + frequency], LANES)
                    down = _get(line, POINT * x[_PLACES + (size - frequency if frequency else 0)], LANES)
                    # A real row's spectrum is symmetric, which tells the two rows of a lane apart.
                    _put(tiles, LANES * lane, TILE, (up[0] + down[0], up[1] - down[1]))
                    _put(tiles, 2 * TILE + LANES * lane, TILE, (up[1] + down[1], down[0] - up[0]))
                target = at(y_lines, block * y_pitch + POINT * (_first_cell(y) + top))
                for tile in range(4):
                    place = at(target, POINT * LANES * (tile // 2) + LANES * (tile % 2))
                    transpose(place, POINT, at(tiles, TILE * tile), LANES)
        band = at(spectra, plane * pitch)
        for block in range(blocks):
            y_line = at(y_lines, block * y_pitch)
            _spread(y_line, y)
            _transform(y_line, y, y_twiddles, False, band)
            for index in range(y[_SIZE]):
                if kept[block * y[_SIZE] + index]:
                    _put(band, 0, LANES, _get(y_line, POINT * index, LANES))
                    band = at(band, POINT)


@exported
def to_planes(
    spectra: Floats,
    pitch: int,
    out: Floats,
    planes: int,
    weights: Floats,
    plane_weights: Floats,
    x: Integers,
    x_twiddles: Floats,
    y: Integers,
    y_twiddles: Floats,
    kept: Integers,
    blocks: int,
    scratch: Floats,
    add: int,
) -> None:
    """Transform back, without dividing by the count of pixels, and then weight. Write it to `out`, or add it."""
    tiles, line, y_lines, y_pitch = _working_space(scratch, x, y)
    rows, columns, size = y[_CELLS], x[_CELLS], x[_SIZE]
    for plane in range(planes):
        band = at(spectra, plane * pitch)
        for block in range(blocks):
            y_line = at(y_lines, block * y_pitch)
            for index in range(y[_SIZE]):
                if kept[block * y[_SIZE] + index]:
                    _put(y_line, POINT * index, LANES, _get(band, 0, LANES))
                    band = at(band, POINT)
                else:
                    _clear(y_line, index, index + 1)
            _transform(y_line, y, y_twiddles, True, band)
            _gather(y_line, y)
        for top in range(0, rows, POINT):
            for frequency in range(LANES * blocks, size - LANES * blocks + 1):
                _put(line, POINT * x[_PLACES + frequency], LANES, (splat(0), splat(0)))
            for block in range(blocks):
                source = at(y_lines, block * y_pitch + POINT * (_first_cell(y) + top))
                for tile in range(4):
                    place = at(source, POINT * LANES * (tile // 2) + LANES * (tile % 2))
                    transpose(at(tiles, TILE * tile), LANES, place, POINT)
                for lane in range(min(LANES, size // 2 + 1 - LANES * block)):
                    frequency = LANES * block + lane
                    one, other = _get(tiles, LANES * lane, TILE), _get(tiles, 2 * TILE + LANES * lane, TILE)
                    up = one[0], other[0]
                    if 0 < 2 * frequency < size:
                        up, down = (one[0] - other[1], one[1] + other[0]), (one[0] + other[1], other[0] - one[1])
                        _put(line, POINT * x[_PLACES + size - frequency], LANES, down)
                    _put(line, POINT * x[_PLACES + frequency], LANES, up)
            first = (plane * rows + top) * columns
            _transform(line, x, x_twiddles, True, at(out, first))
            _gather(line, x)
            for column in range(0, columns, LANES):
                for half in range(2):
                    source = at(line, POINT * (_first_cell(x) + column) + LANES * half)
                    transpose(at(tiles, TILE * half), LANES, source, POINT)
                for row in range(min(POINT, rows - top)):
                    start = first + row * columns
                    value = _times(load(tiles, LANES * row), weights, start, column, columns)
                    value = _times(value, plane_weights, (top + row) * columns, column, columns)
                    if add:
                        value += load_within(at(out, start), column, columns)
                    store_within(at(out, start), column, columns, value)
