"""How strongly the default objective regularises."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Regularisation:
    # λ, for intensities in units of the typical noise.
    weight: float
    # What a derivative along Z counts for, against one along Y or X.
    depth_scale: float = 1.0
    # In a skewed stack, the whole rows and columns by which the optical axis moves from one plane to the next.
    lean: tuple[int, int] = (0, 0)
