"""One bead as a copy of the PSF, scaled and moved between voxels."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from psf.beads.bead import Bead
from psf.beads.joint.grid import Grid
from psf.beads.pieces import BeadStack
from restore.arrays import Array

# A windowed sinc of this many lobes moves a well-sampled focus with an error under 0.2% of its peak.
LOBES = 5
# The light that tells a bead's place and brightness lies this near it.
CORE_IN_SIGMAS = 3.5

_DISTANCES = np.linspace(-LOBES, LOBES, 512 * LOBES + 1)
_SINC = np.sinc(_DISTANCES) * np.sinc(_DISTANCES / LOBES)
_SINC[np.abs(_SINC) < 1e-9] = 0
_SLOPE = np.gradient(_SINC, _DISTANCES)

Box = tuple[slice, ...]


class Source:
    """Its position is in the voxels of a patch, which lies at `corner` in the stack and has this `shape`."""

    def __init__(self, bead: Bead, stack: BeadStack, corner: Array, shape: Array, grid: Grid, *, owned: bool) -> None:
        self.bead, self.grid, self.shape = bead, grid, shape
        self.owned = owned
        """No other patch learns from it."""
        self.teaches = owned and bead.kept
        """The PSF is fitted to it. The other sources are there only to account for their light."""
        self.flux = 0.0
        self.depth_um = stack.depth_offset_um + float(bead.position[0]) * stack.voxel_um[0]
        self.terms = grid.shares(self.depth_um) @ grid.terms
        self.steps_per_voxel = stack.voxel_um / grid.step_um
        self.sigma = grid.sigma / self.steps_per_voxel
        self.found_at = bead.position - corner
        self.core = self._box(self.found_at, np.minimum(CORE_IN_SIGMAS * self.sigma + 1, self._reach))
        self.move_to(self.found_at)

    def move_to(self, position: Array) -> None:
        self.position = position
        self.window = self._box(position, self._reach)
        self._matrices = self._interpolation(self.window, position, _SINC)

    def own(self, images: Array) -> Array:
        return self.grid.at_depth(images, self.depth_um)

    def place(self, image: Array) -> Array:
        """An image on the grid, as this source shows it in its window."""
        z, y, x = self._matrices
        return _along(image, (z * np.float32(self.flux), y, x))

    def gather(self, window: Array) -> Array:
        """The adjoint of `place`."""
        z, y, x = self._matrices
        return _along(window, (z.T * np.float32(self.flux), y.T, x.T))

    def information(self, weights: Array) -> Array:
        """How much the window, so weighted, tells of each point of the grid."""
        # Interpolation loses some of the finest detail, which no PSF has: each voxel counts in full.
        z, y, x = (matrix**2 / np.maximum((matrix**2).sum(1, keepdims=True), 0.5) for matrix in self._matrices)
        return _along(weights, (z.T * np.float32(self.flux**2), y.T, x.T))

    def in_core(self, image: Array, position: Array) -> Array:
        return _along(image, self._interpolation(self.core, position, _SINC))

    def match(self, image: Array, observed: Array, weights: Array, *, steps: int = 1) -> tuple[float, Array]:
        """The flux and position at which the image best fits the observed core, by Gauss-Newton steps."""
        flux, position = self.flux, self.position
        for _ in range(steps):
            z, y, x = self._interpolation(self.core, position, _SINC)
            slopes = self._interpolation(self.core, position, _SLOPE)
            columns = [(z, y, x), (slopes[0], y, x), (z, slopes[1], x), (z, y, slopes[2])]
            design = np.stack([_along(image, matrices).ravel() for matrices in columns]).astype(float)
            weighted = design * weights.ravel()
            normal = weighted @ design.T
            normal += np.diag(1e-3 * np.diag(normal) * (0, 1, 1, 1) + 1e-9 * normal[0, 0] + 1e-30)
            flux, *pull = np.linalg.solve(normal, weighted @ observed.ravel())
            if not flux > 0:
                return 0.0, position
            step = np.clip(-np.array(pull) / flux / self.steps_per_voxel, -self.sigma / 2, self.sigma / 2)
            position = np.clip(position + step, self.found_at - 2 * self.sigma, self.found_at + 2 * self.sigma)
        return float(flux), position

    def best_copy(self, image: Array, observed: Array, weights: Array) -> Array:
        """The window that another image gives where it fits the observed one best. The source stays as it is."""
        trial = copy(self)
        trial.core = tuple(
            slice(max(core.start, window.start), min(core.stop, window.stop))
            for core, window in zip(self.core, self.window, strict=True)
        )
        core = tuple(slice(c.start - w.start, c.stop - w.start) for c, w in zip(trial.core, self.window, strict=True))
        flux, position = trial.match(image, observed[core], weights[core], steps=2)
        return flux * _along(image, self._interpolation(self.window, position, _SINC))

    @property
    def _reach(self) -> Array:
        return np.asarray((self.grid.radii + 0.5) / self.steps_per_voxel)

    def _box(self, position: Array, reach: Array) -> Box:
        low, high = (np.clip(np.ceil(end), 0, self.shape).astype(int) for end in (position - reach, position + reach))
        return tuple(map(slice, low, high))

    def _interpolation(self, box: Box, position: Array, table: Array) -> list[Array]:
        matrices = []
        for span, centre, scale, offsets in zip(box, position, self.steps_per_voxel, self.grid.offsets, strict=True):
            distances = (np.arange(span.start, span.stop)[:, None] - centre) * scale - offsets.ravel()
            index = np.clip(np.rint((distances + LOBES) * 256), 0, len(table) - 1).astype(int)
            matrices.append((table[index] * (np.abs(distances) < LOBES)).astype(np.float32))
        return matrices


def _along(image: Array, matrices: Sequence[Array]) -> Array:
    z, y, x = matrices
    planes = (z @ image.reshape(len(image), image.shape[1] * image.shape[2])).reshape(len(z), *image.shape[1:])
    rows = y @ planes
    return np.asarray(rows.reshape(len(z) * len(y), image.shape[2]) @ x.T).reshape(len(z), len(y), len(x))
