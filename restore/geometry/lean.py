"""See whether a stack is skewed: the PSF draws all detail out along the optical axis, which then leans."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from restore.arrays import Array, Region, Volume
from restore.checks.findings import Finding
from restore.estimation.crop import crops_by_contrast
from restore.geometry.shear import Shear
from restore.operators.filters import smooth
from restore.stacks import RecordedOptics, StackInfo, modes
from restore.stacks.skew import Skew

_MOST_CROPS, _SIDE = 4, 96
_FEWEST = (6, 24, 24)  # voxels; fewer hold too few spots
_MOST_PIXELS = 12  # as far as is searched
# In pixels: the sigmas between which detail counts. Coarser detail is the specimen's shape, which may lean as it likes.
_FINE, _COARSE = 0.7, 2.0
# The least correlation of neighbouring planes, and the same in standard errors.
_ALIKE, _CERTAIN = 0.1, 8.0
# In pixels. An aberrated PSF or a drifting stage moves detail by less, and the crops of a skewed stack differ by less.
_LEAST_MOVE, _AGREED = 0.8, 0.3
# Of the move over the Z step, which is the cosine of a skew's angle. Less is a leaning PSF under coarse steps.
_LEAST_COSINE = 0.4
# No such microscope is scanned at a tilt. A light sheet's camera is often recorded as widefield.
_STRAIGHT = modes.CONFOCAL, modes.SPINNING_DISK, modes.TWO_PHOTON


@dataclass(frozen=True)
class Doubt:
    finding: Finding
    # Whether the stack leans against what was declared, so that its result could only be wrong.
    is_certain: bool = False


def doubt_of(volume: Volume, info: StackInfo) -> Doubt | None:
    """Hold the `volume`, with its shallowest plane first, against the skew that its `info` declares or lacks."""
    step_um, declared = info.voxel_um[0], Shear.of(info)
    is_other_kind = all(each.acquisition_mode in _STRAIGHT for each in info.optics or [RecordedOptics()])
    if (not declared and ("skew" in info.sources or is_other_kind)) or (moves := lean_of(volume)) is None:
        return None
    axis = 1 + int(np.abs(moves).argmax())
    move, across, size_um = -float(moves[axis - 1]), abs(moves[2 - axis]), info.voxel_um[axis]
    if declared and np.abs(moves).max() < _AGREED and abs(declared.pixels) > _LEAST_MOVE:
        text = f"the stack is declared skewed by {info.skew}, but its detail stays in place from plane to plane"
        return Doubt(Finding("skew", f"{text}; if it is already deskewed, give --skew-angle 0"))
    if abs(move) < _LEAST_MOVE or across > max(_AGREED, 0.2 * abs(move)):
        return None
    sign, letter = math.copysign(1, -move if info.deep_first else move), "zyx"[axis]
    seen = f"detail moves by {abs(move):.1f} pixels along {letter.upper()} from plane to plane"
    if declared and info.skew:
        if declared.axis != axis or declared.pixels * move < 0:
            cure = Skew(sign * abs(info.skew.angle_deg), letter).options
            return Doubt(
                Finding("skew", f"{seen}, which contradicts the declared skew of {info.skew}; give {cure}"), True
            )
        if 0.65 < move / declared.pixels < 1.35:
            return None
        text = f"{seen}, but a skew of {info.skew} would move it by {abs(declared.pixels):.1f}"
        return Doubt(Finding("skew", f"{text}; check --skew-angle, and that the Z of --voxel-size is the scan's step"))
    if size_um and step_um and abs(move) * size_um / step_um < _LEAST_COSINE:
        return None
    cure = (
        f"--skew-angle {'-' * (sign < 0)}DEG --skew-axis {letter} with the instrument's angle (a lattice has 30 to 33)"
    )
    text = f"{seen}, as in a skewed light sheet; give {cure}, or --skew-angle 0 if the stack is straight"
    return Doubt(Finding("skew", text))


def lean_of(volume: Volume) -> Array | None:
    """Give the rows and columns by which fine detail moves from plane to plane, if it does so alike everywhere."""
    if np.less(volume.shape, _FEWEST).any():
        return None
    regions = dict.fromkeys(_widened(crop, volume.shape) for crop in crops_by_contrast(volume)[:_MOST_CROPS])
    found: list[Array] = []
    for region in regions:
        # Each half of the planes is asked apart, so that one oblique structure does not decide.
        halves = np.array_split(volume[cast(Region, tuple(slice(*run) for run in region))], 2)
        found += [move for move in map(_move, halves) if move is not None]
        if len(found) > 1 and np.abs(found).max() < _AGREED:
            break  # most stacks are plainly straight
    if len(found) < 2:
        return None
    usual = np.median(found, axis=0)
    agree = np.abs(found - usual).max(axis=1) < _AGREED + 0.1 * np.abs(usual).max()
    return np.asarray(usual) if agree.mean() >= 0.75 else None


def lean_of_image(image: Array, axis: int) -> float:
    """Give the pixels along this axis by which the core of a PSF moves from plane to plane."""
    core = np.where(image > 0.2 * image.max(), image, 0)
    spread = np.cov(np.nonzero(core), aweights=core[core > 0], ddof=0)
    return float(spread[0, axis] / spread[0, 0]) if spread[0, 0] > 0 else 0.0


def _widened(crop: Region, shape: tuple[int, ...]) -> tuple[tuple[int, int], ...]:
    starts = [max(min((run.start + run.stop - _SIDE) // 2, n - _SIDE), 0) for run, n in zip(crop, shape, strict=True)]
    return (crop[0].start, crop[0].stop), *((start, start + _SIDE) for start in starts[1:])


def _move(crop: Array) -> Array | None:
    if not (known := np.isfinite(crop)).any():
        return None
    values = np.where(known, crop, np.median(crop[known])).astype(np.float32)
    detail = np.subtract(*(smooth(values, np.array([0, sigma, sigma])) for sigma in (_FINE, _COARSE)))
    # Nor shall one bright speck decide.
    detail = np.tanh(detail / (3 * detail.std() or 1))
    spectra = np.fft.rfft2(detail)
    alike = np.fft.irfft2((spectra[1:] * spectra[:-1].conj()).sum(axis=0), detail.shape[1:])
    reach = min(_MOST_PIXELS, min(alike.shape) // 4)
    near = np.roll(alike, (reach, reach), (0, 1))[: 2 * reach + 1, : 2 * reach + 1]
    y, x = np.unravel_index(near.argmax(), near.shape)
    least = max(_ALIKE * float(np.vdot(detail, detail)), _CERTAIN * 1.48 * float(np.median(np.abs(alike))))
    if not (near[y, x] > least and 0 < y < 2 * reach and 0 < x < 2 * reach):
        return None
    return np.array([y + vertex(near[y - 1 : y + 2, x]), x + vertex(near[y, x - 1 : x + 2])]) - reach


def vertex(three: Array) -> float:
    """Give the peak of the parabola through three values, from the middle one, which is the greatest."""
    bend = 2 * three[1] - three[0] - three[2]
    return float((three[2] - three[0]) / (2 * bend)) if bend > 0 else 0.0
