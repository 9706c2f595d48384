"""Projections of a bead stack, for pictures."""

import numpy as np

from psf.beads.finding.pieces import BeadStack, blocks
from restore.arrays import Array

LONGEST_SIDE = 1024  # in pixels; a page shows no more


def projections(stack: BeadStack) -> tuple[Array, Array]:
    """Give the maxima along Z and along Y, shrunk by taking maxima too, so that no bead drops out of sight."""
    planes, rows, columns = stack.volume.shape
    factor = -(-max(rows, columns) // LONGEST_SIDE)
    top = np.full((-(-rows // factor), -(-columns // factor)), -np.inf, np.float32)
    side = np.full((planes, top.shape[1]), -np.inf, np.float32)
    for block in blocks(stack, np.zeros(3, int)):
        z, y, x = (first + np.arange(size) for first, size in zip(block.corner, block.values.shape, strict=True))
        np.maximum.at(top, np.ix_(y // factor, x // factor), block.values.max(0))
        np.maximum.at(side, np.ix_(z, x // factor), block.values.max(1))
    return top, side
