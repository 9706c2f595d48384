"""Which of an RGB picture's three colours hold an image."""

import itertools

import numpy as np

from restore.stacks.stack import Stack


def channels_in_use(stack: Stack) -> list[int]:
    """Give all channels, except in an export that paints one channel in one colour: green, say, or grey or magenta."""
    if not stack.info.rgb:
        return list(range(stack.info.channels))
    return [first + color for first in range(0, stack.info.channels, 3) for color in _colors_in_use(stack, first)]


def _colors_in_use(stack: Stack, first: int) -> list[int]:
    rows, columns = range(stack.info.shape[1]), range(stack.info.shape[2])
    lit: set[int] = set()
    unlike: set[tuple[int, int]] = set()
    distinct: list[int] = []
    for numbers in np.moveaxis(stack.table[:, :, first : first + 3], 2, -1).reshape(-1, 3).tolist():
        colors = stack.planes.read(numbers, rows, columns)
        lit.update(color for color in range(3) if colors[color].any())
        unlike.update((a, b) for a, b in itertools.combinations(range(3), 2) if (colors[a] != colors[b]).any())
        distinct = [b for b in sorted(lit) if all((a, b) in unlike for a in range(b))]
        if len(distinct) > 1:
            break
    return distinct if len(distinct) == 1 else [0, 1, 2]
