"""The PSFs that might suit a stack better than its theory does. Cross-validation decides between them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from psf.blind.aberrations import fit_aberrations
from psf.blind.crops import choose_crops, crop_grid
from psf.models.theoretical import TheoreticalPsf
from psf.optics import THIN_SHEET
from restore.arrays import Region, Triple, Volume
from restore.objective.observation import Observation

# Of cells in a buffer, of mountants with glycerol, and of clearing agents.
_WATERY, _DENSER = 1.35, (1.46, 1.56)
# An index nearer to the immersion's changes too little to be seen.
_LEAST_MISMATCH = 0.03
# From one thickness of a light sheet to the next, and the most there can be, over the thinnest that is likely.
_SHEET_STEP, _THICKEST_SHEET = 1.3, 20


def with_aberrations(
    theory: TheoreticalPsf,
    volume: Volume,
    observed_in: Callable[[Region], Observation],
    voxel_um: Triple,
    depth_um: float,
) -> list[TheoreticalPsf]:
    """Give the pupils that sharpen the specimen most. `depth_um` is that of its first plane."""
    grid = crop_grid(theory.microscope, volume.shape, voxel_um)

    def depth_of(plane: float) -> float:
        return max(depth_um + plane * voxel_um[0], 0.0)

    # The matrices are small, and the work is shared out already.
    with threadpool_limits(1):
        crops = choose_crops(volume, grid, observed_in)
        return fit_aberrations(theory, crops, grid, depth_of, (depth_of(0), depth_of(volume.shape[0] - 1)))


def with_other_indices(theory: TheoreticalPsf) -> list[TheoreticalPsf]:
    """Give a watery sample below the immersion's index, and the nearest usual one above, unless it is known."""
    microscope = theory.microscope
    if microscope.is_mismatched:
        return []
    below = [_WATERY] * (microscope.immersion_index > _WATERY + _LEAST_MISMATCH)
    above = [index for index in (_WATERY, *_DENSER) if index > microscope.immersion_index + _LEAST_MISMATCH]
    return [replace(theory, microscope=replace(microscope, sample_index=index)) for index in below + above[:1]]


def with_other_sheets(theory: TheoreticalPsf, steps: Sequence[float]) -> list[TheoreticalPsf]:
    """Give the light sheets that are thicker by so many steps."""
    microscope = theory.microscope
    if not microscope.sheet_thickness_um:
        return []
    thinnest_um = THIN_SHEET * microscope.scale_um[1]
    others_um = (float(f"{microscope.sheet_thickness_um * _SHEET_STEP**step:.3g}") for step in steps)
    likely_um = [each for each in others_um if 1 <= each / thinnest_um <= _THICKEST_SHEET]
    return [replace(theory, microscope=replace(microscope, sheet_thickness_um=each)) for each in likely_um]
