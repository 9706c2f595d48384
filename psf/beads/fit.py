"""The whole fit, from bead stacks to a PSF."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from psf.beads import messages
from psf.beads.averaging import measured_psf
from psf.beads.bead import Bead
from psf.beads.depth_model import DepthModel, fit_depth_model
from psf.beads.field_model import FieldModel, fit_field_model
from psf.beads.finding.pieces import BeadStack
from psf.beads.finding.usable import find_beads
from psf.beads.joint.detail import Detail, fit_detail
from psf.beads.joint.rounds import JointFit
from psf.beads.pupil.fit import PupilFit, fit_pupil
from psf.beads.sphere import covariances_without_sphere
from psf.beads.surfaces import NODES, extent_um
from psf.complete_optics import CompleteOptics
from psf.models.cone import ConePsf
from psf.models.detailed import DetailedPsf
from psf.models.gaussian import GaussianPsf, fwhm_of
from psf.models.sampled import SampledPsf
from psf.optics import Optics
from psf.sampling import VoxelSize, require_voxel
from psf.voxel_limits import require_resolving_beads
from restore.arrays import Array, Volume
from restore.damage.messages import remarks
from restore.errors import InputError
from restore.estimation.detector.estimate import detector_in_the_dark, estimate_detector
from restore.geometry.shear import Shear
from restore.settings import Settings
from restore.stacks.skew import given_skew

logger = logging.getLogger(__name__)

MODELS = ("auto", "gaussian", "detailed", "pupil", "measured")
# Of the time that a large stack takes, which is where progress is watched.
_SEARCH_SHARE = 0.7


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
    model: str
    """As it was asked for."""
    detail: Detail | None
    notes: tuple[str, ...]
    """What was left out of the stacks, or corrected in them."""
    field_model: FieldModel | None
    """How the Gaussian changes over the field; `gaussian` and `depth_model` are then those of the field's mean."""

    @property
    def kept(self) -> list[Bead]:
        return [bead for bead in self.beads if bead.kept]

    @property
    def fwhm_over_field(self) -> Array | None:
        """Give the Gaussian's FWHM as (row, column, axis) at the beads' middle depth, if it changes."""
        if self.field_model is None:
            return None
        covariances = self.field_model.covariances(_middle_covariance(self.depth_model, self.kept))
        return fwhm_of(covariances_without_sphere(covariances, self.bead_diameter_um)).reshape(NODES, NODES, 3)

    def describe_field(self) -> str:
        return messages.describe_field(self.psf.over_field, self.fwhm_over_field, self.stacks, len(self.kept))

    def announce(self) -> None:
        for note in self.notes:
            logger.info(f"beads: {note}")
        logger.info(self._summary())
        if self.psf.over_field:
            logger.info("the PSF changes over the field, and each place will be restored with its own")
        logger.debug(f"3D Gaussian: {messages.describe(self.gaussian, self.depth_model)}")
        logger.debug(f"over the field: {self.describe_field()}")
        if self.detail and self.model == "auto":
            logger.debug(messages.describe_choice(self.detail))
        if isinstance(self.psf, ConePsf):
            logger.debug(f"pupil: {messages.describe_pupil(self.psf)}")
        for warning in self.warnings:
            logger.warning(warning)

    def _summary(self) -> str:
        by_depth_um = self.detail.profile_fwhm_um if self.detail else self.gaussian.fwhm_at(self.gaussian.depths_um)
        left_out = f" ({count} more left out)" if (count := len(self.beads) - len(self.kept)) else ""
        beads = f"{len(self.kept)} bead{'s' * (len(self.kept) > 1)}"
        is_layer = self.depth_model.one_depth and by_depth_um[0, 0]
        constant = "; the beads lie at one depth, so the PSF is constant in depth" if is_layer else ""
        return f"PSF from {beads}{left_out}: {messages.describe_widths(by_depth_um)}{constant}"


def fit_beads(
    volumes: Volume | Sequence[Volume],
    voxel_um: VoxelSize,
    *,
    bead_diameter_um: float = 0.0,
    model: str = "auto",
    memory_bytes: int | None = None,
    optics: Optics | None = None,
    deep_first: bool = False,
    skew_angle: float | None = None,
    skew_axis: str | None = None,
) -> BeadFit:
    """Fit a PSF that varies with depth to beads. The result has it as `.psf`, and `save_psf` writes it to a file.

    - `volumes`: one array of beads (Z, Y, X), or a list of them that start at the same depth.
    - `voxel_um`: their voxel size in µm, as (Z, Y, X).
    - `bead_diameter_um`: the beads' own size in µm, which is taken out of the PSF.
    - `model`: "auto", "gaussian", "detailed", "pupil" or "measured", as for `psf-fit --model`.
    - `memory_bytes`: a budget, kept by reading smaller pieces. Under 720 MB the detailed model may use fewer beads.
    - `optics`: what is known of them, which guides a widefield pupil.
    - `deep_first`: the volumes start at their deepest plane. The PSF starts at the shallowest either way.
    - `skew_angle`, `skew_axis`: for beads that a light sheet scanned at a tilt, as for `restore.deconvolve`.
    """
    volumes = volumes if isinstance(volumes, Sequence) else [volumes]
    voxel = require_voxel(voxel_um, max((each.shape[0] for each in volumes), default=1), "a fit to beads")
    skew = given_skew(None, skew_angle, skew_axis) if skew_angle is not None or skew_axis else None
    deep_first = deep_first or bool(skew and skew.angle_deg < 0)
    shear = Shear.for_scan(skew, voxel, deep_first) if skew else None
    like = BeadStack(np.empty(0), shear.voxel_um if shear else voxel, 0.0, memory_bytes, deep_first, shear=shear)
    return fit_alike(volumes, like, bead_diameter_um, model, optics)


def fit_alike(
    volumes: Sequence[Volume], like: BeadStack, bead_diameter_um: float, model: str, optics: Optics | None
) -> BeadFit:
    """Fit volumes that were all recorded `like` this stack, and say what was found."""
    for volume in volumes:
        require_resolving_beads(like.voxel_um, volume.shape[0])
    fit = fit_stacks([replace(like, volume=volume) for volume in volumes], bead_diameter_um, model, optics=optics)
    fit.announce()
    return fit


def fit_stacks(
    stacks: Sequence[BeadStack],
    bead_diameter_um: float,
    model: str,
    *,
    optics: Optics | None = None,
    with_detail: bool = False,
    on_progress: Callable[[str, float], None] = lambda *_: None,
) -> BeadFit:
    """Fit in silence, to stacks that each have their own voxel size and depth.

    `with_detail` fits the detailed model whichever is asked for, since profiles and pictures come from it.
    """
    _check_request(stacks, bead_diameter_um, model)
    stacks, notes = _screened(stacks)
    depths_um = np.array(sorted(set(np.concatenate([stack.depths_um for stack in stacks]).round(4))))
    # The matrices are small: more threads gain little, and lose much on a busy machine.
    with threadpool_limits(1):
        beads = find_beads(stacks, lambda share: on_progress("finding beads", _SEARCH_SHARE * share))
        kept = [bead for bead in beads if bead.kept]
        field_model = fit_field_model(stacks, kept)
        depth_model = fit_depth_model(field_model.levelled(stacks, kept) if field_model else kept)
        knots_um = depths_um[:1] if depth_model.constant else _knots_among(depths_um)
        covariances = covariances_without_sphere(depth_model.covariances(knots_um), bead_diameter_um)
        detectors = [estimate_detector([stack.recorded], Settings()) for stack in stacks]
        seen = map(detector_in_the_dark, (stack.recorded for stack in stacks), detectors)
        gaussian = GaussianPsf(knots_um, covariances, depth_model.range_um, next(filter(None, seen), None))

        def advance(share: float) -> None:
            on_progress("fitting their image", _SEARCH_SHARE + (1 - _SEARCH_SHARE) * share)

        def pupil_for(joint: JointFit) -> PupilFit | None:
            widefield = joint.grid.cone and (optics is None or optics.modality in (None, "widefield"))
            if not (model == "pupil" or (model == "auto" and widefield)):
                return None
            return fit_pupil(joint, not depth_model.one_depth, bead_diameter_um, _microscope(optics))

        detail = None
        if with_detail or model in ("auto", "detailed", "pupil"):
            detail = fit_detail(
                stacks, detectors, beads, depth_model, field_model, bead_diameter_um, advance, pupil_for
            )
        shared = knots_um, covariances, depth_model.range_um, gaussian.detector, detail.over_field if detail else None
        psf: GaussianPsf | SampledPsf = gaussian
        if model == "measured":
            psf = replace(measured_psf(stacks, beads, depth_model, bead_diameter_um), detector=gaussian.detector)
        elif detail and detail.pupil and (model == "pupil" or detail.pupil.good):
            psf = ConePsf(*shared, pupil=detail.pupil.pupil, reach_um=detail.pupil.reach_um)
        elif detail and (model == "detailed" or (model == "auto" and detail.choice.detailed)):
            psf = DetailedPsf(*shared, points=detail.points)
        elif field_model and (extent := extent_um(stacks)) is not None:
            usual = _middle_covariance(depth_model, kept)
            voxel_um = np.min([stack.voxel_um for stack in stacks], axis=0)
            psf = replace(gaussian, over_field=field_model.field(usual, bead_diameter_um, voxel_um, extent))
    ignores_field = bool(field_model or (detail and detail.over_field)) and not psf.over_field
    warnings = tuple(messages.warnings(stacks, beads, bead_diameter_um, detail, model, ignores_field=ignores_field))
    return BeadFit(
        psf,
        gaussian,
        tuple(stacks),
        tuple(beads),
        depth_model,
        depths_um,
        bead_diameter_um,
        warnings,
        model,
        detail,
        notes,
        field_model,
    )


def _check_request(stacks: Sequence[BeadStack], bead_diameter_um: float, model: str) -> None:
    if model not in MODELS:
        raise InputError(f"--model {model} is unknown; choose from {', '.join(MODELS)}")
    if not (math.isfinite(bead_diameter_um) and bead_diameter_um >= 0):
        raise InputError(f"--bead-diameter is {bead_diameter_um:g}; give a length in µm, 0 or more")
    if len({stack.volume.shape[0] == 1 for stack in stacks}) != 1:
        raise InputError("single planes and stacks of beads cannot feed one fit; give only one kind")
    if any(stack.volume.shape[0] == 2 for stack in stacks):
        raise InputError("two planes cannot show a bead's width in Z; image more planes, or give restore a PSF")
    if model == "pupil" and stacks[0].volume.shape[0] == 1:
        raise InputError("one plane cannot show a pupil; image the beads through focus, or leave --model out")


def _middle_covariance(depth_model: DepthModel, kept: Sequence[Bead]) -> Array:
    return np.asarray(depth_model.covariances(np.median([bead.depth_um for bead in kept], keepdims=True))[0])


def _screened(stacks: Sequence[BeadStack]) -> tuple[list[BeadStack], tuple[str, ...]]:
    pairs = [stack.screened() for stack in stacks]
    notes = tuple(
        f"stack {number}: " * (len(stacks) > 1) + remark.text
        for number, (_, found) in enumerate(pairs, start=1)
        for remark in remarks([found])
    )
    return [stack for stack, _ in pairs], notes


def _microscope(optics: Optics | None) -> CompleteOptics | None:
    """Odd metadata must not stop a fit that can do without them."""
    try:
        return optics.settled()[0] if optics else None
    except InputError:
        return None


def _knots_among(depths_um: Array) -> Array:
    """The stored model is linear between its depths, so it needs some between stacks that lie apart."""
    even = np.linspace(depths_um[0], depths_um[-1], 33).round(4)
    lonely = np.abs(even[:, None] - depths_um).min(1) > np.ptp(depths_um) / 32
    return np.sort(np.concatenate([depths_um, even[lonely]]))
