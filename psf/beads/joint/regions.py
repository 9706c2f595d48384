"""Which parts of the bead stacks the fit reads, so that its time and memory are bounded whatever their size."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from psf.beads.bead import Bead
from psf.beads.finding.pieces import BeadStack
from psf.beads.joint.grid import Grid, half_the_memory
from psf.beads.surfaces import places_of
from restore.arrays import Array

MOST_VOXELS, MOST_VOXELS_IN_ONE = 12_000_000, 1_500_000  # round figures that bound time and memory
# With this many beads, whose summed image has this little noise, more beads no longer improve a restoration.
ENOUGH_BEADS, ENOUGH_NOISE = 80, 0.003
MOST_BEADS = 600  # however dim they are; it bounds the time
DEPTH_BINS, FIELD_BINS = 8, 4  # about two to each term in depth; and along each side of the field
ENOUGH_ALL_OVER = 12 * FIELD_BINS**2  # a dozen beads to each part of the field
BYTES_PER_VOXEL = 30  # about seven float32 arrays of a patch's size


@dataclass(frozen=True, eq=False)
class Cutout:
    stack: int
    low: Array
    high: Array
    """The last voxel, not the one after it."""
    beads: list[Bead]
    """The kept beads whose whole images it holds, and which no other region learns from."""

    @property
    def voxels(self) -> int:
        return int((self.high - self.low + 1).prod())


def choose_regions(
    stacks: Sequence[BeadStack], kept: Sequence[Bead], grid: Grid, *, all_over: bool = False
) -> list[Cutout]:
    """Regions are taken by how much they add, for their size, at the depths that have the fewest beads so far.

    With `all_over` they are smaller and more, and the parts of the field count as the depths do.
    """
    # A margin beside the beads' images shows the background, unless the rest of their cones falls on it.
    reach_um = grid.radii * grid.step_um if grid.cone else (grid.radii + 1) * grid.step_um * (1, 1.7, 1.7)
    room = min(MOST_VOXELS, half_the_memory(stacks) / BYTES_PER_VOXEL)
    largest = room / (2 * FIELD_BINS**2) if all_over else min(MOST_VOXELS_IN_ONE, room)
    offered: list[Cutout] = []
    for index, stack in enumerate(stacks):
        if own := [bead for bead in kept if bead.stack == index]:
            offered.extend(_split(own, stack, reach_um / stack.voxel_um, largest))
    edges = np.histogram_bin_edges([bead.depth_um for bead in kept], DEPTH_BINS)
    counts = np.array([np.histogram([bead.depth_um for bead in region.beads], edges)[0] for region in offered])
    if all_over:
        counts = np.hstack([counts, [_by_place(stacks, region.beads) for region in offered]])
    costs = np.array([region.voxels for region in offered], np.float64)
    chosen: list[Cutout] = []
    have = np.zeros(counts.shape[1])
    while np.isfinite(costs).any() and not _enough(chosen, ENOUGH_ALL_OVER if all_over else ENOUGH_BEADS):
        best = int(((np.log1p(have + counts) - np.log1p(have)).sum(1) / costs).argmax())
        chosen.append(offered[best])
        have += counts[best]
        costs[best] = np.inf
        costs[costs > room - sum(region.voxels for region in chosen)] = np.inf
    # The margins of regions that lie side by side overlap, and one box around them all may be the smaller.
    regions = []
    for index, stack in enumerate(stacks):
        if parts := [region for region in chosen if region.stack == index]:
            whole = _around([bead for part in parts for bead in part.beads], stack, reach_um / stack.voxel_um)
            regions += [whole] if whole.voxels < min(sum(part.voxels for part in parts), room / 2) else parts
    return regions


def _by_place(stacks: Sequence[BeadStack], beads: Sequence[Bead]) -> Array:
    rows, columns = places_of(stacks, beads).T
    return np.histogram2d(rows, columns, FIELD_BINS, [(0, 1), (0, 1)])[0].ravel()


def _enough(regions: Sequence[Cutout], fewest: int) -> bool:
    noises = np.array([max(bead.noise, 1e-3) for region in regions for bead in region.beads])
    clear = len(noises) >= fewest and (noises**-2).sum() >= ENOUGH_NOISE**-2
    return bool(clear or len(noises) >= MOST_BEADS)


def _split(beads: list[Bead], stack: BeadStack, reach: Array, largest: float) -> Iterator[Cutout]:
    """Halve a group of beads for as long as its box is too large, or holds more than their own boxes would."""
    whole = _around(beads, stack, reach)
    apart = sum(_around([bead], stack, reach).voxels for bead in beads)
    if len(beads) == 1 or whole.voxels <= min(apart, max(largest, 2 * apart / len(beads))):
        yield whole
        return
    places = np.array([bead.position for bead in beads]) / reach
    order = np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")
    for half in np.array_split(order, 2):
        yield from _split([beads[index] for index in half], stack, reach, largest)


def _around(beads: list[Bead], stack: BeadStack, reach: Array) -> Cutout:
    places = np.array([bead.position for bead in beads])
    low = np.maximum(np.floor(places.min(0) - reach), 0)
    high = np.minimum(np.ceil(places.max(0) + reach), np.array(stack.volume.shape) - 1)
    return Cutout(beads[0].stack, low.astype(int), high.astype(int), beads)
