"""What a microscope makes of points and beads, on the grid of a stack."""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from restore.arrays import Array, Shape, Triple
from restore.errors import InputError
from restore.settings import require_within
from restore.simulation.fine_psf import FinePsf
from restore.simulation.microscope import Microscope
from restore.simulation.pupil import PlaneWaves
from restore.stacks.limits import KERNEL_VOXELS

# PSFs are computed at depths between which the wavefront changes by this much, and are blended in between.
_WAVES_BETWEEN_KNOTS = 0.02
# A few minutes of one core.
_MOST_PRODUCTS = 2e11


class Diffraction:
    """A microscope over a stack whose first plane lies `first_depth_um` below the coverslip.

    A PSF belongs to the depth of its source, and is centred on the bright part of its axis; with aberrations that
    is near its peak, but not on it. It ends at `radii` voxels from there, and sums to 1. Sources above the coverslip
    have the PSF of depth 0.
    """

    def __init__(
        self,
        microscope: Microscope,
        shape: Shape,
        voxel_um: Triple,
        first_depth_um: float = 0.0,
        radii: Shape | None = None,
    ) -> None:
        require_within("--depth-offset", first_depth_um, 0, 10_000, "µm")
        self.microscope, self.shape, self.voxel_um, self.first_depth_um = microscope, shape, voxel_um, first_depth_um
        pupil = PlaneWaves(microscope, 64)
        if radii is None:
            reach_um = _reach_um(microscope, max(pupil.error_um(self.depth_um(plane)) for plane in (0, shape[0] - 1)))
            z, y, x = (math.ceil(reach / side) for reach, side in zip(reach_um, voxel_um, strict=True))
            radii = z, y, x
            # Voxels that dwarf the PSF need not be filled with fine samples.
            extent_um = np.minimum(np.add(radii, 1) * voxel_um, 1.5 * reach_um)
        else:
            extent_um = np.add(radii, 1) * voxel_um
        self.radii = radii
        self._fine = FinePsf(microscope, extent_um[0], max(extent_um[1:]))
        self._knots_per_um = pupil.error_per_depth / (_WAVES_BETWEEN_KNOTS * min(microscope.wavelengths_um))
        if microscope.sample_index == microscope.immersion_index:
            self._knots_per_um = 0
        self._knot = cache(self._compute_knot)
        self._require_feasible()

    def depth_um(self, plane: float) -> float:
        return self.first_depth_um + plane * self.voxel_um[0]

    def psf(self, depth_um: float) -> Array:
        """Give (KZ, KY, KX): the image of a point that lies on a voxel, this far below the coverslip."""
        return np.asarray(sum(share * self._knot(knot)[1] for knot, share in self._shares(depth_um)), np.float32)

    def kernels(self) -> Array:
        """Give (Z, KZ, KY, KX).

        Slice dz of plane z's kernel is from the PSF of plane z − dz, so it need not sum to 1.
        """
        planes, reach = self.shape[0], self.radii[0]
        kernels = np.empty((planes, *(2 * radius + 1 for radius in self.radii)), np.float32)
        for source in range(-reach, planes + reach):
            seen_from = np.arange(max(source - reach, 0), min(source + reach + 1, planes))
            slices = seen_from - source + reach
            kernels[seen_from, slices] = self.psf(self.depth_um(source))[slices]
        return kernels

    def beads(self, positions: ArrayLike, brightnesses: ArrayLike = 1.0, diameter_um: float = 0.1) -> Array:
        """Give the stack of solid spheres at rows of Z, Y, X in voxels, which may lie between voxels and out of view.

        A brightness is the light of the whole bead.
        """
        require_bead_diameter(diameter_um)
        centres = np.asarray(positions, float).reshape(-1, 3)
        sphere = cache(lambda knot: self._fine.of_sphere(self._knot(knot)[0], diameter_um))
        reach = np.add(self.radii, np.round(diameter_um / 2 / np.array(self.voxel_um))).astype(int)
        stack = np.zeros(self.shape, np.float32)
        for centre, brightness in zip(centres, np.broadcast_to(brightnesses, len(centres)), strict=True):
            nearest = np.round(centre).astype(int)
            starts, stops = np.maximum(nearest - reach, 0), np.minimum(nearest + reach + 1, self.shape)
            if (starts >= stops).any():
                continue
            offsets = [np.arange(start, stop) - at for start, stop, at in zip(starts, stops, centre, strict=True)]
            for knot, share in self._shares(self.depth_um(centre[0])):
                stack[tuple(map(slice, starts, stops))] += brightness * share * self._sampled(sphere(knot), offsets)
        return stack

    def _shares(self, depth_um: float) -> list[tuple[int, float]]:
        above, past = divmod(max(float(depth_um), 0) * self._knots_per_um, 1)
        return [(knot, share) for knot, share in ((int(above), 1 - past), (int(above) + 1, past)) if share > 0]

    def _compute_knot(self, knot: int) -> tuple[Array, Array]:
        """Give the PSF on the fine grid and on the stack's, on one scale."""
        fine = self._fine.at_depth(knot / self._knots_per_um if knot else 0)
        on_voxels = self._sampled(fine, [np.arange(-radius, radius + 1) for radius in self.radii])
        light = float(on_voxels.sum(dtype=np.float64))
        return fine / light, on_voxels / light

    def _sampled(self, fine: Array, offsets: list[Array]) -> Array:
        offsets_um = [along * side for along, side in zip(offsets, self.voxel_um, strict=True)]
        return self._fine.sampled(fine, offsets_um, self.voxel_um[1:])

    def _require_feasible(self) -> None:
        if self.shape[0] * math.prod(2 * radius + 1 for radius in self.radii) > KERNEL_VOXELS.most:
            raise InputError(
                f"the PSF would reach over {max(self.radii)} voxels, too many for {self.shape[0]} planes; "
                "give a larger --voxel-size (in µm) or --na, a smaller --depth-offset, or fewer planes"
            )
        knots = 1 + (self.shape[0] + 2 * self.radii[0]) * self.voxel_um[0] * self._knots_per_um
        if knots * self._fine.products > _MOST_PRODUCTS:
            raise InputError(
                f"the PSF down to a depth of {self.depth_um(self.shape[0] - 1):g} µm is too aberrated to compute; "
                "check --voxel-size and --depth-offset (in µm), or bring --sample-index nearer to --immersion-index"
            )


def require_bead_diameter(diameter_um: float) -> None:
    require_within("--bead-diameter", diameter_um, 0, 5, "µm")


def _reach_um(microscope: Microscope, error_um: float) -> Array:
    """Reach far enough for the halo, which aberrations widen.

    A widefield PSF has no end, and is cut much further out.
    """
    wavelength_um = max(microscope.wavelengths_um)
    if microscope.modality == "light-sheet":
        lit_um, slope = 1.3 * microscope.sheet_thickness_um, microscope.usable_aperture / microscope.immersion_index
        return np.array([lit_um, *[slope * lit_um + 2.2 * wavelength_um / microscope.usable_aperture] * 2])
    lengths, widths = {"confocal": (2.5, 2.2), "two-photon": (2.2, 1.6), "widefield": (8.0, 10.0)}[microscope.modality]
    spread = 6 * error_um / wavelength_um
    lateral_um = (widths + spread) * wavelength_um / microscope.usable_aperture
    return np.array([(lengths + spread) * wavelength_um / microscope.axial_aperture, lateral_um, lateral_um])
