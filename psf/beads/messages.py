"""The messages and warnings of a fit to beads."""

from collections.abc import Iterator, Sequence

import numpy as np

from psf.beads.bead import Bead, Reason
from psf.beads.depth_model import DepthModel
from psf.beads.field_model import SMALLEST_CHANGE
from psf.beads.finding.pieces import BeadStack
from psf.beads.joint.choice import SMALLEST_IMPROVEMENT
from psf.beads.joint.detail import Detail
from psf.beads.joint.grid import half_the_memory
from psf.beads.joint.regions import BYTES_PER_VOXEL, MOST_VOXELS
from psf.beads.surfaces import FEWEST_BEADS, extent_um
from psf.field import Field
from psf.models.cone import ConePsf
from psf.models.gaussian import GaussianPsf
from psf.waves.pupil import ZERNIKE
from restore.arrays import Array

# An Airy focus seen through a confocal pinhole stays below this; widefield cones and coma do not.
POOR_MISFIT = 0.15
# Beads under a specimen a third as bright as they are stay below this; a specimen's own vesicles do not.
UNLIKE_MISFIT = 0.35
FEWEST_VOXELS_PER_FWHM = 2.0  # the usual rule for sampling a focus
FEW_BEADS = 20  # as many as the manual asks for; a small --memory that leaves this many is worth no warning


def describe(gaussian: GaussianPsf, depth_model: DepthModel) -> str:
    widths = describe_widths(gaussian.fwhm_at(gaussian.depths_um))
    if not depth_model.constant:
        return widths
    cause = "the beads lie at one depth" if depth_model.one_depth else "the beads show no change with depth"
    return f"{widths}; {cause}, so the PSF is constant in depth"


def describe_field(field: Field | None, widths_um: Array | None, stacks: Sequence[BeadStack], kept: int) -> str:
    """Say how the PSF changes over the field. `widths_um` is the Gaussian's FWHM (row, column, axis), if that does."""
    if any(stack.shear for stack in stacks):
        return "not measured, since the stack is skewed"
    if extent_um(stacks) is None:
        return "not measured, since the stacks differ in size; give only those that show the whole field"
    if kept < FEWEST_BEADS:
        return f"not measured, since that takes {FEWEST_BEADS} beads"
    parts = []
    if widths_um is not None:
        spans = [
            f"{axis} from {widths.min():.3g} to {widths.max():.3g} µm{_course(widths)}"
            for axis, widths in zip("ZYX", np.moveaxis(widths_um, 2, 0), strict=True)
            if np.ptp(widths) > SMALLEST_CHANGE * widths.mean()
        ]
        parts += [f"the FWHM runs in {', in '.join(spans)}"] if spans else []
    if field:
        return "; ".join(
            [
                *parts,
                f"a bead's shape differs from the average by about {field.change:.0%}, so each place gets its own PSF",
            ]
        )
    if widths_um is not None:
        return "; ".join([*parts, "the PSF is the average over the field"])
    return "the beads look alike all over the field, so one PSF serves everywhere"


def _course(widths: Array) -> str:
    down, across = (np.ptp(widths, axis=axis).mean() for axis in (0, 1))
    return " along Y" if down > 3 * across else " along X" if across > 3 * down else ""


def describe_profiles(detail: Detail) -> str:
    return describe_widths(detail.profile_fwhm_um)


def describe_pupil(psf: ConePsf) -> str:
    """Aberrations are root-mean-square phases at the beads' middle depth."""
    pupil = psf.pupil
    phases = np.array([1, np.mean(psf.bead_range_um or 0.0)]) @ pupil.aberrations / (2 * np.pi)
    sizes = [
        f"{name} {np.linalg.norm([p for p, (_, order) in zip(phases, ZERNIKE, strict=True) if abs(order) == kind]):.2f}"
        for name, kind in (("astigmatism", 2), ("coma", 1), ("spherical", 0))
    ]
    return (
        f"NA over wavelength {pupil.aperture_per_um:.2f} per µm, NA over immersion index {pupil.sine:.2f}; "
        f"RMS wavefront errors in waves: {', '.join(sizes)}; "
        f"the PSF reaches {psf.reach_um[0]:.1f} µm from focus, and {psf.reach_um[2]:.1f} µm to the side"
    )


def describe_choice(detail: Detail) -> str:
    """Say which model is the best, and why."""
    if detail.pupil and detail.pupil.good:
        return (
            f"took the pupil model: the beads show widefield cones, which it fits to within {detail.pupil.misfit:.0%}"
        )
    choice = detail.choice
    if choice.detailed:
        tally = f"{choice.wins} of {choice.test_beads} test beads" if choice.test_beads > 1 else "the bead"
        return f"took the detailed model, with halo and rings: it fits {tally} better than a Gaussian"
    if choice.beyond_chance and choice.improvement <= SMALLEST_IMPROVEMENT:
        return f"took the Gaussian: it is faster, and within {SMALLEST_IMPROVEMENT:.0%} of the detailed model"
    return "took the Gaussian: it is faster, and the detailed model fits the beads no better"


def describe_widths(by_depth_um: Array) -> str:
    axes, widths = ("Z, Y, X", by_depth_um) if by_depth_um[0, 0] else ("Y, X", by_depth_um[:, 1:])
    top, bottom = (", ".join(f"{width:.3g}" for width in row) for row in widths[[0, -1]])
    return f"FWHM ({axes}) {top} µm" + (f" at the top, {bottom} at the bottom" if top != bottom else "")


def warnings(
    stacks: Sequence[BeadStack],
    beads: Sequence[Bead],
    diameter_um: float,
    detail: Detail | None,
    model: str,
    *,
    ignores_field: bool,
) -> Iterator[str]:
    kept = [bead for bead in beads if bead.kept]
    misfit = np.median([bead.misfit for bead in kept])
    if model == "gaussian" and misfit > POOR_MISFIT:
        yield (
            f"a Gaussian describes these beads poorly (they differ from it by {misfit:.0%}); "
            "--model auto or --model measured keeps their own image"
        )
    if ignores_field and model == "measured":
        yield "the beads change over the field, which --model measured cannot describe; leave --model out"
    if detail and detail.misfit > max(UNLIKE_MISFIT, 2 * np.median([bead.noise for bead in kept])):
        yield (
            f"the spots are not alike (they differ from their average by {detail.misfit:.0%}), so the PSF is "
            "doubtful; check that this is the bead channel, with few clumps and little else in it"
        )
    if detail and detail.pupil and not detail.pupil.good:
        yield (
            f"the beads differ from a widefield PSF by {detail.pupil.misfit:.0%}, so their out-of-focus light is "
            "uncertain and haze may remain; image small, well separated beads, several µm above and below focus"
        )
    is_short = half_the_memory(stacks) < MOST_VOXELS * BYTES_PER_VOXEL
    if detail and detail.choice.detailed and is_short and detail.beads < min(len(kept) / 2, FEW_BEADS):
        yield f"memory allowed the detailed model only {detail.beads} of the beads; give --memory 1GB, or use psf-fit"
    if ignores_field and is_short and model != "measured":
        yield "memory was too small for a PSF that changes over the field; give --memory 1GB, or use psf-fit"
    spans = np.median([bead.fwhm_um / stacks[bead.stack].voxel_um for bead in kept], axis=0)
    coarse = [(axis, span) for axis, span in zip("ZYX", spans, strict=True) if 0 < span < FEWEST_VOXELS_PER_FWHM]
    if coarse:
        where = ", ".join(f"{span:.1f} voxels in {axis}" for axis, span in coarse)
        yield (
            f"the stack is undersampled: the FWHM spans {where}, "
            "so detail is lost and the widths are rough; image with at least 2 voxels to the FWHM"
        )
    if diameter_um > np.median([bead.fwhm_um[1:].min() for bead in kept]):
        yield "the beads are larger than their images' FWHM, so taking their size out is rough; use smaller beads"
    saturated = sum(bead.reason is Reason.SATURATED for bead in beads)
    if saturated > len(kept):
        yield f"most beads are saturated ({saturated}) and were left out; image them with less light"
    unused = sorted(set(range(len(stacks))) - {bead.stack for bead in kept})
    if unused:
        yield f"no bead was kept from stack {', '.join(str(index + 1) for index in unused)}; check its channel"
