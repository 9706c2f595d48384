"""What a solver asks of each term of an objective.

A block is a run of the unknown's first axis. A direction on a block is handed to a term as its *response*: whatever
linear function of it the term's curvature needs, such as its blur. Responses add as directions do, so that of a step
is never computed afresh.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from restore.arrays import Array
from restore.compute.algebra import Diagonal


class Curvature(ABC):
    """The matrix A of a term's majorant f(x) + ∇f(x)ᵀd + ½ dᵀAd, for steps d on one block."""

    @abstractmethod
    def gram(self, responses: Sequence[Array]) -> Array:
        """DᵀAD for the directions D with these responses."""

    @abstractmethod
    def add_product(self, out: Array, response: Array) -> None:
        """Add A d."""

    @abstractmethod
    def add_diagonal_bound(self, out: Array) -> None:
        """Add a diagonal matrix that lies above A."""

    def scaling(self) -> Diagonal:
        """This term's share of the preconditioner: roughly A's diagonal. It affects speed, not the result."""
        return 0.0, None


class Term(ABC):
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
        """x has taken the step with this response."""
