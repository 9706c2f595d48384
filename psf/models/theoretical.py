"""A PSF computed from the optics, for those who have no beads."""

import logging
import math
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from psf.cleaning import trimmed
from psf.complete_optics import CompleteOptics
from psf.model import Psf
from psf.models.cone import ABERRATION_STEP, cone_radii
from psf.models.detailed import seen_from_planes
from psf.optics import Optics
from psf.sampling import VoxelSize, check_kernel_size, interpolate, normalised, plane_depths, require_voxel
from psf.waves import aberrated, diffraction
from psf.waves.aberrations import Aberrations
from restore.arrays import Array, Shape, Triple
from restore.compute import threads
from restore.stacks.info import SHORTEST_TWO_PHOTON_UM
from restore.stacks.limits import KERNEL_VOXELS

logger = logging.getLogger(__name__)

# The radii of a confocal or two-photon focus, in its widths.
SCANNED_REACH = (4, 6, 6)
# In thicknesses of a light sheet, beyond which it has under a thousandth of its light.
SHEET_REACH = 1.4
MOST_DEPTHS = 16  # a round figure that bounds the time, as each costs a whole image
# In lateral widths. The work of an aberrated image grows with the cube of its radius.
_ABERRATED_REACH = 64


@dataclass(frozen=True)
class TheoreticalPsf(Psf):
    microscope: CompleteOptics
    aberrations: Aberrations | None = None
    """What a specimen showed of the microscope; None if none was asked."""
    instead: Optics | None = field(default=None, compare=False)
    """Where widefield is only a guess, the optics to take if the stack has no haze."""

    def kernels(self, shape: Shape, voxel_um: VoxelSize, depth_offset_um: float = 0.0) -> Array:
        return self.sampled(shape, voxel_um, depth_offset_um, in_rings=(self.aberrations or Aberrations()).is_round)

    def sampled(self, shape: Shape, voxel_um: VoxelSize, depth_offset_um: float, *, in_rings: bool) -> Array:
        """Summing the rays in rings is faster, and suits a round wavefront only. The two ways differ a little."""
        voxel = require_voxel(voxel_um, shape[0], "a theoretical PSF")
        # Planes above the coverslip see only points that lie on it.
        depths_um = np.maximum(plane_depths(shape[0], voxel[0], depth_offset_um), 0)
        aberrations, step_um = self.aberrations or Aberrations(), voxel[0]
        voxel = (
            voxel[0] / aberrations.width / aberrations.stretch,
            voxel[1] / aberrations.width,
            voxel[2] / aberrations.width,
        )
        change = diffraction.aberration_per_um(self.microscope) * np.ptp(depths_um)
        count = min(1 + math.ceil(change / ABERRATION_STEP - 0.2), MOST_DEPTHS, shape[0])
        knots_um = np.linspace(depths_um[0], depths_um[-1], count) if count > 1 else depths_um.mean(keepdims=True)
        worst_um = float(np.abs(knots_um + aberrations.depth_shift_um).max())
        radii = self._radii(shape, voxel, worst_um, 1 if count == 1 else shape[0])
        if in_rings:
            images = normalised(trimmed(np.stack([self._image(depth, voxel, radii) for depth in knots_um])))
            return images if count == 1 else interpolate(depths_um, knots_um, images)
        radii[1:] = np.minimum(radii[1:], np.ceil(_ABERRATED_REACH * self.microscope.scale_um[1] / np.array(voxel[1:])))
        image_at = partial(aberrated.image, self.microscope, aberrations, voxel_um=np.array(voxel), radii=radii)
        images = normalised(trimmed(np.stack(threads.run(image_at, knots_um.tolist()))))
        return seen_from_planes(images, knots_um, depths_um, step_um)

    def summary(self) -> dict[str, Any]:
        return {
            "model": "theoretical",
            "varies_with_depth": self.microscope.is_mismatched,
            **asdict(self.microscope),
            "flaws": self.aberrations and asdict(self.aberrations),
        }

    def _radii(self, shape: Shape, voxel_um: Triple, deepest_um: float, count: int) -> Array:
        axial, lateral = self.microscope.scale_um
        widths = np.array([axial, lateral, lateral]) / voxel_um
        has_cone = self.microscope.modality in ("widefield", "spinning-disk")
        z_um, profile = diffraction.axial_profile(self.microscope, deepest_um)
        radii = cone_radii(widths) if has_cone else SCANNED_REACH * widths
        if thickness_um := self.microscope.sheet_thickness_um:
            # The cone, for as far as the sheet lights it.
            slope = math.tan(math.asin(self.microscope.effective_aperture / self.microscope.immersion_index))
            lit = SHEET_REACH * thickness_um * np.array([1, slope, slope]) / voxel_um + (0, 1, 1) * radii
            radii = np.minimum(lit, cone_radii(widths))
        radii[0] = max(radii[0], np.abs(z_um[profile > 0.02] - z_um[profile.argmax()]).max() / voxel_um[0])
        # The core is always whole; the tails give way to a small stack, and to the limit on the kernels' size.
        core = 2 * widths * (shape[0] > 1, 1, 1)
        most = np.array(shape, float) - 1
        # Each plane of a cone is as bright as the next, so where it ends sets the scale of the result.
        most[0] = math.inf if has_cone and shape[0] > 1 else most[0]
        radii = np.maximum(np.minimum(radii, most), core)
        room = KERNEL_VOXELS.most / 2 / count / np.prod(2 * np.ceil(radii) + 1)
        radii = np.ceil(np.maximum(radii * min(room, 1) ** (1 / 3), core))
        check_kernel_size(count, 2 * radii + 1)
        return np.asarray(radii.astype(int))

    def _image(self, depth_um: float, voxel_um: Triple, radii: Array) -> Array:
        z_um, profile = diffraction.axial_profile(self.microscope, depth_um)
        planes_um = z_um[profile.argmax()] + voxel_um[0] * np.arange(-radii[0], radii[0] + 1)
        lateral_um = self.microscope.scale_um[1]
        # A pixel too coarse for the focus is averaged over, or its centre would stand for far too much light.
        parts = [min(math.ceil(1.5 * size / lateral_um), 32) for size in voxel_um[1:]]
        y_um, x_um = (
            size * (np.arange(radius + 1)[:, None] + (np.arange(count) + 0.5) / count - 0.5).ravel()
            for size, radius, count in zip(voxel_um[1:], radii[1:], parts, strict=True)
        )
        distances_um = np.hypot(y_um[:, None], x_um)
        rings_um = np.arange(0, min(distances_um.max(), 90 * lateral_um) + lateral_um / 16, lateral_um / 32)
        profiles = diffraction.intensity(self.microscope, depth_um, planes_um, rings_um)
        pixels = (radii[1] + 1, parts[0], radii[2] + 1, parts[1])
        quadrant = np.array(
            [np.interp(distances_um, rings_um, row, right=0).reshape(pixels).mean((1, 3)) for row in profiles]
        )
        return np.pad(quadrant.astype(np.float32), ((0, 0), (radii[1], 0), (radii[2], 0)), "reflect")


def theoretical_psf(optics: Optics) -> TheoreticalPsf:
    """Compute the diffraction PSF of `optics` that have an aperture and a wavelength; what it assumes is logged.

    It varies with depth where the sample's index is not the immersion's.
    """
    microscope, assumed = optics.settled()
    logger.info(f"theoretical PSF: {microscope.describe()}" + (f" (assumed: {', '.join(assumed)})" if assumed else ""))
    if microscope.modality == "two-photon" and microscope.wavelength_um < SHORTEST_TWO_PHOTON_UM:
        logger.warning(
            "a two-photon PSF depends on the laser's wavelength, and this one is too short; give --excitation"
        )
    return TheoreticalPsf(
        microscope, instead=replace(optics, modality="confocal") if optics.guesses_widefield else None
    )
