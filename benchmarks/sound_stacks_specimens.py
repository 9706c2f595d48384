"""Specimens that look like faults of a recording. Each is a function of places Z, Y and X, in voxels of the stack."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from restore.arrays import Array, Shape


@dataclass(frozen=True)
class Grid:
    """The places reach beyond the stack, may be finer than its voxels, and broadcast against each other."""

    z: Array
    y: Array
    x: Array
    stack: Shape
    rng: Generator

    @property
    def shape(self) -> tuple[int, ...]:
        return self.z.size, self.y.size, self.x.size

    def mottle(self, grain: float = 3.0) -> Array:
        """Make patches that are the same at all depths, with darkness between them."""
        steps = [abs(float(np.diff(axis.ravel())[0])) for axis in (self.y, self.x)]
        field = ndimage.gaussian_filter(self.rng.normal(size=self.shape[1:]), np.divide(grain, steps))
        return np.asarray(np.maximum(field / field.std(), 0))

    def slab(self) -> Array:
        """Mark a range of depths that ends inside the stack, or else passes through it."""
        half = self.stack[0] * self.rng.choice([0.2, 0.3, 2.0])
        return np.asarray(np.abs(self.z - (self.stack[0] - 1) / 2) <= max(half, 1))

    def balls(self, count: int, radius: float, depths: tuple[float, float] = (0, 1)) -> Array:
        found = np.zeros(self.shape)
        for z, y, x in self.rng.uniform((depths[0], 0.1, 0.1), (depths[1], 0.9, 0.9), (count, 3)) * self.stack:
            inside = (2 * (self.z - z + 0.5)) ** 2 + (self.y - y) ** 2 + (self.x - x) ** 2 < radius**2
            found[inside] = self.rng.uniform(0.5, 1)
        return found

    def across(self) -> Array:
        """Pick the rows or the columns."""
        return self.y if self.rng.random() < 0.5 else self.x


def layer(grid: Grid) -> Array:
    middle = round(grid.rng.uniform(0.3, 0.6) * (grid.stack[0] - 1))
    return np.asarray(grid.mottle() * (np.abs(grid.z - middle) < grid.rng.choice([0.5, 1.5, 2.5])))


def layers_with_a_gap(grid: Grid) -> Array:
    # A single plane lies in a layer.
    away = np.abs(grid.z - max(grid.stack[0] // 2, 1))
    gap, thickness = grid.rng.choice([0.5, 0.5, 1.5]), grid.rng.choice([1, 3, 30])
    return np.asarray(grid.mottle() * ((away > gap) & (away < gap + thickness)))


def cells_under_a_layer(grid: Grid) -> Array:
    end = grid.rng.uniform(0.35, 0.5) * grid.stack[0]
    return np.asarray(grid.mottle() * (grid.z < end) + grid.rng.uniform(0.03, 0.15) * grid.balls(3, 4, (0.65, 0.95)))


def lines(grid: Grid) -> Array:
    places, width = grid.across(), grid.rng.choice([0.5, 0.8])
    return np.asarray(sum(np.abs(places - at) < width for at in grid.rng.integers(0, grid.stack[1], 8)) * grid.slab())


def grating(grid: Grid) -> Array:
    period = grid.rng.choice([2, 3, 4, 5.5, 8, 12])
    return np.asarray((grid.rng.choice([0, 0.5]) + ((grid.across() + 0.5) % period < period / 2)) * grid.slab())


def slanting_lines(grid: Grid) -> Array:
    angle = grid.rng.uniform(0, np.pi)
    return np.asarray(((grid.y * np.cos(angle) + grid.x * np.sin(angle)) % grid.rng.uniform(4, 12) < 1.5) * grid.slab())


def channel_walls(grid: Grid) -> Array:
    dye = 1 + grid.rng.choice([0, 1]) * grid.mottle(6)
    return np.asarray(
        dye * ((grid.across() + 6.5) % grid.rng.integers(12, 24) >= grid.rng.integers(1, 5)) * grid.slab()
    )


def micropattern(grid: Grid) -> Array:
    """Make bright rectangles on a dark ground, or dark ones on a bright ground."""
    period = grid.rng.integers(18, 30)
    inside = ((grid.y - 4.5) % period < 0.6 * period) & ((grid.x - 6.5) % period < 0.65 * period)
    return np.asarray((inside ^ (grid.rng.random() < 0.5)) * grid.slab())


def even_dye(grid: Grid) -> Array:
    """Fill the field with dye, in which cells may be dark."""
    return np.asarray(grid.balls(grid.rng.choice([0, 4]), 7) == 0)


def cut_tissue(grid: Grid) -> Array:
    """End a tissue at a straight cut, and at one depth."""
    side = grid.across() + grid.rng.choice([0, 0, 1]) * grid.z < grid.rng.uniform(0.4, 0.7) * grid.stack[1]
    return np.asarray((0.5 + grid.mottle()) * side * (grid.z < 0.6 * grid.stack[0]))


def bright_and_dim(grid: Grid) -> Array:
    """Set cells beside others that are a thousand times as bright."""
    return np.asarray(grid.balls(2, 5) + 1e-3 * grid.balls(8, 4))


def points(grid: Grid) -> Array:
    found = np.zeros(grid.shape)
    inside = [
        np.flatnonzero(np.abs(axis.ravel() - (n - 1) / 2) < n / 2)
        for axis, n in zip((grid.z, grid.y, grid.x), grid.stack, strict=True)
    ]
    found[tuple(grid.rng.choice(axis, 20) for axis in inside)] = grid.rng.lognormal(0, 0.5, 20)
    return found


def cells(grid: Grid) -> Array:
    return grid.balls(7, 7) * (0.6 + grid.mottle(1.5))


SPECIMENS: tuple[Callable[[Grid], Array], ...] = (
    layer,
    layers_with_a_gap,
    cells_under_a_layer,
    lines,
    grating,
    slanting_lines,
    channel_walls,
    micropattern,
    even_dye,
    cut_tissue,
    bright_and_dim,
    points,
    cells,
)
