"""How a PSF changes over the field of view, in µm, and where in that field a stack lies."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from psf.sampling import VoxelSize, check_kernel_size, require_voxel, sample_positions
from restore.arrays import Array, Shape
from restore.checks.findings import Finding
from restore.errors import InputError
from restore.operators.filters import middle_part, resample
from restore.operators.variation import Variation

logger = logging.getLogger(__name__)

# Binning and rounded voxel sizes change an extent by less than this share.
SAME_EXTENT = 0.02
# A stack may reach this share of the field past it: the outermost beads lie about as far inside.
_SLIGHTLY_BEYOND = 0.05

# Where a stack's corner lies in the beads' field, as Y and X in µm; None if that was not said.
Offset = tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Field:
    """A point's image is the PSF of its depth, plus each departure times its share at the point's place."""

    extent_um: Array
    """Of the bead stacks, in Y and X."""
    voxel_um: Array
    mean: Array
    """(Z, Y, X): the image that the departures were measured from, as far as they reach. It sums to 1."""
    departures: Array
    """(term, Z, Y, X). Each sums to 0."""
    shares: Array
    """(term, row, column), at even steps from one edge of the field to the other."""

    @property
    def change(self) -> float:
        """Give the root-mean-square distance of a place's image from the mean, as a share of the mean's norm."""
        flat, shares = (part.reshape(len(part), -1) for part in (self.departures, self.shares))
        return float(np.sqrt(np.mean((flat @ flat.T @ shares * shares).sum(axis=0)) / np.vdot(self.mean, self.mean)))

    def sampled(self, kernels: Array, shape: Shape, voxel_um: VoxelSize, offset_um: Offset) -> Variation | None:
        """Give None for a stack whose place is not known, since a wrong place is worse than the mean."""
        voxel = _voxel(shape, voxel_um)
        corner_um = self._corner_um(voxel[1:] * shape[1:], offset_um)
        if corner_um is None:
            return None
        if offset_um is None:
            extent = _in_um(self.extent_um)
            logger.info(f"the PSF varies over the field, and the stack is taken to show the beads' {extent}")
        positions = sample_positions(self.mean.shape, voxel / self.voxel_um, flat=shape[0] == 1)
        check_kernel_size(1 + len(self.departures), [len(places) for places in positions])
        mean, *departures = (resample(image, positions) for image in (self.mean, *self.departures))
        axes = zip(self.extent_um, self.shares.shape[1:], corner_um, voxel[1:], strict=True)
        rows, columns = ((np.linspace(0, extent, count) - corner) / size - 0.5 for extent, count, corner, size in axes)
        mean, signed, shares = balanced(mean, np.array(departures), self.shares)
        # A halo or a cone reaches further than the departures do.
        light = float(middle_part(kernels[len(kernels) // 2], np.array(mean.shape) // 2).sum(dtype=np.float64))
        return Variation(light * mean, light * signed, shares, rows, columns)

    def doubts(self, shape: Shape, voxel_um: VoxelSize, offset_um: Offset) -> Iterator[Finding]:
        extent_um = _voxel(shape, voxel_um)[1:] * shape[1:]
        corner_um = self._corner_um(extent_um, offset_um)
        if corner_um is None:
            yield Finding(
                "field",
                f"the PSF varies over the beads' field of {_in_um(self.extent_um)}, but the stack spans "
                f"{_in_um(extent_um)}, so the mean PSF is used everywhere; for a crop give its corner as "
                "--field-offset Y,X, and restore a mosaic's fields before stitching",
            )
            return
        beyond_um = np.maximum(-corner_um, corner_um + extent_um - self.extent_um)
        if (beyond_um > _SLIGHTLY_BEYOND * self.extent_um).any():
            yield Finding(
                "field",
                f"the stack reaches {beyond_um.max():.3g} µm past the beads' field of {_in_um(self.extent_um)}, where "
                "the PSF is held as it is at the edge; check --field-offset, or image beads over the whole field",
            )

    def _corner_um(self, extent_um: Array, offset_um: Offset) -> Array | None:
        if offset_um is None:
            same = np.allclose(extent_um, self.extent_um, rtol=SAME_EXTENT, atol=0)
            return (self.extent_um - extent_um) / 2 if same else None
        corner_um = np.array(offset_um, float)
        if corner_um.shape != (2,) or not ((corner_um < self.extent_um) & (corner_um + extent_um > 0)).all():
            raise InputError(
                f"--field-offset {','.join(f'{length:g}' for length in corner_um.flat)} does not put the stack in the "
                f"beads' field of {_in_um(self.extent_um)}; give its corner as Y,X in µm, not in pixels"
            )
        return corner_um


def balanced(mean: Array, departures: Array, shares: Array) -> tuple[Array, Array, Array]:
    """Rescale the three, shaped as in `Field`, such that each place's image keeps its shape and sums to 1."""
    light = float(mean.sum(dtype=np.float64))
    extra = departures.sum(axis=(1, 2, 3), dtype=np.float64) / light
    departures = (departures - extra[:, None, None, None] * mean) / light
    # No real PSF loses this much of its light, and a sum near 0 would blow the shares up.
    sums = np.maximum(1 + np.tensordot(extra, shares, 1), 0.2)
    return (mean / light).astype(np.float32), departures.astype(np.float32), (shares / sums).astype(np.float32)


def _voxel(shape: Shape, voxel_um: VoxelSize) -> Array:
    return np.array(require_voxel(voxel_um, shape[0], "a PSF that varies over the field"))


def _in_um(extent_um: Array) -> str:
    return " × ".join(f"{length:.4g}" for length in extent_um) + " µm"
