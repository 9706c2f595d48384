"""Compare the FWHM of the profiles through a bead with theory, and blame the microscope only for what is its own."""

from dataclasses import dataclass

import numpy as np

from psf.beads.check.record import FAIL, FWHM_TESTS, NOT_JUDGED, PASS, Limits, Result
from psf.beads.fit import BeadFit
from psf.beads.messages import FEWEST_VOXELS_PER_FWHM
from psf.beads.sphere import fwhm_with_sphere
from psf.complete_optics import CompleteOptics
from psf.waves import diffraction
from restore.arrays import Array

# Beads that are sold for measuring a PSF are no larger.
USUAL_BEAD_UM = 0.2
# Of the theory's widths. A closed pinhole gives 0.7 of a widefield focus, so even a wrong modality stays above this.
_NARROWEST = 0.65
# A sound lens is within this ratio of its theory in Z. Large beads add little there, unlike an aberration.
_SOUND_RATIO_Z = 1.5
# In lateral FWHM. A larger bead has a flat top, from which the PSF's width cannot be recovered.
_LARGEST_BEAD = 1.5


@dataclass(frozen=True)
class Theory:
    """The optics that the beads are held against, or else why there are none."""

    microscope: CompleteOptics | None
    # The options whose values were assumed, as they would be typed.
    assumed: tuple[str, ...] = ()
    obstacle: str = ""


def checked_depth_um(fit: BeadFit) -> float:
    """Take the shallowest beads, since a sample of another refractive index widens the deeper ones by itself."""
    return float(np.quantile([bead.depth_um for bead in fit.kept], 0.5 if fit.depth_model.one_depth else 0.1))


def below_coverslip_um(fit: BeadFit, depth_um: float) -> float:
    """Beads in one layer lie on the coverslip, however far below it their stack began."""
    on_coverslip = fit.depth_model.one_depth and not any(stack.depth_offset_um for stack in fit.stacks)
    return 0.0 if on_coverslip else max(depth_um, 0.0)


def theoretical_fwhm_um(fit: BeadFit, microscope: CompleteOptics, depth_um: float) -> Array:
    return diffraction.fwhm_um(microscope, below_coverslip_um(fit, depth_um))


def check_resolution(fit: BeadFit, theory: Theory, limits: Limits) -> dict[str, Result]:
    assert fit.detail
    depth_um = checked_depth_um(fit)
    measured = fit.detail.profile_fwhm_at(np.array([depth_um]))[0]
    allowed = np.array([limits.max_ratio_z, limits.max_ratio_xy, limits.max_ratio_xy])
    axes = np.flatnonzero(measured).tolist()
    if theory.microscope is None:
        return {
            FWHM_TESTS[axis]: Result(
                limit=allowed[axis].item(), note=theory.obstacle, measured_um=measured[axis].item()
            )
            for axis in axes
        }
    expected = theoretical_fwhm_um(fit, theory.microscope, depth_um)
    results = {}
    for axis in axes:
        # The verdict goes by the figure that is shown.
        ratio, verdict, note = round(float(measured[axis] / expected[axis]), 2), PASS, ""
        if ratio < _NARROWEST:
            verdict, note = NOT_JUDGED, "no lens is that sharp; check the voxel size and the optics"
        elif ratio > allowed[axis]:
            note = _sampling_excuse(fit, theory, measured, axis) or _size_excuse(fit, measured, expected, allowed, axis)
            verdict = NOT_JUDGED if note else FAIL
        results[FWHM_TESTS[axis]] = Result(
            value=ratio,
            limit=allowed[axis].item(),
            verdict=verdict,
            note=note,
            measured_um=measured[axis].item(),
            theory_um=expected[axis].item(),
        )
    return results


def _sampling_excuse(fit: BeadFit, theory: Theory, measured: Array, axis: int) -> str:
    """Say why the recording cannot show that this axis is too wide, if it cannot."""
    if measured[axis] < FEWEST_VOXELS_PER_FWHM * min(stack.voxel_um[axis] for stack in fit.stacks):
        return "voxels this large widen the beads by themselves; image with smaller ones"
    if axis == 0 and any(option.startswith("--sheet-thickness") for option in theory.assumed):
        return "the width in Z depends on the light sheet; give --sheet-thickness"
    return ""


def _size_excuse(fit: BeadFit, measured: Array, expected: Array, allowed: Array, axis: int) -> str:
    """Say how the beads' own size may be what makes this axis too wide, if it may."""
    if fit.bead_diameter_um > _LARGEST_BEAD * expected[1]:
        largest_um = _LARGEST_BEAD * expected[1]
        return f"beads of {fit.bead_diameter_um:g} µm hide this lens's PSF; use beads under {largest_um:.2g} µm"
    if fit.bead_diameter_um:
        return ""
    if measured[axis] <= fwhm_with_sphere(allowed * expected, USUAL_BEAD_UM)[axis]:
        return f"beads of {USUAL_BEAD_UM:g} µm would explain that; give their size with --bead-diameter"
    # This is the bead that would give the narrower of the lateral widths under a perfect lens.
    diameters_um = np.linspace(0, 1.5 * measured[1:].min(), 16)
    lateral = [fwhm_with_sphere(expected, diameter_um)[1] for diameter_um in diameters_um]
    diameter_um = float(np.interp(measured[1:].min(), lateral, diameters_um))
    sound = np.minimum(allowed, (_SOUND_RATIO_Z, np.inf, np.inf)) * expected
    if (measured <= fwhm_with_sphere(sound, diameter_um)).all():
        return f"beads of about {diameter_um:.1g} µm would explain that; give their size with --bead-diameter"
    return ""
