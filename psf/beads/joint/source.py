"""One bead as a copy of the PSF, scaled and moved between voxels."""

from collections.abc import Sequence

import numpy as np

from psf.beads.bead import Bead
from psf.beads.finding.pieces import BeadStack
from psf.beads.joint.grid import Grid
from restore.arrays import Array

# A windowed sinc of this many lobes moves a well-sampled focus with an error under 0.2% of its peak.
LOBES = 5
# The light that tells a bead's place and brightness lies this near it.
CORE_IN_SIGMAS = 3.5

_SAMPLES_PER_LOBE = 256  # the sinc is looked up in a table, which places a bead to 1/512 of a step
_DISTANCES = np.linspace(-LOBES, LOBES, 2 * LOBES * _SAMPLES_PER_LOBE + 1)
_SINC = np.round(np.sinc(_DISTANCES) * np.sinc(_DISTANCES / LOBES), 7)
_SINC_AND_SLOPE = np.array([_SINC, np.pad(np.gradient(_SINC, _DISTANCES)[1:-1], 1)], np.float32)

Box = tuple[slice, ...]


class Source:
    """Its position is in the voxels of a patch, which lies at `corner` in the stack and has this `shape`."""

    def __init__(self, bead: Bead, stack: BeadStack, corner: Array, shape: Array, grid: Grid, *, owned: bool) -> None:
        self.bead = bead
        self.owned = owned
        """No other patch learns from it."""
        self.is_used = owned and bead.kept
        """The PSF is fitted to it. The other sources are there only to account for their light."""
        self.flux = 0.0
        self.depth_um = stack.depth_um(bead.position)
        self._place = (bead.position[1:] + 0.5) / stack.volume.shape[1:]
        self.use_grid(grid)
        self.steps_per_voxel = stack.voxel_um / grid.step_um
        self.sigma = grid.sigma / self.steps_per_voxel
        self.found_at = bead.position - corner
        reach = (grid.radii + 0.5) / self.steps_per_voxel
        self.window = _box(self.found_at, reach + 1, shape)
        self.core = _box(self.found_at, np.minimum(CORE_IN_SIGMAS * self.sigma + 1, reach), shape)
        pairs = zip(self.core, self.window, strict=True)
        self.core_in_window = tuple(slice(core.start - whole.start, core.stop - whole.start) for core, whole in pairs)
        self.move_to(self.found_at)

    def use_grid(self, grid: Grid) -> None:
        """A later grid may differ from the first in its terms alone."""
        shares = grid.shares(self.depth_um, self._place)
        self.grid, self.terms, self._field_shares = grid, shares @ grid.terms, shares[len(grid.knots_um) :]

    def move_to(self, position: Array) -> None:
        self.position = position
        self._matrices = [pair[0] for pair in self._interpolation(self.window, position)]

    def own(self, images: Array) -> Array:
        image, departures = self.grid.at_depth(images, self.depth_um), images[len(self.grid.knots_um) :]
        return np.asarray(image + np.tensordot(self._field_shares, departures, 1)) if len(departures) else image

    def place(self, image: Array) -> Array:
        """Give an image on the grid as this source shows it in its window."""
        z, y, x = self._matrices
        return _along(image, (z * np.float32(self.flux), y, x))

    def gather(self, window: Array) -> Array:
        """Apply the adjoint of `place`."""
        z, y, x = self._matrices
        return _along(window, (z.T * np.float32(self.flux), y.T, x.T))

    def information(self, weights: Array) -> Array:
        """Say how much the window, so weighted, tells of each point of the grid."""
        # Interpolation loses some of the finest detail, which no PSF has: each voxel counts in full.
        z, y, x = (matrix**2 / np.maximum((matrix**2).sum(1, keepdims=True), 0.5) for matrix in self._matrices)
        return _along(weights, (z.T * np.float32(self.flux**2), y.T, x.T))

    def in_core(self, image: Array) -> Array:
        """Give the core as a flux of 1 shows it."""
        return _along(image, [pair[0] for pair in self._interpolation(self.core, self.position)])

    def misfit(self, images: Array, residual: Array) -> float:
        """Give the residual in its core, as a share of its own image there."""
        own = self.flux * np.linalg.norm(self.in_core(self.own(images)))
        return float(np.linalg.norm(residual[self.core]) / (own + 1e-30))

    def match(self, image: Array, observed: Array, weights: Array) -> Array:
        """Take a Gauss-Newton step in flux and position towards the observed core, and return the core expected."""
        pairs = self._interpolation(self.core, self.position)
        planes, rows, columns = observed.shape
        products = _along(image, [pair.reshape(-1, pair.shape[2]) for pair in pairs])
        products = products.reshape(2, planes, 2, rows, 2, columns)
        # The image, and its slopes along Z, Y and X.
        design = products[(0, 1, 0, 0), :, (0, 0, 1, 0), :, (0, 0, 0, 1)].reshape(4, -1)
        weighted = design * weights.ravel()
        normal = (weighted @ design.T).astype(float)
        normal += np.diag(1e-3 * np.diag(normal) * (0, 1, 1, 1) + 1e-6 * normal[0, 0] + 1e-30)
        amounts = np.linalg.solve(normal, weighted @ observed.ravel())
        self.flux = max(float(amounts[0]), 0.0)
        if not self.flux:
            return np.zeros_like(observed)
        step = np.clip(-amounts[1:] / self.flux / self.steps_per_voxel, -self.sigma / 2, self.sigma / 2)
        self.move_to(np.clip(self.position + step, self.found_at - 2 * self.sigma, self.found_at + 2 * self.sigma))
        return np.asarray(amounts.astype(np.float32) @ design).reshape(observed.shape)

    def _interpolation(self, box: Box, position: Array) -> list[Array]:
        """For each axis, give as (2, voxel, grid point) the weights, and their slopes."""
        pairs = []
        for span, centre, scale, offsets in zip(box, position, self.steps_per_voxel, self.grid.offsets, strict=True):
            voxels = np.rint(((np.arange(span.start, span.stop) - centre) * scale + LOBES) * _SAMPLES_PER_LOBE)
            index = voxels.astype(int)[:, None] - _SAMPLES_PER_LOBE * offsets.ravel().astype(int)
            pairs.append(_SINC_AND_SLOPE.take(index, axis=1, mode="clip"))
        return pairs


def _box(position: Array, reach: Array, shape: Array) -> Box:
    low, high = (np.clip(np.ceil(end), 0, shape).astype(int) for end in (position - reach, position + reach))
    return tuple(map(slice, low, high))


def _along(image: Array, matrices: Sequence[Array]) -> Array:
    """Do as `filters.along_axes` without its search for bands, which matrices this small do not repay."""
    z, y, x = matrices
    planes = (z @ image.reshape(len(image), image.shape[1] * image.shape[2])).reshape(len(z), *image.shape[1:])
    rows = y @ planes
    return np.asarray(rows.reshape(len(z) * len(y), image.shape[2]) @ x.T).reshape(len(z), len(y), len(x))
