"""Sample a PSF on a stack's grid."""

from dataclasses import dataclass, replace

from psf import Psf
from psf.models.final import FinalPsf
from psf.models.theoretical import TheoreticalPsf
from restore.arrays import Array
from restore.checks.findings import Finding
from restore.damage import Sharpness
from restore.estimation.adjustment import Adjustment
from restore.geometry.shear import Shear
from restore.operators.haze import is_widefield
from restore.operators.variation import Variation
from restore.pipeline.calibration import Placement
from restore.pipeline.skewed_blur import as_recorded, joined, upright_blur
from restore.stacks import StackInfo


@dataclass(frozen=True)
class Blur:
    kernels: Array
    variation: Variation | None
    # What is in doubt about the stack's place in the PSF's field.
    warnings: tuple[Finding, ...]
    # Whether the microscope is widefield, whatever was done to its PSF.
    hazy: bool
    # Likewise of the PSF as it was given, so that calibrating and applying mend a stack alike.
    sharpness: Sharpness
    # For a skewed stack, the kernels and their variation before they were sheared. A PSF is adjusted in that frame.
    upright: tuple[Array, Variation | None] | None = None


class Sampler:
    """It keeps each channel's last blur: a day's stacks are mostly alike, and kernels are large and slow to make."""

    def __init__(self, earlier: "Sampler | None" = None) -> None:
        """Each thread needs its own, which may start with what an `earlier` one holds."""
        self._last: dict[int, tuple[Psf, object, Blur]] = dict(earlier._last) if earlier else {}

    def blur(self, channel: int, psf: Psf, info: StackInfo, placement: Placement) -> Blur:
        model, adjustment = (psf.model, psf.adjustment) if isinstance(psf, FinalPsf) else (psf, Adjustment())
        which = model if isinstance(model, TheoreticalPsf) else id(model)
        shear = Shear.of(info)
        key = which, adjustment, info.shape, info.voxel_um, shear, placement
        blur = next((blur for _, its_key, blur in self._last.values() if its_key == key), None)
        if blur is None and adjustment != Adjustment():
            plain = self.blur(channel, model, info, placement)
            adjusted = adjustment.of_blur(*plain.upright or (plain.kernels, plain.variation))
            kernels, variation = as_recorded(*adjusted, shear) if shear else adjusted
            blur = replace(plain, kernels=kernels, variation=variation, upright=adjusted if shear else None)
        elif blur is None:
            blur = _sampled(model, info, placement, shear)
        self._last[channel] = model, key, blur  # while the model is held, no other gets its id
        return blur


def _sampled(model: Psf, info: StackInfo, placement: Placement, shear: Shear | None) -> Blur:
    if shear:
        kernels, in_depth = upright_blur(model, info.shape, shear, placement.depth_offset_um)
    else:
        kernels, in_depth = model.kernels(info.shape, info.voxel_um, placement.depth_offset_um), None
    field, place = model.over_field, (info.shape, shear.voxel_um if shear else info.voxel_um, placement.field_offset_um)
    variation, warnings = (field.sampled(kernels, *place), field.doubts(*place)) if field else (None, ())
    upright, hazy = (kernels, joined(in_depth, variation)), is_widefield(kernels)
    kernels, variation = as_recorded(*upright, shear) if shear else upright
    return Blur(kernels, variation, tuple(warnings), hazy, Sharpness.of(kernels), upright if shear else None)
