"""What the user should be told about a fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from psf.beads.bead import Bead, Reason
from psf.beads.depth_model import DepthModel
from psf.beads.field_model import SMALLEST_CHANGE
from psf.beads.finding.pieces import BeadStack
from psf.beads.joint.choice import SMALLEST_LEAD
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
    widths = _widths(gaussian.fwhm_at(gaussian.depths_um))
    if not depth_model.constant:
        return widths
    cause = "the beads lie at one depth" if depth_model.one_depth else "the beads show no change with depth"
    return f"{widths}; {cause}, so the PSF is constant in depth"


def describe_field(field: Field | None, widths_um: Array | None, stacks: Sequence[BeadStack], kept: int) -> str:
    """`widths_um` is the Gaussian's FWHM as (row, column, axis), if that changes."""
    if any(stack.shear for stack in stacks):
        return "in a skewed stack the tilted axis is the depth, and the other is not followed"
    if extent_um(stacks) is None:
        return "not followed, since the stacks differ in extent; fit those of the whole field alone to follow it"
    if kept < FEWEST_BEADS:
        return f"not followed, since that takes {FEWEST_BEADS} beads"
    parts = []
    if widths_um is not None:
        spans = [
            f"{axis} from {widths.min():.3g} to {widths.max():.3g} µm{_course(widths)}"
            for axis, widths in zip("ZYX", np.moveaxis(widths_um, 2, 0), strict=True)
            if np.ptp(widths) > SMALLEST_CHANGE * widths.mean()
        ]
        parts += [f"the FWHM runs in {', in '.join(spans)}"] if spans else []
    if field:
        return "; ".join([*parts, f"the PSF follows a change of {field.change:.0%} of the beads' image"])
    if widths_um is not None:
        return "; ".join([*parts, "the PSF is the field's mean"])
    return f"left-out beads bear out no change of {SMALLEST_CHANGE:.0%} or more, so the PSF is the same everywhere"


def _course(widths: Array) -> str:
    down, across = (np.ptp(widths, axis=axis).mean() for axis in (0, 1))
    return " along Y" if down > 3 * across else " along X" if across > 3 * down else ""


def describe_profiles(detail: Detail) -> str:
    return _widths(detail.profile_fwhm_um)


def describe_pupil(psf: ConePsf) -> str:
    """Aberrations are root-mean-square phases at the beads' middle depth."""
    pupil = psf.pupil
    phases = np.array([1, np.mean(psf.bead_range_um or 0.0)]) @ pupil.aberrations / (2 * np.pi)
    sizes = [
        f"{name} {np.linalg.norm([p for p, (_, turns) in zip(phases, ZERNIKE, strict=True) if abs(turns) == kind]):.2f}"
        for name, kind in (("astigmatism", 2), ("coma", 1), ("spherical", 0))
    ]
    return (
        f"NA over wavelength {pupil.aperture_per_um:.2f} per µm, NA over immersion index {pupil.sine:.2f}; "
        f"in waves, {', '.join(sizes)}; followed for {psf.reach_um[0]:.1f} µm in Z and {psf.reach_um[2]:.1f} µm across"
    )


def describe_choice(detail: Detail) -> str:
    """Which model is the best, and why."""
    if detail.pupil and detail.pupil.good:
        return f"took the pupil model: the beads show widefield cones, and it misses {detail.pupil.misfit:.0%} of them"
    choice = detail.choice
    tally = f"{choice.wins} of {choice.judges} left-out beads" if choice.judges > 1 else "a second image of the bead"
    if choice.detailed:
        return f"took the detailed model: it predicts {tally} better than the Gaussian"
    judges = "left-out beads" if choice.judges > 1 else tally
    if choice.beyond_chance and choice.lead <= SMALLEST_LEAD:
        return f"took the Gaussian: it predicts {judges} to within {SMALLEST_LEAD:.0%} of the detailed model"
    return f"took the Gaussian: the detailed model predicts {judges} no better"


def _widths(by_depth_um: Array) -> str:
    axes, widths = ("Z, Y, X", by_depth_um) if by_depth_um[0, 0] else ("Y, X", by_depth_um[:, 1:])
    top, bottom = (", ".join(f"{width:.3g}" for width in row) for row in widths[[0, -1]])
    return f"FWHM ({axes}) {top} µm" + (f" at the top, {bottom} at the bottom" if len(widths) > 1 else "")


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
            f"a Gaussian describes these beads poorly (it misses {misfit:.0%} of their shape); "
            "--model auto or --model measured keeps their own image"
        )
    if ignores_field and model == "measured":
        yield "the beads change over the field, which the measured model cannot follow; leave --model out"
    if detail and detail.misfit > max(UNLIKE_MISFIT, 2 * np.median([bead.noise for bead in kept])):
        yield (
            f"the spots are not alike (one image misses {detail.misfit:.0%} of a typical one), so the PSF is doubtful; "
            "check that this is the bead channel, with few clumps and little else in it"
        )
    if detail and detail.pupil and not detail.pupil.good:
        yield (
            f"a pupil misses {detail.pupil.misfit:.0%} of the beads' image, so their far light is in doubt and haze "
            "may remain; for widefield, image small, well separated beads several µm above and below focus"
        )
    is_short = half_the_memory(stacks) < MOST_VOXELS * BYTES_PER_VOXEL
    if detail and detail.choice.detailed and is_short and detail.beads < min(len(kept) / 2, FEW_BEADS):
        yield f"memory allowed the detailed model only {detail.beads} of the beads; give --memory 1GB, or use psf-fit"
    if ignores_field and is_short and model != "measured":
        yield "memory left the PSF no room to follow the beads over the field; give --memory 1GB, or use psf-fit"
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
