"""What a data term asks of a linear map. A block is a run of the first axis: for a stack, a slab of planes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from restore.arrays import Array
from restore.compute import algebra, buffers, threads

Result = TypeVar("Result")


class Operator(ABC):
    input_shape: tuple[int, ...]
    output_shape: tuple[int, ...]

    def footprint(self, block: slice) -> slice:
        """Give the outputs that depend on this block of the input."""
        return slice(0, self.output_shape[0])

    def cell_areas(self) -> Array | float:
        """Give how many pixels each value of an input plane stands for."""
        return 1.0

    @abstractmethod
    def apply(self, values: Array, block: slice, outputs: slice) -> Array:
        """Give these `outputs` of the map, for an input that is `values` on `block` and zero elsewhere."""

    @abstractmethod
    def add_adjoint(self, out: Array, values: Array, block: slice, outputs: slice, weights: Array | None) -> None:
        """Add to `out`, which covers `block`, the adjoint of `weights · values`, which cover `outputs`."""

    def forward(self, x: Array) -> Array:
        return self.apply(x, slice(0, self.input_shape[0]), slice(0, self.output_shape[0]))

    def adjoint(self, values: Array, weights: Array | None = None) -> Array:
        out = algebra.zeros(self.input_shape, values.dtype)
        self.add_adjoint(out, values, slice(0, self.input_shape[0]), slice(0, self.output_shape[0]), weights)
        return out

    def empty_input(self) -> Array:
        return buffers.empty(self.input_shape)

    def streamed(self, source: Callable[[slice, Array], None], sink: Callable[[slice, Array], Result]) -> list[Result]:
        """Run `forward` for a caller that need hold neither input nor output, and give what its `sink` returns.

        `source` writes some planes of the input, and `sink` is shown some of the output. Each meets every plane once,
        on any thread, and `source` has finished before `sink` begins.
        """
        values = self.empty_input()
        threads.run(lambda slab: source(slab, values[slab]), algebra.slabs_of(values))
        output = self.forward(values)
        return threads.run(lambda slab: sink(slab, output[slab]), algebra.slabs_of(output))


def widened(block: slice, planes: int, length: int) -> slice:
    return slice(max(block.start - planes, 0), min(block.stop + planes, length))


def length_of(block: slice) -> int:
    return int(block.stop - block.start)


def check_shape(array: Array | None, block: slice, shape: tuple[int, ...]) -> None:
    """Compiled loops trust their arguments, so a wrong shape must stop here."""
    if array is not None and array.shape != (length_of(block), *shape[1:]):
        raise ValueError(f"an array of shape {array.shape} does not cover {block} of {shape}")
