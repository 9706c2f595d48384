"""The Z part of a blur whose planes are already Fourier transforms: a sum over planes at each frequency."""

from restore.loops.language import (
    LANES,
    REGISTERS,
    Floats,
    Integers,
    Vector,
    at,
    exported,
    inlined,
    load,
    prefetch,
    splat,
    store,
)

# Sixteen frequencies of one plane: the real parts, then the imaginary ones.
BAND = 2 * LANES
# The planes that are summed at once, in registers. A line of planes has this many zeros at each end.
GROUP = 8 if REGISTERS >= 32 else 6
# In bands. Each plane's lie far from the next one's, too many streams for the processor to foresee.
_AHEAD = 2
_TAPS_AHEAD = 128


@exported
def mix_planes(
    out: Floats,
    out_planes: int,
    source: Floats,
    source_planes: int,
    bands: int,
    taps: Floats,
    spans: Integers,
    shares: Floats,
    bases: int,
    owners: Integers,
    planes: int,
    shift: int,
    adjoint: int,
    add: int,
    scratch: Floats,
    first_band: int,
    stop_band: int,
) -> None:
    """Observed plane p is Σ_basis shares[p, basis] Σ_k tap[basis, k] · x[owners[p + k + shift]]; or the adjoint.

    `out` and `source` are (plane, band), and may be one array. `spans` is (band, basis): the first k, the stop of k,
    and the place of the first in `taps`. `owners` names the cell of x for each of the specimen's `planes`.
    """
    line_planes, summed_planes = (source_planes, planes) if adjoint else (planes, out_planes)
    line = at(scratch, BAND * GROUP)
    sums = at(line, BAND * (line_planes + GROUP))
    for index in range(0, BAND * (line_planes + 2 * GROUP), LANES):
        store(scratch, index, splat(0))
    for band in range(first_band, stop_band):
        for index in range(0, BAND * (summed_planes + GROUP), LANES):
            store(sums, index, splat(0))
        # The next band of each plane is fetched a little at a time, among the sums.
        ahead, fetched = at(source, BAND * (band + _AHEAD)), 0
        if not adjoint:
            for plane in range(planes):
                _copy(at(line, BAND * plane), at(source, BAND * (owners[plane] * bands + band)), 1, 1)
        for basis in range(bases):
            span = 3 * (band * bases + basis)
            first, last = spans[span], spans[span + 1]
            if first == last:
                continue
            spectrum = at(taps, BAND * (spans[span + 2] - first))
            for index in range(BAND * first, BAND * last, LANES):
                prefetch(spectrum, index + _TAPS_AHEAD * BAND)
            if adjoint:
                # To conjugate the taps is to conjugate both the source and the result.
                for plane in range(source_planes):
                    share = shares[plane * bases + basis]
                    _copy(at(line, BAND * plane), at(source, BAND * (plane * bands + band)), share, -share)
                for plane in range(0, planes, GROUP):
                    fetched = _fetch(ahead, bands, fetched, min(fetched + GROUP // 2, source_planes))
                    origin = plane - shift
                    start, stop = max(first, origin - source_planes + 1), min(last, origin + GROUP)
                    if start < stop:
                        group = _filtered(spectrum, at(line, BAND * origin), -BAND, start, stop)
                        for member in range(GROUP):
                            _add(at(sums, BAND * (plane + member)), group[member], 1, -1)
            else:
                for plane in range(0, out_planes, GROUP):
                    fetched = _fetch(ahead, bands, fetched, min(fetched + GROUP // 2, source_planes))
                    origin = plane + shift
                    start, stop = max(first, 1 - GROUP - origin), min(last, planes - origin)
                    group = _filtered(spectrum, at(line, BAND * origin), BAND, start, stop)
                    for member in range(GROUP):
                        share = shares[min(plane + member, out_planes - 1) * bases + basis]
                        _add(at(sums, BAND * (plane + member)), group[member], share, share)
        _fetch(ahead, bands, fetched, source_planes)
        if add:
            _fetch(at(out, BAND * (band + _AHEAD)), bands, 0, out_planes)
        for plane in range(summed_planes):
            owner = owners[plane] if adjoint else plane
            target, part = at(out, BAND * (owner * bands + band)), at(sums, BAND * plane)
            if add or (adjoint and plane > 0 and owners[plane - 1] == owner):
                _add(target, (load(part, 0), load(part, LANES)), 1, 1)
            else:
                _copy(target, part, 1, 1)


@inlined
def _fetch(band: Floats, bands: int, start: int, stop: int) -> int:
    for plane in range(start, stop):
        prefetch(band, BAND * plane * bands)
        if LANES == 16:  # a band is then two cache lines
            prefetch(band, BAND * plane * bands + LANES)
    return stop


@inlined
def _copy(target: Floats, source: Floats, real: float, imaginary: float) -> None:
    store(target, 0, real * load(source, 0))
    store(target, LANES, imaginary * load(source, LANES))


@inlined
def _add(target: Floats, band: tuple[Vector, Vector], real: float, imaginary: float) -> None:
    store(target, 0, load(target, 0) + real * band[0])
    store(target, LANES, load(target, LANES) + imaginary * band[1])


@inlined
def _plus_product(total: tuple[Vector, Vector], tap: Floats, line: Floats, plane: int) -> tuple[Vector, Vector]:
    real, imaginary, band = load(tap, 0), load(tap, LANES), at(line, BAND * plane)
    return (
        total[0] + real * load(band, 0) - imaginary * load(band, LANES),
        total[1] + real * load(band, LANES) + imaginary * load(band, 0),
    )


@inlined
def _filtered(spectrum: Floats, line: Floats, step: int, start: int, stop: int) -> tuple[tuple[Vector, Vector], ...]:
    """Give eight planes' sums. The compiler drops those past `GROUP`, which nothing reads."""
    a = b = c = d = e = f = g = h = splat(0), splat(0)
    for k in range(start, stop):
        tap, first = at(spectrum, BAND * k), at(line, step * k)
        a, b = _plus_product(a, tap, first, 0), _plus_product(b, tap, first, 1)
        c, d = _plus_product(c, tap, first, 2), _plus_product(d, tap, first, 3)
        e, f = _plus_product(e, tap, first, 4), _plus_product(f, tap, first, 5)
        g, h = _plus_product(g, tap, first, 6), _plus_product(h, tap, first, 7)
    return a, b, c, d, e, f, g, h
