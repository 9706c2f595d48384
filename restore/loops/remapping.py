"""Resample lines conservatively; `restore.geometry.remapping` explains the method."""

from restore.loops.language import Doubles, Floats, Integers, at, exported, inlined

# The voxels on each side of a line, which repeat its ends. They allow a step of up to 24.
PAD = 32


@inlined
def _light_before(x: Floats, share: float, play: float) -> float:
    """Give the light in the first `share` of a voxel, by Everett's formula on the running sum.

    It is kept within the voxel's own, but for this much `play`.
    """
    rest = 1 - share
    a2, b2 = rest * (rest * rest - 1) / 6, share * (share * share - 1) / 6
    a4, b4 = a2 * (rest * rest - 4) * 0.05, b2 * (share * share - 4) * 0.05
    a6, b6 = a4 * (rest * rest - 9) * (1 / 42), b4 * (share * share - 9) * (1 / 42)
    d0, d1, d2, d3, d4, d5 = x[-2] - x[-3], x[-1] - x[-2], x[0] - x[-1], x[1] - x[0], x[2] - x[1], x[3] - x[2]
    e1, e2, e3, e4 = d0 - 2 * d1 + d2, d1 - 2 * d2 + d3, d2 - 2 * d3 + d4, d3 - 2 * d4 + d5
    light = share * x[0] + a2 * d2 + b2 * d3 + a4 * e2 + b4 * e3 + a6 * (e1 - 2 * e2 + e3) + b6 * (e2 - 2 * e3 + e4)
    return float(min(max(light, min(x[0], 0.0) - play), max(x[0], 0.0) + play))


@inlined
def _remap_line(out: Floats, stride: int, count: int, line: Floats, start: float, place: Doubles) -> None:
    """`start` is the first voxel's lower edge, where voxel i of the `line` spans from i to i + 1."""
    step, edge, last, play = place[0], max(start, place[5] + PAD), place[6] + PAD, place[7]
    cell = int(edge)
    taken = _light_before(at(line, cell), edge - cell, play)
    for index in range(count):
        edge, light = min(start + (index + 1) * step, last), -taken
        reached = _light_before(at(line, int(edge)), edge - int(edge), play)
        if int(edge) == cell and line[cell] > play:
            reached = max(reached, taken)
        while cell < int(edge):
            light += line[cell]
            cell += 1
        out[index * stride], taken = light + reached, reached


@exported
def remap(out: Floats, source: Floats, layout: Integers, place: Doubles, first: int, stop: int, line: Floats) -> None:
    """Fill the lines of `out`, which is zero, whose outer index runs from `first` to `stop`.

    `layout` has the lengths of a source's line, of a result's, and of the inner axis; and then the strides along the
    line, the outer and the inner axis, for the source and for `out`. `place` gives a voxel's middle in its source line,
    by its factors on the same three indices and a constant; then how far beyond the line that middle may lie; the two
    edges beyond which there is no light; and the limiter's play, which is 0 or infinite.
    """
    length, count, step, slack = layout[0], layout[1], place[0], place[4]
    for outer in range(first, stop):
        for inner in range(layout[2]):
            start = place[1] * outer + place[2] * inner + place[3] + 0.5
            low = int(min(max(1 - (start + slack) / step - 1e-9, 0), count))
            high = int(min(max(1 + (length + slack - start) / step - 1e-9, 0), count))
            if low < high:
                edge = start + (low - 0.5) * step
                values = at(source, outer * layout[4] + inner * layout[5])
                for index in range(int(edge) - 4, int(edge + (high - low) * step) + 5):
                    line[PAD + index] = values[min(max(index, 0), length - 1) * layout[3]]
                target = at(out, low * layout[6] + outer * layout[7] + inner * layout[8])
                _remap_line(target, layout[6], high - low, line, PAD + edge, place)
