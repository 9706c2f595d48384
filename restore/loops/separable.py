"""A blur whose kernel, at each depth, is a short sum of products of three one-dimensional filters.

Observed voxel p is Σ_k taps[k] · x[p + k + shift]. `taps[term]` holds the Z, Y and X filters end to end, and
`spans[term]` the start and stop of each one's non-zero part. `terms[plane]` is the start and stop of a plane's terms.
A call covers a strip of rows through all planes, so that what it reads twice is still in cache and no two threads
write to the same voxel. `geometry` is laid out by `SeparableBlur`.
"""

from restore.loops.language import (
    LANES,
    Floats,
    Integers,
    Vector,
    at,
    exported,
    given,
    inlined,
    load,
    load_within,
    prefetch,
    splat,
    store,
    store_within,
)

# Places in `geometry`: three shapes and the shift, each as Z, Y, X, and then two numbers.
_X, _STACK, _KERNEL, _SHIFT, _PITCH, _MOST_TERMS = 0, 3, 6, 9, 12, 13
_AT_ONCE = 64
Four = tuple[Vector, Vector, Vector, Vector]


@inlined
def _triple(geometry: Integers, place: int) -> tuple[int, int, int]:
    return geometry[place], geometry[place + 1], geometry[place + 2]


@inlined
def _plus(sums: Four, tap: Vector, row: Floats) -> Four:
    a, b, c, d = sums
    a, b = a + tap * load(row, 0), b + tap * load(row, LANES)
    return a, b, c + tap * load(row, 2 * LANES), d + tap * load(row, 3 * LANES)


@inlined
def _put(out: Floats, sums: Four, add: bool) -> None:
    a, b, c, d = _plus(sums, splat(1), out) if add else sums
    store(out, 0, a)
    store(out, LANES, b)
    store(out, 2 * LANES, c)
    store(out, 3 * LANES, d)


@inlined
def _filter(
    out: Floats,
    count: int,
    source: Floats,
    stride: int,
    taps: Floats,
    tap_stride: int,
    start: int,
    stop: int,
    add: bool,
) -> None:
    """Write or add Σ_k taps[k · tap_stride] · source[i + k · stride] to out[i], 64 floats at once to hide latency."""
    whole = count - count % _AT_ONCE
    for index in range(0, whole, _AT_ONCE):
        low = high = splat(0), splat(0), splat(0), splat(0)
        for k in range(start, stop):
            tap, row = splat(taps[k * tap_stride]), at(source, index + k * stride)
            low, high = _plus(low, tap, row), _plus(high, tap, at(row, 4 * LANES))
        _put(at(out, index), low, add)
        if _AT_ONCE > 4 * LANES:  # or else the compiler drops what nothing reads
            _put(at(out, index + 4 * LANES), high, add)
    for index in range(whole, count, LANES):
        a = load_within(out, index, count) if add else splat(0)
        for k in range(start, stop):
            a += taps[k * tap_stride] * load_within(at(source, k * stride), index, count)
        store_within(out, index, count, a)


@inlined
def _clear(out: Floats, count: int) -> None:
    for index in range(count):
        out[index] = 0


@inlined
def _prefetch_row(volume: Floats, row: int, columns: int) -> None:
    """A strip is too short a run of memory for the processor to see the next plane coming."""
    for index in range(0, columns, LANES):
        prefetch(volume, row * columns + index)


@exported
def forward(
    out: Floats,
    x: Floats,
    taps: Floats,
    spans: Integers,
    terms: Integers,
    geometry: Integers,
    scratch: Floats,
    first_row: int,
    stop_row: int,
) -> None:
    (x_planes, x_rows, x_columns), (planes, rows, columns) = _triple(geometry, _X), _triple(geometry, _STACK)
    (depth, height, width), (shift_z, shift_y, shift_x) = _triple(geometry, _KERNEL), _triple(geometry, _SHIFT)
    pitch, most_terms = geometry[_PITCH], geometry[_MOST_TERMS]
    strip_rows = stop_row - first_row + height - 1
    line, strips = scratch, at(scratch, pitch)
    # What is never written below stays zero: the darkness around x.
    _clear(strips, most_terms * strip_rows * pitch)
    for plane in range(planes):
        first_term, stop_term = terms[2 * plane], terms[2 * plane + 1]
        x_plane = plane + shift_z
        for strip_row in range(strip_rows):
            x_row = first_row + strip_row + shift_y
            _prefetch_row(x, (x_plane + spans[6 * first_term + 1]) * x_rows + x_row, x_columns)
            for term in range(first_term, stop_term):
                strip = at(strips, (term - first_term) * strip_rows * pitch)
                span, term_taps = 6 * term, at(taps, term * (depth + height + width))
                if 0 <= x_row < x_rows:
                    source = at(x, (x_plane * x_rows + x_row) * x_columns)
                    start, stop = max(spans[span], -x_plane), min(spans[span + 1], x_planes - x_plane)
                    target = at(strip, strip_row * pitch - shift_x)
                    _filter(target, x_columns, source, x_rows * x_columns, term_taps, 1, start, stop, False)
                row = strip_row - (height - 1)
                if row >= 0:
                    if term == first_term:
                        _prefetch_row(out, (plane + 1) * rows + first_row + row, columns)
                    source, y_taps = at(strip, row * pitch), at(term_taps, depth)
                    _filter(line, pitch, source, pitch, y_taps, 1, spans[span + 2], spans[span + 3], False)
                    target, x_taps = at(out, (plane * rows + first_row + row) * columns), at(y_taps, height)
                    _filter(target, columns, line, 1, x_taps, 1, spans[span + 4], spans[span + 5], term > first_term)


@exported
def add_adjoint(
    x: Floats,
    values: Floats,
    weights: Floats,
    taps: Floats,
    spans: Integers,
    terms: Integers,
    geometry: Integers,
    scratch: Floats,
    first_row: int,
    stop_row: int,
) -> None:
    (x_planes, x_rows, x_columns), (planes, rows, columns) = _triple(geometry, _X), _triple(geometry, _STACK)
    (depth, height, width), (shift_z, shift_y, shift_x) = _triple(geometry, _KERNEL), _triple(geometry, _SHIFT)
    pitch, most_terms = geometry[_PITCH], geometry[_MOST_TERMS]
    length = depth + height + width
    strip_rows = stop_row - first_row + height - 1
    lines = at(scratch, 3 * pitch)
    weighted, strips = at(scratch, pitch), at(lines, most_terms * pitch)
    _clear(scratch, (3 + most_terms * (strip_rows + 1)) * pitch)
    for plane in range(planes):
        first_term, stop_term = terms[2 * plane], terms[2 * plane + 1]
        x_plane = plane + shift_z
        nearest, furthest = depth, 0
        for term in range(first_term, stop_term):
            nearest, furthest = min(nearest, spans[6 * term]), max(furthest, spans[6 * term + 1])
        for strip_row in range(strip_rows):
            x_row = first_row + strip_row - (height - 1)
            row = x_row - shift_y
            if 0 <= row < rows:
                start = (plane * rows + row) * columns
                for index in range(0, columns, LANES):
                    prefetch(values, start + rows * columns + index)
                    value = load_within(at(values, start), index, columns)
                    if given(weights):
                        prefetch(weights, start + rows * columns + index)
                        value *= load_within(at(weights, start), index, columns)
                    store(weighted, index, value)
            for term in range(first_term, stop_term):
                target = at(strips, ((term - first_term) * strip_rows + strip_row) * pitch)
                span, y_taps = 6 * term, at(taps, term * length + depth)
                if 0 <= row < rows:
                    source, x_taps = at(weighted, -shift_x), at(y_taps, height)
                    _filter(target, pitch, source, -1, x_taps, 1, spans[span + 4], spans[span + 5], False)
                if x_row >= first_row:
                    line = at(lines, (term - first_term) * pitch)
                    _filter(line, pitch, target, -pitch, y_taps, 1, spans[span + 2], spans[span + 3], False)
            if x_row >= first_row:
                _prefetch_row(x, (x_plane + furthest) * x_rows + x_row, x_columns)
                for k in range(max(nearest, -x_plane), min(furthest, x_planes - x_plane)):
                    target = at(x, ((x_plane + k) * x_rows + x_row) * x_columns)
                    z_taps = at(taps, first_term * length + k)
                    _filter(target, x_columns, lines, pitch, z_taps, length, 0, stop_term - first_term, True)
