"""From a theoretical PSF and a stack to the PSF that the specimen bears out."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from psf.blind import messages
from psf.blind.aberrations import Candidates, fit_aberrations
from psf.blind.crops import choose_crops, crop_grid
from psf.blind.detail import has_detail
from psf.blind.hold_out import HoldOut
from psf.blind.sheet import fit_sheet
from psf.models.theoretical import TheoreticalPsf
from psf.sampling import VoxelSize, require_voxel
from psf.waves.aberrations import Aberrations
from restore.arrays import Array, Volume
from restore.checks.findings import Finding
from restore.estimation.crop import highest_contrast_crop
from restore.estimation.cross_validation import share_mended
from restore.estimation.detector.estimate import Detector
from restore.estimation.tuning import mean_of, usual_parameters
from restore.operators.haze import is_widefield

# In standard errors. Fitting noise, or one crop's own shapes, gives an agreement of 1 to 5.
_SOME_AGREEMENT, _CLEAR_AGREEMENT = 3.5, 6.0
# Likewise: the lead on hidden voxels that a change needs, and the deficit at which no more crops are asked.
_LEAD, _BEYOND_DOUBT = 2.0, 12.0
# In a flat specimen a crop's verdict turns on which planes were hidden, so in doubt up to this many are asked.
_MOST_JUDGES = 6
# Of the error beyond noise: what a change must mend where the phases are clear, are not, and say nothing. Many a wrong
# PSF bends to a misfit a little. A detector's lag passes for coma in the phases, but mends under the first.
_LITTLE_MENDED, _SOME_MENDED, _MUCH_MENDED = 0.03, 0.15, 0.3
_WIDTHS = 0.87, 0.76, 0.66  # of the theory's, in equal steps of 13%
# Of the error. A PSF that is a third too wide loses 4 to 30% on the next narrower, and the true one up to 2%.
_LEAST_FALL = 0.03
# A brief solve favours the narrower PSF, so that is tried again with this many times the iterations.
_THOROUGH = 4
# A period, in lateral widths. A specimen with nothing finer shows its own shapes, and not the PSF's.
_FINE_WIDTHS = 3
# A brief solve of less says nothing.
_FEWEST_VOXELS = (4, 24, 24)


@dataclass(frozen=True)
class SpecimenFit:
    # None where the specimen showed nothing better than the theory.
    psf: TheoreticalPsf | None = None
    description: str = ""
    warnings: tuple[Finding, ...] = ()


def fit_to_specimen(
    theory: TheoreticalPsf,
    volume: Volume,
    kernel: Array,
    detector: Detector,
    voxel_um: VoxelSize,
    depth_offset_um: float = 0.0,
) -> SpecimenFit:
    """`kernel` is one of the theory's, as (1, KZ, KY, KX). NaN marks the voxels that hold no measurement."""
    voxel = require_voxel(voxel_um, volume.shape[0], "a theoretical PSF")
    grid = crop_grid(theory.microscope, volume.shape, voxel)
    if any(length < fewest for length, fewest in zip(grid.shape, _FEWEST_VOXELS, strict=True)):
        return SpecimenFit()

    def depth_of(plane: float) -> float:
        return max(depth_offset_um + plane * voxel[0], 0.0)

    ends_um = depth_of(0), depth_of(volume.shape[0] - 1)
    # A cone's width shows in its haze, which the tuning checks over a wider field than a crop's.
    is_compact = not (theory.microscope.sheet_thickness_um or is_widefield(kernel))
    # The matrices are small, and the work is shared out already.
    with threadpool_limits(1):
        mean = mean_of(volume[highest_contrast_crop(volume)])
        usual = usual_parameters(detector, mean, voxel)
        crops = choose_crops(volume, grid, lambda region: usual.observe(volume[region], kernel)[0])
        if not crops or usual.detector.noiseless:
            return SpecimenFit()
        shows_shape = has_detail(crops[0].observation, grid, _FINE_WIDTHS * theory.microscope.scale_um[1])
        hold_out_of = functools.cache(
            lambda index, *how: HoldOut(crops, index, grid, depth_of, usual.regularisation, *how)
        )

        def with_flaws(plain: TheoreticalPsf) -> TheoreticalPsf:
            proposal = fit_aberrations(plain, crops, grid, depth_of, ends_um) if shows_shape else Candidates()
            return _judged(proposal, plain, hold_out_of, len(crops))

        plain = theory
        if theory.microscope.sheet_thickness_um:
            plain = fit_sheet(theory, crops, grid, lambda index: hold_out_of(index, "blocks"))
        best = with_flaws(plain)
        if is_compact and shows_shape and best == theory:
            best = _upright_or_turned(theory, ends_um, hold_out_of(0, "slabs"))
        if is_compact and (narrower := _narrowed(theory, hold_out_of)) != theory:
            # A wrong width and a wrong spherical aberration can pass for each other, so both accounts are tried.
            again = with_flaws(narrower)
            best = again if _mends(again, best, [hold_out_of(0, "small blocks")], _LITTLE_MENDED) else best
    if best == theory:
        return SpecimenFit()
    best = replace(best, flaws=best.flaws or Aberrations())
    return SpecimenFit(best, messages.describe(best, theory.microscope), tuple(messages.doubts(best, ends_um)))


def _judged(
    proposal: Candidates, plain: TheoreticalPsf, hold_out_of: Callable[..., HoldOut], crops: int
) -> TheoreticalPsf:
    if proposal.agreement < _SOME_AGREEMENT:
        return plain
    hold_out = hold_out_of(0, "slabs")
    hold_out.errors(plain, *proposal.psfs)  # side by side
    best, *others = proposal.psfs
    for other in others:
        best = other if _mends(other, best, [hold_out], _LITTLE_MENDED) else best
    if proposal.agreement < _CLEAR_AGREEMENT:
        holds = _mends(best, plain, [hold_out], _SOME_MENDED)
    else:
        holds = _wins(best, plain, (hold_out_of(index, "slabs") for index in range(min(crops, _MOST_JUDGES))))
    if holds and proposal.only_narrows:
        holds = _mends(best, plain, [hold_out_of(0, "slabs", _THOROUGH)], _LITTLE_MENDED)
    return best if holds else plain


def _wins(psf: TheoreticalPsf, rival: TheoreticalPsf, hold_outs: Iterable[HoldOut]) -> bool:
    panel = []
    for hold_out in hold_outs:
        panel.append(hold_out)
        if _mends(psf, rival, panel, _LITTLE_MENDED):
            return True
        if _z_score(psf, rival, panel) < -_BEYOND_DOUBT:
            break
    return False


def _upright_or_turned(theory: TheoreticalPsf, ends_um: tuple[float, float], hold_out: HoldOut) -> TheoreticalPsf:
    """A specimen that shows no phases may still refuse the theory's tails on their side."""
    upside_down = replace(theory, flaws=Aberrations(depth_shift_um=-sum(ends_um)))
    is_better = messages.is_upside_down(upside_down, ends_um) and _clearly_mends(upside_down, theory, hold_out)
    return upside_down if is_better else theory


def _narrowed(theory: TheoreticalPsf, hold_out_of: Callable[..., HoldOut]) -> TheoreticalPsf:
    """It is never widened: a specimen's own softness cannot be told from the PSF's, and too wide a PSF rings.

    Only the theory is tried. No fitted pupil is exact for a real lens, and a narrower one would bend to the rest.
    """
    hold_out = hold_out_of(0, "small blocks")
    best, *narrower = (replace(theory, flaws=Aberrations(width=width)) for width in _WIDTHS)
    if not _clearly_mends(best, theory, hold_out):
        return theory
    # Too narrow a PSF does less harm than too wide a one, so after the first step any gain will do.
    while narrower and hold_out.z_score(narrower[0], best) > _LEAD:
        best = narrower.pop(0)
    return best if _clearly_mends(best, theory, hold_out_of(0, "small blocks", _THOROUGH)) else theory


def _clearly_mends(psf: TheoreticalPsf, rival: TheoreticalPsf, hold_out: HoldOut) -> bool:
    """For a change that hidden voxels alone speak for."""
    after, before = hold_out.errors(psf, rival)
    return before - after > _LEAST_FALL * before and _mends(psf, rival, [hold_out], _MUCH_MENDED)


def _mends(psf: TheoreticalPsf, rival: TheoreticalPsf, panel: Sequence[HoldOut], share: float) -> bool:
    after, before = np.mean([hold_out.errors(psf, rival) for hold_out in panel], axis=0)
    return _z_score(psf, rival, panel) > _LEAD and share_mended(float(after), float(before)) > share


def _z_score(psf: TheoreticalPsf, rival: TheoreticalPsf, panel: Sequence[HoldOut]) -> float:
    return sum(hold_out.z_score(psf, rival) for hold_out in panel) / math.sqrt(len(panel))
