"""The passes of a memory-gradient step that look at no neighbours. u, d and s are as in `descent`."""

from restore.loops.language import (
    LANES,
    BFloat16s,
    Doubles,
    Floats,
    exported,
    given,
    load_within,
    prefetch,
    splat,
    store_within,
    total,
)

# Short enough for float32 partial sums to keep six digits.
_RUN = 64 * LANES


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
def try_roots(image: Floats, u: Floats, s: BFloat16s, d: Floats, along_d: float, along_s: float, count: int) -> None:
    """Write the image that a step would lead to."""
    for index in range(0, count, LANES):
        new = load_within(u, index, count) + along_d * load_within(d, index, count)
        new += along_s * load_within(s, index, count)
        store_within(image, index, count, new * new)


@exported
def try_residual(
    sums: Doubles,
    tried: BFloat16s,
    last: BFloat16s,
    data: Floats,
    residual: Floats,
    weights: Floats,
    predicted: Floats,
    count: int,
) -> None:
    """Write how this prediction would change the residual. `sums` gains as in `fit_gram`."""
    for run in range(0, count, _RUN):
        dd = ds = ss = splat(0)
        for index in range(run, min(run + _RUN, count), LANES):
            new = load_within(predicted, index, count) - load_within(data, index, count)
            new -= load_within(residual, index, count)
            old, weight = load_within(last, index, count), load_within(weights, index, count)
            store_within(tried, index, count, new)
            dd, ds, ss = dd + weight * new * new, ds + weight * new * old, ss + weight * old * old
        for place, part in enumerate((dd, ds, ss)):
            sums[place] += total(part)


@exported
def blend_response(
    residual: Floats, tried: BFloat16s, last: BFloat16s, of_tried: float, of_last: float, count: int
) -> None:
    """Make `last` the blend, and add it."""
    for index in range(0, count, LANES):
        change = of_tried * load_within(tried, index, count) + of_last * load_within(last, index, count)
        store_within(residual, index, count, load_within(residual, index, count) + change)
        store_within(last, index, count, change)


@exported
def move_roots(
    sums: Doubles,
    out: Floats,
    afresh: int,
    u: Floats,
    s: BFloat16s,
    d: Floats,
    along_d: float,
    along_s: float,
    count: int,
) -> None:
    """Make s the step, and add it to u. Any `out` gets the change in u², or `afresh` u². `sums` gains ‖s‖² and ‖u‖²."""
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
            if given(out):
                store_within(out, index, count, new * new if afresh else (old + new) * stored)
            steps, roots = steps + stored * stored, roots + new * new
        sums[0] += total(steps)
        sums[1] += total(roots)


@exported
def move_residual(
    sums: Doubles, residual: Floats, last: BFloat16s, response: Floats, weights: Floats, data: Floats, count: int
) -> None:
    """Add the step's blur, and keep it. With `data`, `response` is the image's. `sums` gains its weighted energy."""
    for run in range(0, count, _RUN):
        energy = splat(0)
        for index in range(run, min(run + _RUN, count), LANES):
            change, old = load_within(response, index, count), load_within(residual, index, count)
            if given(data):
                change = change - load_within(data, index, count) - old
            store_within(residual, index, count, old + change)
            store_within(last, index, count, change)
            energy += load_within(weights, index, count) * change * change
        sums[0] += total(energy)


@exported
def image_energies(sums: Doubles, u: Floats, s: BFloat16s, rows: int, pitch: int, start: int, stop: int) -> None:
    """`sums` gains (us)² and u⁴, over the columns from `start` to `stop` of a plane."""
    for row in range(rows):
        changes = sizes = splat(0)
        for index in range(row * pitch + start, row * pitch + stop, LANES):
            value = load_within(u, index, row * pitch + stop)
            change, size = value * load_within(s, index, row * pitch + stop), value * value
            changes, sizes = changes + change * change, sizes + size * size
        sums[0] += total(changes)
        sums[1] += total(sizes)


@exported
def to_bfloat16(out: BFloat16s, values: Floats, start: int, stop: int) -> None:
    for index in range(start, stop, LANES):
        store_within(out, index, stop, load_within(values, index, stop))
