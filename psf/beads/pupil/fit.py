"""Retrieve the pupil's phase from the joint fit of widefield beads, and say whether it describes them.

See Hanser, Gustafsson, Agard and Sedat, "Phase-retrieved pupil functions in wide-field fluorescence microscopy" (2004).
Here the Zernike coefficients are fitted by least squares, in place of their alternating projections.
"""

from dataclasses import dataclass, replace

import numpy as np

from psf.beads.joint.profiles import peak_of
from psf.beads.joint.rounds import JointFit
from psf.beads.pupil.layers import Layer, layers_of
from psf.beads.pupil.reach import reach_um
from psf.beads.pupil.search import best_pupil
from psf.beads.sphere import sphere_variance_um2
from psf.complete_optics import CompleteOptics
from psf.models.gaussian import FWHM_PER_SIGMA
from psf.waves.pupil import Pupil
from restore.arrays import Array

# The shape of the cone shows within this many widths of the focus. Further out the neighbours' haze is in the way.
_REACH_IN_FWHM = (7.0, 9.0, 9.0)
_JUDGED_IN_FWHM = (3.0, 4.0, 4.0)  # the misfit is taken nearer still, where the beads' own light is surest
# A real bead differs from its pupil by about a sixth, and a crowded slide's by a little more.
LARGEST_MISFIT = 0.3


@dataclass(frozen=True, eq=False)
class PupilFit:
    pupil: Pupil
    reach_um: Array
    misfit: float
    """What it misses of the beads' image, beyond the noise, as a share of that image's weighted norm."""

    @property
    def good(self) -> bool:
        return self.misfit < LARGEST_MISFIT


def fit_pupil(fit: JointFit, varies: bool, diameter_um: float, microscope: CompleteOptics | None) -> PupilFit:
    grid = fit.grid
    fwhm = FWHM_PER_SIGMA * grid.sigma
    layers = [layer.within(_REACH_IN_FWHM * fwhm) for layer in layers_of(fit, 1 + varies)]
    pupil = best_pupil(layers, grid.step_um, fwhm * grid.step_um, microscope)
    misfit = _misfit(pupil, [layer.within(_JUDGED_IN_FWHM * fwhm) for layer in layers], grid.step_um)
    scales = [patch.sources[0].steps_per_voxel for patch in fit.patches]
    alike = [patch for patch, scale in zip(fit.patches, scales, strict=True) if (scale == scales[0]).all()]
    reach = reach_um(fit, pupil, scales[0] * grid.step_um, alike)
    pupil = replace(pupil, blur_um2=np.maximum(pupil.blur_um2 - sphere_variance_um2(diameter_um), 0))
    return PupilFit(_centred(pupil, [layer.depth_um for layer in layers], fwhm * grid.step_um), reach, misfit)


def _misfit(pupil: Pupil, layers: list[Layer], step_um: Array) -> float:
    excess = energy = 0.0
    for layer in layers:
        residual = layer.residual(pupil.image(layer.depth_um, step_um, layer.radii)).reshape(layer.image.shape)
        # Points two steps apart share a misfit and not their noise, so their product holds the misfit alone.
        excess += float(np.vdot(residual[:, 2:], residual[:, :-2]))
        whole = layer.residual(np.zeros_like(layer.image)).reshape(layer.image.shape)
        energy += float(np.vdot(whole[:, 2:], whole[:, :-2]))
    return float(np.sqrt(max(excess, 0) / energy)) if energy > 0 else 1.0


def _centred(pupil: Pupil, depths_um: list[float], fwhm_um: Array) -> Pupil:
    """Beads do not say where they are, so a point is taken to lie where its image is brightest."""
    step_um, radii = fwhm_um / 6, np.array([9, 6, 6])
    peaks_um = np.array([(peak_of(pupil.image(depth, step_um, radii)) - radii) * step_um for depth in depths_um])
    drift = (peaks_um[-1] - peaks_um[0]) / (np.ptp(depths_um) or 1.0)
    return replace(pupil, shift_um=pupil.shift_um - [peaks_um[0] - depths_um[0] * drift, drift])
