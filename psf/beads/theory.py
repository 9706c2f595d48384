"""How fitted widths compare with what the optics should give."""

from dataclasses import dataclass

import numpy as np

from psf.beads.fit import BeadFit
from psf.complete_optics import CompleteOptics
from psf.waves import diffraction
from restore.arrays import Array

# Of the theory's widths. A closed pinhole gives 0.7 of a widefield focus, so even a wrong modality stays above this.
_NARROWEST = 0.65


@dataclass(frozen=True, eq=False)
class Comparison:
    """At the top, middle and bottom of the beads' depths. Z is left out for beads in a single plane."""

    microscope: CompleteOptics
    depths_um: Array
    theoretical_fwhm_um: Array
    ratios: Array  # fitted over theoretical; both are (depth, axis)

    def describe(self) -> str:
        ratios = ", ".join(f"{ratio:.2f} in {axis}" for axis, ratio in zip("ZYX", self.ratios[1], strict=True) if ratio)
        return f"widths over the theoretical ({self.microscope.describe()}): {ratios}"

    def doubt(self) -> str | None:
        """Flaws only widen a bead, so one that is far narrower than theory allows was measured in the wrong voxels."""
        axes = [axis for axis, ratios in zip("ZYX", self.ratios.T, strict=True) if 0 < ratios.max() < _NARROWEST]
        if not axes:
            return None
        return f"the beads are narrower in {' and '.join(axes)} than these optics allow; check them, and the voxel size"


def compare_with_theory(fit: BeadFit, microscope: CompleteOptics) -> Comparison:
    depths_um = np.quantile([bead.depth_um for bead in fit.kept], (0, 0.5, 1))
    # Beads in one layer lie on the coverslip, however far below it their stack began.
    on_coverslip = fit.depth_model.one_depth and not any(stack.depth_offset_um for stack in fit.stacks)
    below_coverslip_um = depths_um - (depths_um[1] if on_coverslip else 0)
    theoretical = np.array([diffraction.fwhm_um(microscope, max(depth, 0)) for depth in below_coverslip_um])
    return Comparison(microscope, depths_um, theoretical, fit.gaussian.fwhm_at(depths_um) / theoretical)
