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
# A large bead is round, and raises the lateral ratios by more than the axial one, while aberrations do the opposite.
# These are the most that the axial ratio, and the greater lateral one, may be of the smaller lateral one.
_BEAD_LIKE_Z, _BEAD_LIKE_XY = 0.9, 1.25
# A real PSF's halo widens a large bead by about this much more than a Gaussian PSF does.
_HALO = 1.25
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
    cure, largest_um = "give their size with --bead-diameter", _LARGEST_BEAD * expected[1]
    if given_um := fit.bead_diameter_um:
        if given_um > largest_um and (measured <= _HALO * fwhm_with_sphere(allowed * expected, given_um)).all():
            return f"beads of {given_um:g} µm hide this lens's PSF; use beads under {largest_um:.2g} µm"
        return ""
    if measured[axis] <= fwhm_with_sphere(allowed * expected, USUAL_BEAD_UM)[axis]:
        return f"beads of {USUAL_BEAD_UM:g} µm would explain that; {cure}"
    axial, *lateral = measured / expected
    if axial > _BEAD_LIKE_Z * min(lateral) or max(lateral) > _BEAD_LIKE_XY * min(lateral):
        return ""
    diameters_um = np.linspace(0, 1.5 * measured[1], 16)
    widths_um = [fwhm_with_sphere(expected, diameter_um)[1] for diameter_um in diameters_um]
    return f"beads of about {np.interp(measured[1], widths_um, diameters_um):.1f} µm would explain that; {cure}"
