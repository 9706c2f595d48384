"""How strongly the default objective regularises."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Regularisation:
    # λ, for intensities in units of the typical noise.
    weight: float
    # What a derivative along Z counts for, against one along Y or X.
    depth_scale: float = 1.0
    # The penalty's quadratic part. Without it the cheapest place for a spot's light is one voxel.
    stiffness: float = 0.05
