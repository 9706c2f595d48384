"""What is known of one candidate bead."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from psf.models.gaussian import fwhm_of
from restore.arrays import Array


class Reason(StrEnum):
    """Why a candidate is left out."""

    HOT_PIXEL = "hot pixel"
    SATURATED = "saturated"
    EDGE = "at the edge"
    TOUCHING = "touching another"
    NO_PEAK = "no peak"
    DIM = "too dim"
    POOR_FIT = "poor fit"
    WIDE = "too wide (clump)"
    NARROW = "too narrow"


@dataclass(frozen=True, eq=False)
class Bead:
    stack: int
    """Which of the bead stacks, from 0."""
    position: Array
    """The centre as Z, Y, X, in voxels of that stack."""
    depth_um: float
    """The depth that the widths stand for: the middle of the bead's light inside the stack."""
    reason: Reason | None
    covariance_um2: Array
    """(3, 3) as imaged, with the bead's own size in it; NaN where there is no fit, as is all that follows."""
    width_errors: Array
    """Relative standard errors, along Z, Y and X."""
    amplitude: float = math.nan
    background: float = math.nan
    misfit: float = math.nan
    """The norm of the residual beyond noise, as a share of the Gaussian's norm."""
    noise: float = math.nan
    """The norm of the noise, as such a share too."""
    fingerprint: int = 0
    """Of its plane and its core's voxels, so that a copy of a bead is known for one."""

    @property
    def kept(self) -> bool:
        return self.reason is None

    @property
    def fwhm_um(self) -> Array:
        return fwhm_of(self.covariance_um2)


def originals(beads: Sequence[Bead]) -> list[Bead]:
    """Leave out the copies that a repeated file or a tiled stack holds, whose repeated noise would pass for detail."""
    first: dict[int, Bead] = {}
    for bead in beads:
        first.setdefault(bead.fingerprint, bead)
    return list(first.values())


def count_reasons(beads: Sequence[Bead]) -> str:
    counts = Counter(bead.reason for bead in beads if bead.reason)
    return ", ".join(f"{count} {reason}" for reason, count in counts.most_common())


def tilt_degrees(covariances: Array) -> Array:
    """Give the angles, towards Y and towards X, between the Z axis and the line through the planes' centroids."""
    return np.asarray(np.degrees(np.arctan2(covariances[..., 0, 1:], covariances[..., 0, :1])))
