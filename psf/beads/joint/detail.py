"""From the beads to the image of a point at each depth, and whether it serves better than the Gaussian."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from psf.beads.bead import Bead
from psf.beads.depth_model import DepthModel
from psf.beads.field_model import FieldModel
from psf.beads.finding.pieces import BeadStack
from psf.beads.joint.across import field_of, find_shares
from psf.beads.joint.choice import Choice, choose
from psf.beads.joint.examples import Example, typical_examples
from psf.beads.joint.grid import Grid, bytes_per_point, grid_for, half_the_memory
from psf.beads.joint.profiles import peak_of, profile_fwhm
from psf.beads.joint.rounds import JointFit
from psf.beads.pupil.fit import PupilFit
from psf.beads.sphere import sharpened, without_sphere
from psf.beads.surfaces import extent_um
from psf.cleaning import trimmed
from psf.field import Field
from psf.models.gaussian import FWHM_PER_SIGMA
from psf.models.sampled import SampledPsf
from psf.sampling import interpolate, normalised
from restore.arrays import Array
from restore.estimation.detector.estimate import Detector
from restore.operators.filters import resample

ROUNDS = 3  # the first finds the halo, and the others weigh clutter and admit neighbours against it
# A real focus departs from its Gaussian by a sixth of its norm or more.
SLIGHT_DEPARTURE = 0.025
# One axial width from focus, a pinhole or two photons leave a fifth to a third of the light. Widefield keeps it all.
CONE_SHARE = 0.45


@dataclass(frozen=True, eq=False)
class Detail:
    points: SampledPsf
    choice: Choice
    beads: int
    """How many it was fitted to."""
    profile_fwhm_um: Array
    """(depth of `points`, axis): the widths of the profiles through the peak."""
    misfit: float
    """The residual in a typical bead's core, noise included, as a share of its image there."""
    examples: tuple[Example, ...]
    pupil: PupilFit | None
    over_field: Field | None

    def profile_fwhm_at(self, depths_um: Array) -> Array:
        return interpolate(depths_um, self.points.depths_um, self.profile_fwhm_um)


def fit_detail(
    stacks: Sequence[BeadStack],
    detectors: Sequence[Detector],
    beads: Sequence[Bead],
    depth_model: DepthModel,
    field_model: FieldModel | None,
    diameter_um: float,
    advance: Callable[[float], None],
    pupil_for: Callable[[JointFit], PupilFit | None],
) -> Detail:
    """`advance` is told the share of the work that is done. `pupil_for` is given the finished fit."""
    grid = grid_for(stacks, [bead for bead in beads if bead.kept], depth_model)
    fit = JointFit(stacks, detectors, beads, depth_model, grid, all_over=field_model is not None)
    advance(0.0)
    fit.improve()
    if _is_cone(fit):
        grid = grid.for_cone(sum(len(patch.used) for patch in fit.patches) or 1, half_the_memory(stacks))
        del fit
        fit = JointFit(stacks, detectors, beads, depth_model, grid, all_over=field_model is not None)
    choice = _finish(fit, advance)
    if _add_field_shares(fit, depth_model, field_model):
        for _ in range(ROUNDS):
            fit.improve()
        choice = choose(fit)
    images = fit.images_of(fit.precision.recombined(fit.independent, choice.terms))
    residuals = {patch: patch.residual(images) for patch in fit.patches}
    misfits = [source.misfit(images, residuals[patch]) for patch in fit.patches for source in patch.used]
    examples = typical_examples(fit, images, residuals)
    images, departures = np.split(images, [len(grid.knots_um)])
    peaks = _peaks(images, grid)
    images = np.maximum([_centred(image, peak, grid) for image, peak in zip(images, peaks, strict=True)], 0)
    if diameter_um:
        images = np.array([without_sphere(image, grid.step_um, diameter_um) for image in images])
    widths_um = np.array([profile_fwhm(image) for image in images]) * grid.step_um
    field = _field(fit, grid.at_mean(images), departures, grid.at_mean(peaks), diameter_um)
    images = normalised(trimmed(images))
    points = SampledPsf(images, grid.knots_um, tuple(grid.step_um.tolist()), depth_model.range_um)
    return Detail(points, choice, len(misfits), widths_um, float(np.median(misfits)), examples, pupil_for(fit), field)


def _finish(fit: JointFit, advance: Callable[[float], None]) -> Choice:
    """Run the other rounds, unless the first found nothing but a Gaussian, and choose the model."""
    slight = np.linalg.norm(fit.gaussians.mean(0)) * SLIGHT_DEPARTURE
    if fit.rounds and np.linalg.norm(fit.independent[0]) < slight and not (choice := choose(fit)).detailed:
        return choice
    while fit.rounds < ROUNDS:
        advance(fit.rounds / (ROUNDS + 1))
        fit.improve()
    advance(ROUNDS / (ROUNDS + 1))
    return choose(fit)


def _add_field_shares(fit: JointFit, depth_model: DepthModel, field_model: FieldModel | None) -> bool:
    """Give the fit the shares that the beads bear out, as far as memory has room, and says whether it gave any."""
    grid, gaussian = fit.grid, None
    if field_model:
        usual = depth_model.covariances(grid.at_mean(grid.knots_um[:, None]))[0]
        gaussian = field_model.departures(usual, grid.step_um, grid.radii)
    shares = find_shares(fit, gaussian, one_depth=depth_model.one_depth)
    room = half_the_memory(fit.stacks) / np.prod(grid.shape)
    while len(shares) and bytes_per_point(grid.terms.shape[1] + len(shares)) > room:
        shares = shares[:-1]
    if not len(shares):
        return False
    starts = np.zeros((len(shares), *grid.shape), np.float32)
    if gaussian:
        # The shares are orthogonal, with a mean square of 1.
        starts += np.tensordot(np.tensordot(shares, gaussian[2], ((1, 2), (1, 2))) / shares[0].size, gaussian[1], 1)
    fit.follow_field(shares, starts)
    return True


def _field(fit: JointFit, mean: Array, departures: Array, peak: Array, diameter_um: float) -> Field | None:
    """`mean` is centred and free of the beads' size already. The departures are still as the beads show them."""
    grid, extent = fit.grid, extent_um(fit.stacks)
    if extent is None or not len(departures):
        return None
    departures = np.array([sharpened(_centred(image, peak, grid), grid.step_um, diameter_um) for image in departures])
    return field_of(grid, mean, departures, extent)


def _is_cone(fit: JointFit) -> bool:
    """Say whether light only spreads out of focus and does not fade, so that much of it lies beyond the grid."""
    grid = fit.grid
    # Before the noise is taken out, which would take a dim bead's cone with it.
    light = fit.unclipped(fit.raw).sum(axis=(0, 2, 3))
    fwhm = FWHM_PER_SIGMA * grid.sigma[0]
    before, focal, after = np.interp((-fwhm, 0, fwhm), grid.offsets[0].ravel(), light)
    return bool(fwhm and (before + after) / 2 > CONE_SHARE * focal)


def _peaks(images: Array, grid: Grid) -> Array:
    """Beads do not say where they are, so a point is taken to lie where its image is brightest."""
    peaks = np.array([peak_of(image) for image in images])
    if (np.abs(np.diff(peaks, axis=0)) > grid.sigma + 1e-6).any():
        # The brightest place jumps between two lobes. Following them would tear the specimen.
        peaks[:] = np.median(peaks, axis=0)
    return peaks


def _centred(image: Array, peak: Array, grid: Grid) -> Array:
    return resample(image, [at + offsets.ravel() for at, offsets in zip(peak, grid.offsets, strict=True)])
