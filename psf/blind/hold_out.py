"""Cross-validate PSFs: score each by how well its restoration of a crop predicts held-out voxels."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from psf.blind.crops import Crop, CropGrid
from psf.models.theoretical import TheoreticalPsf
from restore.arrays import Array
from restore.compute import threads
from restore.estimation.cross_validation import CrossValidation, z_score
from restore.objective.regularisation import Regularisation

logger = logging.getLogger(__name__)

# An unfinished solve favours the narrower PSF, and haze takes longer to settle.
_ITERATIONS = {"widefield": 40, "spinning-disk": 30, "light-sheet": 25}
_SCANNED_ITERATIONS = 20  # for confocal and two-photon, which have no haze
# Of the usual strength. The penalty blurs too, and so favours the narrower PSF as well.
_STRENGTH = 0.3
# In planes. A solve starts from the mean of a hidden voxel's neighbours, and the middle of a thicker slab has none.
_THICKEST = 4

Hidden = Literal["small blocks", "blocks", "slabs"]
# In axial and lateral widths, and the least in voxels.
_BLOCKS = {"small blocks": ((0.5, 1, 1), (1, 2, 2)), "blocks": ((1, 2, 2), (2, 4, 4))}


def hidden_voxels(grid: CropGrid, hidden: Hidden, turn: int) -> Array:
    return _slabs(grid, turn) if hidden == "slabs" else _blocks(grid, *_BLOCKS[hidden])


def _blocks(grid: CropGrid, widths: Sequence[float], least: Sequence[int]) -> Array:
    """One in seven, placed so that each keeps its six neighbours."""
    sizes = np.clip(np.rint(grid.widths * widths), least, (_THICKEST, np.inf, np.inf)).astype(int)
    z, y, x = (axis // size for axis, size in zip(np.ogrid[*map(slice, grid.shape)], sizes, strict=True))
    return np.asarray((2 * z + y + 3 * x) % 7 == 2)


def _slabs(grid: CropGrid, turn: int) -> Array:
    """One in three, of whole planes and about one axial width thick. None lies at a face. Each turn moves them on."""
    planes = np.arange(grid.shape[0])[:, None, None]
    thickness = min(max(round(grid.widths[0]), 2), _THICKEST, max(len(planes) // 4, 1))
    is_inside = (thickness <= planes) & (planes < len(planes) - thickness)
    return np.asarray(((planes + turn * (thickness + 1)) // thickness % 3 == 1) & is_inside)


class HoldOut:
    """What is hidden decides what it can tell.

    Small blocks show a focus that is too wide, and larger ones a sheet's thickness; but across either a narrow PSF
    bends to any shape. Across slabs only the right shape helps, and so does more width where the specimen is thick.
    """

    def __init__(
        self,
        crops: Sequence[Crop],
        index: int,
        grid: CropGrid,
        depth_of: Callable[[float], float],
        regularisation: Regularisation,
        hidden: Hidden,
        patience: int = 1,
    ) -> None:
        """`patience` multiplies the iterations."""
        crop, self._grid, self._hidden, self._patience = crops[index], grid, hidden, patience
        self._prior = replace(regularisation, weight=_STRENGTH * regularisation.weight)
        self._depth_um = depth_of(crop.region[0].start + (grid.bins[0] - 1) / 2)
        self._voxels = CrossValidation(crop.observation, hidden_voxels(grid, hidden, turn=index))
        self._squared_errors: dict[TheoreticalPsf, Array] = {}

    def errors(self, *psfs: TheoreticalPsf) -> list[float]:
        """Mean squared errors, against the noise's variance. PSFs that are new run side by side."""
        if not self._voxels.enough:
            return [0.0] * len(psfs)
        new = [psf for psf in psfs if psf not in self._squared_errors]
        self._squared_errors.update(zip(new, threads.run(self._run, new), strict=True))
        return [float(self._squared_errors[psf].mean(dtype=np.float64)) for psf in psfs]

    def z_score(self, psf: TheoreticalPsf, rival: TheoreticalPsf) -> float:
        """By how many standard errors `psf` predicts better."""
        if not self._voxels.enough:
            return 0.0
        self.errors(psf, rival)
        return z_score(self._squared_errors[psf], self._squared_errors[rival])

    def _run(self, psf: TheoreticalPsf) -> Array:
        planes, rows, columns = self._grid.shape
        # As for a stack half as wide, which cuts a cone short: its far haze is alike for all, and costs the most.
        place = (planes, rows // 2, columns // 2), self._grid.voxel_um.tolist(), self._depth_um
        # Shapes are all sampled in one way, or the difference between the ways would be taken for a flaw.
        kernels = psf.sampled(*place, in_rings=False) if self._hidden == "slabs" else psf.kernels(*place)
        iterations = self._patience * _ITERATIONS.get(psf.microscope.modality, _SCANNED_ITERATIONS)
        errors = self._voxels.squared_errors(kernels, None, self._prior, iterations)
        logger.debug("%s predicts hidden %s to %.4f, after %d iterations", psf, self._hidden, errors.mean(), iterations)
        return errors
