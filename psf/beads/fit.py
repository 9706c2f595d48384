"""The whole fit, from bead stacks to a PSF."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from psf.beads import advice
from psf.beads.averaging import measured_psf
from psf.beads.bead import Bead, Reason, count_reasons
from psf.beads.depth_model import DepthModel, fit_depth_model
from psf.beads.joint.detail import Detail, fit_detail
from psf.detailed import DetailedPsf
from psf.beads.measurement import measure_beads
from psf.beads.pieces import BeadStack
from psf.beads.selection import doubt, select
from psf.beads.sphere import covariances_without_sphere
from psf.gaussian import GaussianPsf
from psf.model import VoxelSize, plane_depths, require_voxel
from psf.sampled import SampledPsf
from restore.arrays import Array, Volume
from restore.errors import InputError

logger = logging.getLogger(__name__)

MODELS = ("auto", "gaussian", "detailed", "measured")


@dataclass(frozen=True, eq=False)
class BeadFit:
    psf: GaussianPsf | SampledPsf
    gaussian: GaussianPsf
    """Fitted whichever model was asked for, since it gives the widths."""
    stacks: tuple[BeadStack, ...]
    beads: tuple[Bead, ...]
    """Every candidate, kept or not, by stack and depth."""
    depth_model: DepthModel
    plane_depths_um: Array
    bead_diameter_um: float
    warnings: tuple[str, ...]
    joint: Detail | None = None

    @property
    def kept(self) -> list[Bead]:
        return [bead for bead in self.beads if bead.kept]


def fit_beads(
    volumes: Volume | Sequence[Volume],
    voxel_um: VoxelSize,
    *,
    bead_diameter_um: float = 0.0,
    model: str = "auto",
    memory_bytes: int | None = None,
) -> BeadFit:
    """Fit a depth-variant PSF to the beads in one volume, or in several that start at the same depth.

    Volumes are read in pieces; `memory_bytes` makes those smaller, and does not change the result.
    """
    stacks = [
        BeadStack(volume, require_voxel(voxel_um, volume.shape[0], "a fit to beads"), memory_bytes=memory_bytes)
        for volume in (volumes if isinstance(volumes, Sequence) else [volumes])
    ]
    return fit_stacks(stacks, bead_diameter_um, model)


def fit_stacks(stacks: Sequence[BeadStack], bead_diameter_um: float, model: str) -> BeadFit:
    """The same for stacks that each have their own voxel size and depth."""
    if model not in MODELS:
        raise InputError(f"--model {model} is unknown; choose from {', '.join(MODELS)}")
    if not (math.isfinite(bead_diameter_um) and bead_diameter_um >= 0):
        raise InputError(f"--bead-diameter is {bead_diameter_um:g}; give a length in µm, 0 or more")
    if len({stack.volume.shape[0] == 1 for stack in stacks}) != 1:
        raise InputError("single planes and stacks of beads cannot feed one fit; give only one kind")
    if any(stack.volume.shape[0] == 2 for stack in stacks):
        raise InputError("two planes cannot show a bead's width in Z; image more planes, or give restore a PSF")
    depths = [plane_depths(stack.volume.shape[0], stack.voxel_um[0], stack.depth_offset_um) for stack in stacks]
    depths_um = np.array(sorted(set(np.concatenate(depths).round(4))))
    # The matrices are small: more threads gain little, and lose much on a busy machine.
    with threadpool_limits(1):
        beads = select([bead for index, stack in enumerate(stacks) for bead in measure_beads(stack, index)])
        beads.sort(key=lambda bead: (bead.stack, bead.depth_um))
        kept = [bead for bead in beads if bead.kept]
        cause = doubt(beads, stacks[0].voxel_um) if kept else count_reasons(beads) or "no spot stands out of the noise"
        if cause:
            saturated = 2 * sum(bead.reason is Reason.SATURATED for bead in beads) > len(beads)
            cure = "image them with less light" if saturated else "check that this is the bead channel"
            raise InputError(f"no beads could be used ({cause}); {cure}, or give restore a PSF")
        depth_model = fit_depth_model(kept)
        knots_um = depths_um[:1] if depth_model.constant else _without_gaps(depths_um)
        covariances = covariances_without_sphere(depth_model.covariances(knots_um), bead_diameter_um)
        gaussian = GaussianPsf(knots_um, covariances, depth_model.range_um)
        logger.info(f"PSF from {len(kept)} of {len(beads)} candidate beads: {advice.describe(gaussian, depth_model)}")
        psf = gaussian if model != "measured" else measured_psf(stacks, beads, depth_model, bead_diameter_um)
        joint = None
        if model in ("auto", "detailed"):
            joint = fit_detail(stacks, beads, depth_model, bead_diameter_um)
            if model == "detailed" or joint.choice.detailed:
                psf = DetailedPsf(knots_um, covariances, depth_model.range_um, points=joint.points)
    warnings = tuple(advice.warnings(stacks, beads, bead_diameter_um, gaussian_model=psf is gaussian))
    for warning in warnings:
        logger.warning(warning)
    return BeadFit(psf, gaussian, tuple(stacks), tuple(beads), depth_model, depths_um, bead_diameter_um, warnings, joint)


def _without_gaps(depths_um: Array) -> Array:
    """The stored model is linear between its depths, so it needs some between stacks that lie apart."""
    even = np.linspace(depths_um[0], depths_um[-1], 33).round(4)
    lonely = np.abs(even[:, None] - depths_um).min(1) > np.ptp(depths_um) / 32
    return np.sort(np.concatenate([depths_um, even[lonely]]))
