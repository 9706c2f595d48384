"""Tell the user what a specimen showed of the microscope."""

import math
from collections.abc import Iterator

from psf.complete_optics import CompleteOptics
from psf.models.theoretical import TheoreticalPsf
from psf.waves import aberrated
from psf.waves.aberrations import Aberrations
from restore.checks.findings import Finding

# In waves. Less spherical aberration than this has no sign that could be trusted.
_CLEAR_WAVES = 0.04


def describe(found: TheoreticalPsf, theory: CompleteOptics, is_reversed: bool) -> str:
    microscope, aberrations, parts = found.microscope, found.aberrations or Aberrations(), []
    if microscope.sheet_thickness_um != theory.sheet_thickness_um:
        parts.append(f"a light sheet {microscope.sheet_thickness_um:.2g} µm thick")
    if any(aberrations.zernike_um):
        parts += [
            f"astigmatism of {_size_and_angle(aberrations.astigmatism_um, order=2)}",
            # By the way that its flare points, which can be seen in the stack.
            f"coma of {_size_and_angle((-aberrations.coma_um[0], -aberrations.coma_um[1]), order=1)}",
            f"spherical aberration of {round(1000 * aberrations.spherical_um)} nm RMS",
        ]
    if microscope.sample_index != theory.sample_index:
        parts.append(f"a refractive index of {microscope.sample_index:.2f} in the sample")
    if aberrations.depth_shift_um >= 0.5:
        parts.append(f"planes {aberrations.depth_shift_um:.0f} µm deeper in the sample than assumed")
    if aberrations.depth_shift_um <= -0.5:
        # The mismatch's aberration vanishes there, which is what a correction collar does.
        parts.append(f"a lens corrected for a depth of {-aberrations.depth_shift_um:.0f} µm")
    if is_reversed:
        parts.append("the last plane nearest to the coverslip")
    return ", ".join(parts)


def advice(found: TheoreticalPsf, theory: CompleteOptics) -> str:
    """Name the options with which a user who knows more would do better."""
    if found.microscope.sheet_thickness_um != theory.sheet_thickness_um:
        better = "give --sheet-thickness if you know it"
    elif found.microscope.sample_index != theory.sample_index and not theory.is_mismatched:
        better = "give --sample-index, --depth-offset and --z-order if you know them"
    else:
        better = "measure the PSF from beads if you can"
    return f"{better}, or give --trust-psf to use the theoretical PSF unchanged"


def _is_upside_down(found: TheoreticalPsf, ends_um: tuple[float, float]) -> bool:
    """Tell whether it has the opposite of the aberration that its mismatch should give, midway between these depths."""
    microscope, middle_um = found.microscope, sum(ends_um) / 2
    expected_um, found_um = (
        aberrated.spherical_um(microscope, each, middle_um)
        for each in (Aberrations(), found.aberrations or Aberrations())
    )
    least_um = _CLEAR_WAVES * microscope.excitation_um
    return expected_um * found_um < 0 and min(abs(expected_um), abs(found_um)) > least_um


def doubts(found: TheoreticalPsf, theory: CompleteOptics, ends_um: tuple[float, float]) -> Iterator[Finding]:
    """With no index given, a sample on the other side of the immersion's looks upside down too."""
    if theory.is_mismatched and _is_upside_down(found, ends_um):
        yield Finding(
            "z_order",
            "the specimen's blur is the theoretical PSF mirrored in Z, so the PSF was mirrored; unless the "
            "correction collar is set too deep, the stack was taken in the other direction: give the other "
            "--z-order, or --trust-psf",
        )


def _size_and_angle(parts_um: tuple[float, float], order: int) -> str:
    """Describe a Zernike term of this azimuthal `order` from its cosine and sine parts."""
    degrees = round(math.degrees(math.atan2(parts_um[1], parts_um[0])) / order) % (360 // order)
    return f"{1000 * math.hypot(*parts_um):.0f} nm RMS at {degrees}°"
