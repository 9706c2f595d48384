"""List the PSFs that might suit a stack better than the theoretical one. Cross-validation decides between them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from psf.blind.aberrations import fit_aberrations
from psf.blind.crops import choose_crops, crop_grid
from psf.blind.detail import has_detail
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


class CandidatePsfs:
    def __init__(
        self, theory: TheoreticalPsf, volume: Volume, observed_in: Callable[[Region], Observation], voxel_um: Triple
    ) -> None:
        self._grid = crop_grid(theory.microscope, volume.shape, voxel_um)
        self._crops = choose_crops(volume, self._grid, observed_in)
        self._planes, self._step_um = volume.shape[0], voxel_um[0]
        # A smooth specimen is as well explained by a thick sheet as by its own thickness.
        sheet_um = theory.microscope.sheet_thickness_um
        self._is_detailed = sheet_um and self._crops and has_detail(self._crops[0].observation, self._grid, sheet_um)

    def with_other_sheets(self, theory: TheoreticalPsf, steps: Sequence[float]) -> list[TheoreticalPsf]:
        """Give the light sheets that are thicker by so many steps."""
        microscope, now_um = theory.microscope, theory.microscope.sheet_thickness_um
        if not now_um:
            return []
        thinnest_um = THIN_SHEET * microscope.scale_um[1]
        most_um = _THICKEST_SHEET * thinnest_um if self._is_detailed else now_um
        others_um = (float(f"{now_um * _SHEET_STEP**step:.3g}") for step in steps)
        likely_um = [each for each in others_um if thinnest_um <= each <= most_um]
        return [replace(theory, microscope=replace(microscope, sheet_thickness_um=each)) for each in likely_um]

    def with_aberrations(self, theory: TheoreticalPsf, depth_um: float) -> list[TheoreticalPsf]:
        """Give the pupils that sharpen the specimen most. `depth_um` is that of its first plane."""

        def depth_of(plane: float) -> float:
            return max(depth_um + plane * self._step_um, 0.0)

        # The matrices are small, and the work is shared out already.
        with threadpool_limits(1):
            return fit_aberrations(theory, self._crops, self._grid, depth_of, (depth_of(0), depth_of(self._planes - 1)))


def with_other_indices(theory: TheoreticalPsf) -> list[TheoreticalPsf]:
    """Give a watery sample below the immersion's index, and the nearest usual one above, unless it is known."""
    microscope = theory.microscope
    if microscope.is_mismatched:
        return []
    below = [_WATERY] * (microscope.immersion_index > _WATERY + _LEAST_MISMATCH)
    above = [index for index in (_WATERY, *_DENSER) if index > microscope.immersion_index + _LEAST_MISMATCH]
    return [replace(theory, microscope=replace(microscope, sample_index=index)) for index in below + above[:1]]
