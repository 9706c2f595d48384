"""Hold the voxel size and the skew against the PSF and the stack's detail, before the PSF is sampled by them."""

import functools
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from psf import Psf
from psf.models.final import FinalPsf
from psf.models.sampled import PlaneKernels, SampledPsf
from psf.models.theoretical import TheoreticalPsf
from psf.voxel_limits import CURE, require_proportionate, require_suited, spelled
from psf.widths import narrowest_um
from restore.arrays import Region, Volume
from restore.checks.findings import Finding
from restore.checks.finest_detail import exceeds_cut_off
from restore.checks.lasting_detail import PlaneCorrelation, correlate_planes
from restore.damage import Screening
from restore.errors import InputError
from restore.estimation.crop import highest_contrast_crop
from restore.geometry.lean import doubt_of
from restore.pipeline.recording import Recording
from restore.settings import Settings
from restore.stacks.info import VoxelSize
from restore.text import figure

_VOXELS, _PLANES = 48 * 96 * 96, 48  # bound what is read
# In axial widths of the PSF. Detail that stays as it is over the first, all through the stack, is a film's. Hardly a
# specimen's lasts for the second, and none for the third, which is a sixth of a width if the step is in nm.
_FILM, _UNLIKELY, _IMPOSSIBLE = 4, 30, 150
_UNCHANGED = 0.25  # likewise: even a point keeps over 90% of its correlation for so far
# The correlation of planes that are alike; and the share of their neighbours' that a film's distant frames keep.
_ALIKE, _KEPT = 0.4, 0.85
_FADED = 0.15  # of the detail's power: a film may bleach so far, but the blur beside a layer is fainter still
# A film may well have a step of 1 µm, which is what Fiji writes by default; that is never so many widths.
_COARSE = 10
_AS_FILM = "if the planes are time points, give --axes TYX"


def require_possible(psf: Psf, voxel_um: VoxelSize, planes: int) -> None:
    """Refuse a voxel size that this PSF rules out, whatever the stack shows."""
    require_suited(voxel_um, narrowest_um(psf), planes)
    if isinstance(psf.model if isinstance(psf, FinalPsf) else psf, SampledPsf | PlaneKernels):
        require_proportionate(voxel_um, planes)


def skew_doubts(recording: Recording, frame: Screening, settings: Settings) -> list[Finding]:
    """Say what a frame shows against the stack's skew or its lack of one. A plain contradiction is refused."""
    if not (doubt := doubt_of(frame.volume, recording.info)):
        return []
    if doubt.is_certain and not settings.trust_psf:
        raise InputError(f"in {recording.name}, {doubt.finding.text}, or --trust-psf to go on as it is")
    return [doubt.finding]


def doubts(volume: Volume, psf: Psf, voxel_um: VoxelSize) -> tuple[Finding, ...]:
    """Say what the `volume` shows against its voxel size. NaN marks the voxels that hold no measurement."""
    if isinstance(psf, TheoreticalPsf) and psf.instead:
        psf = TheoreticalPsf(psf.instead.settled()[0])  # the sharper of the two that it may be
    widths = narrowest_um(psf) / np.array(voxel_um, float)
    if not np.isfinite(widths[1:]).all():
        return ()
    region = _sampled_region(volume)
    axes = (0, 1, 2) if np.isfinite(widths[0]) and volume.shape[0] > 1 else (1, 2)
    apart = functools.cache(lambda lag: correlate_planes(volume, region[1:], lag, min(widths[1:])))
    if 0 in axes and (lasting := _of_lasting_detail(apart, volume.shape[0], widths[0], voxel_um)):
        return (lasting,)
    # Such a PSF is narrower in places than its mean is.
    if (psf.model if isinstance(psf, FinalPsf) else psf).over_field:
        return ()
    crop = volume[region]
    sudden = 0 in axes and _changes_suddenly(apart, volume.shape[0], widths[0])
    if not (sharp := ["ZYX"[axis] for axis in axes if (sudden and not axis) or exceeds_cut_off(crop, axis, widths)]):
        return ()
    cause = (
        "the Z step is larger than stated, or the specimen moved"
        if sharp == ["Z"]
        else "the voxels are larger than stated, as after binning"
    )
    text = (
        f"the stack shows finer detail in {' and '.join(sharp)} than this PSF allows at a voxel size of "
        f"{spelled(voxel_um)} µm, so the result may be oversharpened; either {cause}, or the PSF is too wide, or the "
        f"stack was sharpened: check --voxel-size and the optics{f', and {_AS_FILM}' * (sharp == ['Z'])}"
    )
    return (Finding("voxel_size", text),)


def _sampled_region(volume: Volume) -> Region:
    """Widen the crop that has most contrast."""
    planes = min(volume.shape[0], _PLANES)
    sizes, runs = (planes, *[math.isqrt(_VOXELS // planes)] * 2), []
    for run, size, length in zip(highest_contrast_crop(volume), sizes, volume.shape, strict=True):
        start = max(min((run.start + run.stop - size) // 2, length - size), 0)
        runs.append(slice(start, min(start + size, length)))
    return cast(Region, tuple(runs))


def _changes_suddenly(apart: Callable[[int], PlaneCorrelation], planes: int, axial: float) -> bool:
    """This serves where the stack is too shallow, beside a PSF of `axial` planes, to have a spectrum along Z."""
    lag = min(int(_UNCHANGED * axial), planes - 1)
    return lag > 1 and apart(1).pooled > max(_ALIKE, 1.5 * apart(1).unbinned, 2 * apart(lag).pooled)


def _of_lasting_detail(
    apart: Callable[[int], PlaneCorrelation], planes: int, axial: float, voxel_um: VoxelSize
) -> Finding | None:
    """`apart` compares the planes at a lag, and the PSF is `axial` planes wide."""
    film, unlikely, impossible = (max(round(each * axial), 1) for each in (_FILM, _UNLIKELY, _IMPOSSIBLE))

    def same_in(lag: int) -> str:
        return (
            f"planes {figure(lag * (voxel_um[0] or 0), 4)} µm apart, or {lag / axial:.0f} PSF widths, show the same "
            "detail"
        )

    if axial * _COARSE < 1 and apart(impossible).pooled > _ALIKE:
        raise InputError(f"the voxel size in Z cannot be right, since {same_in(impossible)}; {CURE}, or {_AS_FILM}")
    # Where there is room, twice as far is safer. Neighbours alone cannot show that the detail is kept.
    film = max(film, 2, min(2 * max(film, 2), planes - 1))
    if apart(film).least > _KEPT * max(apart(1).pooled, _ALIKE) and apart(1).evenness > _FADED:
        text = f"all through the stack, {same_in(film)}, as in a time-lapse or a repeated plane; {_AS_FILM}"
        return Finding("axes", f"{text}, and otherwise check the voxel size in Z")
    if apart(unlikely).pooled > _ALIKE:
        return Finding("voxel_size", f"the voxel size in Z looks too large, since {same_in(unlikely)}; {CURE}")
    return None
