"""What all kinds of PSF need on their way to a stack's grid: its voxel, its planes' depths, and the size limit."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from psf.voxel_limits import spelled
from restore.arrays import Array, Triple
from restore.errors import InputError
from restore.settings import require_within
from restore.stacks.limits import KERNEL_VOXELS

logger = logging.getLogger(__name__)

_SAME_STEP = 0.002  # voxel sizes that differ by a smaller share were only rounded, and are not worth resampling
_DEEPEST_UM = 1e5  # more than any focus drive travels

VoxelSize = Sequence[float | None] | None  # Z, Y, X in µm, as far as they are known


def require_voxel(voxel_um: VoxelSize, planes: int, purpose: str) -> Triple:
    """Give the voxel size in µm as Z, Y, X. A single plane needs no Z step."""
    z, y, x = (None, None, None) if voxel_um is None else voxel_um
    if z is None and planes == 1:
        z = 1.0
    if z is None or y is None or x is None:
        lacking = "Z step" if y is not None and x is not None else "voxel size"
        film = ", or --axes TYX if its planes are time points" * (lacking == "Z step")
        raise InputError(f"the stack has no {lacking}, which {purpose} needs; give --voxel-size Z,Y,X in µm{film}")
    if not all(1e-6 <= size <= 1e6 for size in (z, y, x)):
        raise InputError(f"a voxel of {spelled((z, y, x))} µm cannot be right; give --voxel-size Z,Y,X in µm")
    return float(z), float(y), float(x)


def check_kernel_size(count: int, sizes: Sequence[float] | Array) -> None:
    if not count * math.prod(float(size) for size in sizes) <= KERNEL_VOXELS.most:
        shape = "×".join(f"{size:.0f}" for size in sizes)
        raise InputError(
            f"the PSF needs {count} kernel(s) of {shape} voxels, over the limit of {KERNEL_VOXELS.most:,} in all; "
            "check that the PSF's widths and the voxel size are both in µm"
        )


def sample_positions(sizes: Sequence[int], steps: Array, *, flat: bool) -> list[Array]:
    """Find where centred voxels, `steps` times as large as an image's own, lie in it. `flat` keeps one plane."""
    middle = np.array(sizes) // 2
    steps = np.where(np.abs(steps - 1) < _SAME_STEP, 1, steps)
    radii = np.floor(middle / steps + 0.01) * (middle > 0) * (not flat, 1, 1)
    check_kernel_size(1, 2 * radii + 1)
    return [at + step * np.arange(-radius, radius + 1) for at, step, radius in zip(middle, steps, radii, strict=True)]


def plane_depths(planes: int, step_um: float, depth_offset_um: float) -> Array:
    require_within("--depth-offset", depth_offset_um, -_DEEPEST_UM, _DEEPEST_UM, "µm")
    return depth_offset_um + step_um * np.arange(planes)


def warn_beyond_beads(depths_um: Array, bead_range_um: tuple[float, float] | None, *, constant: bool) -> None:
    """Far is a quarter of the beads' range; beads at one depth, as on a coverslip, are trusted for 10 µm."""
    if bead_range_um is None:
        return
    first, last = bead_range_um
    if max(first - depths_um[0], depths_um[-1] - last) > (10.0 if constant else max(0.25 * (last - first), 2.0)):
        logger.warning(
            f"the stack spans depths {depths_um[0]:.1f} to {depths_um[-1]:.1f} µm, far beyond the beads ({first:.1f} "
            f"to {last:.1f} µm), so the PSF of the nearest beads is used there and may be wrong; image beads at those "
            "depths, or give the stack's depth with --depth-offset"
        )


def interpolate(depths_um: Array, knots_um: Array, values: Array) -> Array:
    """Interpolate `values` (knot, ...) to (depth, ...), linearly between the knots, and hold them beyond."""
    position = np.interp(depths_um, knots_um, np.arange(len(knots_um)))
    below = position.astype(int)
    above = np.minimum(below + 1, len(knots_um) - 1)
    share = (position - below).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(values[below] + share * (values[above] - values[below]))


def normalised(kernels: Array) -> Array:
    sums = kernels.sum(axis=(-3, -2, -1), keepdims=True, dtype=np.float64)
    return np.asarray(kernels * (1 / sums).astype(kernels.dtype), np.float32)
