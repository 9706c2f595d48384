"""The geometry that every way of computing the blur shares."""

from restore.arrays import Array, Shape
from restore.operators.operator import Operator


class DepthVariantBlur(Operator):
    """Observed plane z is plane z of the specimen convolved with the kernel of that depth.

    The specimen reaches `margins` past the stack on every side, at most the kernels' radii, and is dark beyond.
    Observed voxel p sees specimen voxels from p + `shifts` on.
    """

    def __init__(self, kernels: Array, shape: Shape, margins: Shape) -> None:
        self.output_shape = shape
        self.input_shape = tuple(length + 2 * margin for length, margin in zip(shape, margins, strict=True))
        self.kernel_shape = kernels.shape[1:]
        self.shifts = tuple(margin - size // 2 for margin, size in zip(margins, self.kernel_shape, strict=True))
        if max(self.shifts) > 0 or len(kernels) not in (1, shape[0]) or not all(n % 2 for n in self.kernel_shape):
            raise ValueError(f"kernels of shape {kernels.shape} do not suit a stack of {shape} with margins {margins}")

    def footprint(self, block: slice) -> slice:
        start = block.start - self.shifts[0] - self.kernel_shape[0] + 1
        return slice(max(start, 0), min(block.stop - self.shifts[0], self.output_shape[0]))

    def plane_shift(self, block: slice, outputs: slice) -> int:
        """Give the Z shift between arrays that start at `block` and at `outputs`."""
        return int(outputs.start + self.shifts[0] - block.start)
