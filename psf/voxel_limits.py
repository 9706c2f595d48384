"""Voxel sizes that no stack can have. The limits are such that a usual size in the wrong unit lies beyond them."""

from collections.abc import Sequence

from restore.arrays import Array
from restore.errors import InputError
from restore.text import figure

CURE = "give the true one with --voxel-size Z,Y,X, in µm"
# In widths of the PSF. Usual steps are 0.1 to 3; overviews have pixels of 10, and two-photon planes may lie 50 apart.
_FINEST, _COARSEST = 0.01, (100, 30, 30)
# The Z step over the pixel, which is usually 1 to 10.
_FLATTEST, _TALLEST = 0.05, 300
# The pixels that resolve a bead, from a STED microscope's to a mesoscope's.
_BEAD_PIXELS_UM = 0.003, 20

Sizes = Sequence[float | None]


def require_suited(voxel_um: Sizes, widths_um: Array, planes: int) -> None:
    """Hold the voxel against a PSF's widths in Z, Y and X, as far as both are known."""
    for axis in range(planes == 1, 3):
        size, width = voxel_um[axis], float(widths_um[axis])
        if size and (size < _FINEST * width or size > _COARSEST[axis] * width):
            share = f"{size / width:.0f} times" if size > width else f"1/{width / size:.0f} of"
            apart = ", or restore planes that do lie so far apart one by one, with --axes TYX"
            raise InputError(
                f"the voxel size in {'ZYX'[axis]} is {figure(size, 6)} µm, which is {share} the PSF's width of "
                f"{figure(width)} µm; check the units of both, and {CURE}{apart * (axis == 0 and size > width)}"
            )


def require_proportionate(voxel_um: Sizes, planes: int) -> None:
    """Hold the voxel's sides against each other, where the PSF is an image that may share their fault."""
    z, *pixel = voxel_um
    if z and planes > 1 and any(side and not _FLATTEST <= z / side <= _TALLEST for side in pixel):
        raise InputError(
            f"the voxel size of {spelled(voxel_um)} µm cannot be right, since its sides differ too much; {CURE}"
        )


def require_resolving_beads(voxel_um: Sizes, planes: int) -> None:
    if any(side and not _BEAD_PIXELS_UM[0] < side < _BEAD_PIXELS_UM[1] for side in voxel_um[1:]):
        raise InputError(f"no microscope images beads at a voxel size of {spelled(voxel_um)} µm; {CURE}")
    require_proportionate(voxel_um, planes)


def spelled(voxel_um: Sizes) -> str:
    return ",".join(figure(size, 4) if size else "?" for size in voxel_um)
