"""What a solver asks of each term of an objective.

A block is a run of the unknown's first axis. A direction on a block is handed to a term as its *response*: whatever
linear function of it the term's curvature needs, such as its blur. Responses add as directions do, so that of a step
is never computed afresh.

For a stack x is (Z, Y, X). Gradients, directions' values and `out` are shaped like x[block]. A response is the values
themselves, or else has one plane for each of the term's `footprint`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from restore.arrays import Array
from restore.compute.algebra import Diagonal
from restore.operators.operator import length_of


class Curvature(ABC):
    """The matrix A of a term's majorant f(x) + ∇f(x)ᵀd + ½ dᵀAd, for steps d on one block."""

    @abstractmethod
    def gram(self, responses: Sequence[Array]) -> Array:
        """Give DᵀAD, (M, M), for the M directions D with these responses."""

    @abstractmethod
    def add_product(self, out: Array, response: Array) -> None:
        """Add A d to `out`, for the direction d with this response."""

    @abstractmethod
    def add_diagonal_bound(self, out: Array) -> None:
        """Add to `out` the diagonal of a diagonal matrix that lies above A."""

    def scaling(self) -> Diagonal:
        """Give this term's share of the preconditioner: roughly A's diagonal. It affects speed, not the result."""
        return 0.0, None


class Term(ABC):
    """A sum over planes. The defaults suit a term in which each plane of the sum involves only that plane of x."""

    @property
    def is_half_quadratic(self) -> bool:
        """Tell whether its curvature is a potential's weights at x, which `bd3mg` as published does not damp."""
        return False

    def start(self, x: Array) -> None:  # noqa: B027  # most terms keep nothing
        """Compute whatever the term keeps up to date with x."""

    @abstractmethod
    def value(self, x: Array) -> float: ...

    @abstractmethod
    def majorize(self, x: Array, block: slice, gradient: Array) -> Curvature:
        """Add the term's gradient on `block` to `gradient`, and return its majorant's curvature there."""

    def response(self, values: Array, block: slice) -> Array:
        return values

    def moved(self, response: Array, block: slice) -> None:  # noqa: B027
        """Take note that x has made the step with this response."""

    def footprint(self, block: slice) -> slice:
        """Give the planes of the sum that may depend on the block. Blocks interact only where their footprints meet."""
        return block

    def masses(self, x: Array, block: slice) -> Array:
        """Give how strongly each plane of the footprint depends on the block, (planes,)."""
        return np.ones(length_of(self.footprint(block)))

    def gram_by_plane(self, curvature: Curvature, responses: Sequence[Array], block: slice) -> Array:
        """Give DᵀAD in parts, (planes of the footprint, M, M). Equal parts will do where no footprints meet."""
        return np.array([curvature.gram(responses) / length_of(block)] * length_of(block))
