"""Tell beads that the optics have deformed from a specimen's blobs: the beads are all deformed in the same way."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from psf.beads.bead import Bead
from psf.beads.finding.gaps import fill_gaps
from psf.beads.finding.pieces import BeadStack
from restore.arrays import Array
from restore.operators.filters import resample

FEWEST, MOST = 3, 40  # beads: fewer make no two pairs, and more only take time


def deformed_alike(stacks: Sequence[BeadStack], kept: Sequence[Bead]) -> bool:
    """Say whether beads that are next to each other in depth differ by less than each does from a Gaussian."""
    if len(kept) < FEWEST or np.median([bead.noise - bead.misfit for bead in kept]) > 0:
        return False
    beads = sorted(sorted(kept, key=lambda bead: bead.noise)[:MOST], key=lambda bead: bead.depth_um)
    shares = []
    for pair in pairwise(beads):
        offsets_um = [np.linspace(-width, width, 9 if width else 1) for width in 1.2 * pair[0].fwhm_um]
        first, second = (_core(stacks[bead.stack], bead, offsets_um) for bead in pair)
        apart = ((first - second) ** 2).sum() - sum(bead.noise**2 for bead in pair)
        shares.append(apart / (sum(bead.misfit**2 for bead in pair) + 1e-12))
    # Unrelated departures from a Gaussian would give 1.
    return bool(np.median(shares) < 0.6)


def _core(stack: BeadStack, bead: Bead, offsets_um: list[Array]) -> Array:
    """Give the voxels around the bead's centre, with a mean of 0 and a norm of 1."""
    _, values, places = stack.read_for_resampling(bead.position, offsets_um)
    fill_gaps(values)
    core = resample(values - bead.background, places)
    core = (core - core.mean()).astype(float)
    return np.asarray(core / (np.linalg.norm(core) + 1e-300))
