"""Passes that carry steps and gradients between an image and its square root."""

from restore.loops.language import LANES, Floats, exported, larger, load_within, root, splat, store_within


@exported
def change_of_square(out: Floats, roots: Floats, steps: Floats, whole: float, start: int, stop: int) -> None:
    """Write (2u + whole · d) · d, which is the change of u² for whole = 1, and its linear part for 0."""
    for index in range(start, stop, LANES):
        step = load_within(steps, index, stop)
        store_within(out, index, stop, (2.0 * load_within(roots, index, stop) + whole * step) * step)


@exported
def add_sparsity(
    gradient: Floats,
    curvature: Floats,
    roots: Floats,
    local_weights: Floats,
    weight: float,
    delta: float,
    in_squares: int,
    start: int,
    stop: int,
) -> None:
    """Add the gradient of Σ weights · √(u² + δ²), and write its half-quadratic curvature.

    With `in_squares`, the gradient so far is one in u²: it is taken over to u, and adds its bend to the curvature.
    """
    for index in range(start, stop, LANES):
        value, slope = load_within(roots, index, stop), load_within(gradient, index, stop)
        bend = weight * load_within(local_weights, index, stop) / root(delta * delta + value * value)
        if in_squares:
            bend += 2.0 * slope
            store_within(gradient, index, stop, bend * value)
        else:
            store_within(gradient, index, stop, slope + bend * value)
        store_within(curvature, index, stop, larger(bend, splat(0)))
