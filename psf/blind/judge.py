"""Judge PSFs by how well their restorations of a crop predict blocks that were hidden from them."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from psf.blind.crops import Crop, Grid
from psf.theoretical import TheoreticalPsf
from restore.arrays import Array
from restore.compute import threads
from restore.objective.prior import Prior
from restore.tuning.hidden_voxels import HiddenVoxels, lead_of

logger = logging.getLogger(__name__)

# An unfinished solve favours the narrower PSF, and haze takes longer to settle.
_ITERATIONS = {"widefield": 40, "spinning-disk": 30, "light-sheet": 25}
_SCANNED_ITERATIONS = 20
# Of the usual strength. The penalty blurs too, and so favours the narrower PSF as well.
_STRENGTH = 0.3


class Judge:
    """A row can be told from its neighbours with any PSF. A block as large as the focus needs the PSF's shape."""

    def __init__(
        self,
        crop: Crop,
        grid: Grid,
        depth_of: Callable[[float], float],
        prior: Prior,
        scale: int = 1,
        patience: int = 1,
    ) -> None:
        """A block's sides are `scale` times one axial and two lateral widths. `patience` multiplies the iterations."""
        self._grid, self._patience = grid, patience
        self._prior = replace(prior, strength=_STRENGTH * prior.strength)
        self._depth_um = depth_of(crop.region[0].start + (grid.bins[0] - 1) / 2)
        sizes = scale * np.maximum(np.rint(grid.widths * (1, 2, 2)), (2, 4, 4)).astype(int)
        z, y, x = (axis // size for axis, size in zip(np.ogrid[*map(slice, grid.shape)], sizes, strict=True))
        # One block in seven, placed so that each keeps its six neighbours.
        self._voxels = HiddenVoxels(crop.observation, (2 * z + y + 3 * x) % 7 == 2)
        self._squared_errors: dict[TheoreticalPsf, Array] = {}

    def errors(self, *psfs: TheoreticalPsf) -> list[float]:
        """Mean squared errors, against the noise's variance. PSFs that are new run side by side."""
        if not self._voxels.enough:
            return [0.0] * len(psfs)
        new = [psf for psf in psfs if psf not in self._squared_errors]
        self._squared_errors.update(zip(new, threads.run(self._run, new), strict=True))
        return [float(self._squared_errors[psf].mean(dtype=np.float64)) for psf in psfs]

    def lead(self, psf: TheoreticalPsf, rival: TheoreticalPsf) -> float:
        """By how many standard errors `psf` predicts better."""
        if not self._voxels.enough:
            return 0.0
        errors = self.errors(psf, rival)
        lead = lead_of(self._squared_errors[psf], self._squared_errors[rival])
        logger.debug("%s predicts hidden blocks to %.4f, for %.4f: a lead of %.1f standard errors", psf, *errors, lead)
        return lead

    def _run(self, psf: TheoreticalPsf) -> Array:
        planes, rows, columns = self._grid.shape
        # As for a stack half as wide, which cuts a cone short: its far haze is alike for all, and costs the most.
        kernels = psf.kernels((planes, rows // 2, columns // 2), self._grid.voxel_um.tolist(), self._depth_um)
        iterations = self._patience * _ITERATIONS.get(psf.microscope.modality, _SCANNED_ITERATIONS)
        return self._voxels.squared_errors(kernels, None, self._prior, iterations)
