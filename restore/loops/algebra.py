"""Passes over whole arrays. Operands come as tables of addresses, so one loop serves any number of them."""

from restore.loops.language import (
    LANES,
    Doubles,
    Floats,
    Integers,
    exported,
    floats_at_address,
    given,
    larger,
    load_within,
    smaller,
    splat,
    store_within,
    total,
)

# Short enough to stay in the first-level cache, and for float32 partial sums to keep six digits.
_RUN = 64 * LANES


@exported
def combine(out: Floats, addresses: Integers, factors: Floats, terms: int, start: int, stop: int) -> None:
    for index in range(start, stop, LANES):
        value = splat(0)
        for term in range(terms):
            value += factors[term] * load_within(floats_at_address(addresses[term]), index, stop)
        store_within(out, index, stop, value)


@exported
def dots(out: Doubles, addresses: Integers, pairs: int, weights: Floats, start: int, stop: int) -> None:
    for run in range(start, stop, _RUN):
        end = min(run + _RUN, stop)
        for pair in range(pairs):
            left, right = floats_at_address(addresses[2 * pair]), floats_at_address(addresses[2 * pair + 1])
            sums = splat(0)
            for index in range(run, end, LANES):
                value = load_within(left, index, end)
                if given(weights):
                    value *= load_within(weights, index, end)
                sums += value * load_within(right, index, end)
            out[pair] += total(sums)


@exported
def divide_by_sum(
    out: Floats,
    values: Floats,
    constant: float,
    addresses: Integers,
    factors: Floats,
    terms: int,
    start: int,
    stop: int,
) -> None:
    for index in range(start, stop, LANES):
        divisor = splat(constant)
        for term in range(terms):
            divisor += factors[term] * load_within(floats_at_address(addresses[term]), index, stop)
        store_within(out, index, stop, load_within(values, index, stop) / divisor)


@exported
def add_excess(
    out: Floats, values: Floats, low: float, high: float, factor: float, weights: Floats, start: int, stop: int
) -> None:
    for index in range(start, stop, LANES):
        value = load_within(values, index, stop)
        excess = factor * (value - smaller(larger(value, splat(low)), splat(high)))
        if given(weights):
            excess *= load_within(weights, index, stop)
        store_within(out, index, stop, load_within(out, index, stop) + excess)
