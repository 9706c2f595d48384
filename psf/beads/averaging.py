"""The measured PSF: bead images aligned, freed of their background and averaged."""

import logging
from collections.abc import Sequence
from itertools import compress

import numpy as np

from psf.beads.bead import Bead, Reason
from psf.beads.depth_model import DepthModel
from psf.beads.finding.gaps import fill_gaps
from psf.beads.finding.pieces import BeadStack
from psf.beads.sphere import without_sphere
from psf.cleaning import trimmed, without_noise
from psf.models.sampled import SampledPsf
from psf.sampling import normalised
from restore.arrays import Array
from restore.operators.filters import resample

logger = logging.getLogger(__name__)

# Far enough for a widefield cone; what turns out to hold only noise is cut off afterwards.
REACH_IN_FWHM = (8, 12, 12)
LARGEST_RADII = (48, 64, 64)  # in voxels; round figures that bound time and memory
FEWEST_PER_DEPTH, MOST_PER_DEPTH, MOST_DEPTHS = 6, 40, 8  # round figures: beads to average, and a bound on the time


def measured_psf(
    stacks: Sequence[BeadStack], beads: Sequence[Bead], depth_model: DepthModel, bead_diameter_um: float
) -> SampledPsf:
    kept = sorted((bead for bead in beads if bead.kept), key=lambda bead: bead.depth_um)
    count = 1 if depth_model.constant else int(np.clip(len(kept) // FEWEST_PER_DEPTH, 1, MOST_DEPTHS))
    voxel_um = np.min([stack.voxel_um for stack in stacks], axis=0)
    widths = np.median([bead.fwhm_um for bead in kept], axis=0) / voxel_um
    radii = np.ceil(np.maximum(np.minimum(REACH_IN_FWHM * widths, LARGEST_RADII), 2 * widths))
    extent = np.max([(np.array(stack.volume.shape) - 1) * stack.voxel_um for stack in stacks], axis=0) / voxel_um
    offsets_um = [
        step * np.arange(-r, r + 1) for step, r in zip(voxel_um, np.minimum(radii, extent.round()), strict=True)
    ]
    images: list[Array] = []
    depths_um: list[float] = []
    for indices in np.array_split(np.arange(len(kept)), count):
        group = sorted((kept[index] for index in indices), key=lambda bead: bead.noise)[:MOST_PER_DEPTH]
        image, depth_um = _average(stacks, group, beads, offsets_um)
        # Two groups from one layer of beads would make a step in depth out of their noise.
        if depths_um and depth_um - depths_um[-1] <= widths[0] * voxel_um[0] / 2:
            images[-1] = (images[-1] + image) / 2
        else:
            images.append(image)
            depths_um.append(depth_um)
    if bead_diameter_um:
        images = [without_sphere(image, voxel_um, bead_diameter_um) for image in images]
    result = normalised(trimmed(np.array(images)))
    where = f"at {len(images)} depths" if len(images) > 1 else "for all depths"
    logger.info(f"measured PSF: an average of {'×'.join(map(str, result.shape[1:]))} voxels {where}")
    return SampledPsf(result, np.array(depths_um), tuple(voxel_um.tolist()), depth_model.range_um)


def _average(
    stacks: Sequence[BeadStack], group: Sequence[Bead], candidates: Sequence[Bead], offsets_um: list[Array]
) -> tuple[Array, float]:
    shape = tuple(len(axis) for axis in offsets_um)
    total, weight, variance = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for bead in group:
        image, valid, noise = _aligned(stacks[bead.stack], bead, candidates, offsets_um)
        # Under shot noise, the best estimate is all the light over all the brightness.
        total += valid * image
        weight += valid * bead.amplitude
        variance += valid * noise**2
    weight = np.maximum(weight, 1e-30)
    mean = (total / weight).astype(np.float32)
    noise_of_mean = np.where(variance > 0, np.sqrt(variance) / weight, 1.0)
    depth_um = np.average([bead.depth_um for bead in group], weights=[bead.amplitude for bead in group])
    return normalised(without_noise(mean, noise_of_mean, np.array(shape) // 2)), float(depth_um)


def _aligned(
    stack: BeadStack, bead: Bead, candidates: Sequence[Bead], offsets_um: list[Array]
) -> tuple[Array, Array, float]:
    """Give the bead's image on the common grid less its background, the voxels that are its own, and the noise."""
    corner, values, places = stack.read_for_resampling(bead.position, offsets_um)
    own = ~fill_gaps(values) & _own_voxels(bead, candidates, corner, values)
    background, noise = _background(values, own, bead.position - corner, bead.fwhm_um / stack.voxel_um)
    if (np.array(values.shape) * stack.voxel_um < 4 * bead.fwhm_um)[1:].all():
        # A tight crop shows no background, so the fit's estimate of it must do.
        background, noise = np.array(bead.background, np.float32), 0.0
    nearest = np.ix_(*(np.clip(axis.round(), 0, n - 1).astype(int) for axis, n in zip(places, own.shape, strict=True)))
    z, y, x = ((axis > -0.5) & (axis < n - 0.5) for axis, n in zip(places, own.shape, strict=True))
    inside = z[:, None, None] & y[:, None] & x
    return resample(values - background, places), own[nearest] & inside, max(noise, 1e-6 * bead.amplitude)


def _own_voxels(bead: Bead, candidates: Sequence[Bead], corner: Array, values: Array) -> Array:
    """Mark the voxels well nearer to this bead than to any other. Hot pixels are patched in `values` on the way."""
    own = np.ones(values.shape, bool)
    z, y, x = np.ix_(*(np.arange(n, dtype=np.float32) + c for n, c in zip(values.shape, corner, strict=True)))
    # A bead's light spreads along Z, so distance along Z counts for little.
    for_z = 0.1
    to_bead = for_z * (z - bead.position[0]) ** 2 + (y - bead.position[1]) ** 2 + (x - bead.position[2]) ** 2
    places = np.array([other.position for other in candidates])
    near = (np.abs(places - bead.position)[:, 1:] < np.array(values.shape[1:]) * 0.75).all(1)
    for other in compress(candidates, near):
        if other is bead or other.stack != bead.stack:
            continue
        _, row, column = (other.position - corner).astype(int)
        if other.reason is not Reason.HOT_PIXEL:
            if not other.amplitude < 0.03 * bead.amplitude and other.reason is not Reason.NO_PEAK:
                a, b, c = other.position.astype(np.float32)
                own &= 2 * to_bead < for_z * (z - a) ** 2 + (y - b) ** 2 + (x - c) ** 2
        elif 0 < row < values.shape[1] - 1 and 0 < column < values.shape[2] - 1:
            values[:, row, column] = values[:, row + np.array([-1, 1, 0, 0]), column + np.array([0, 0, -1, 1])].mean(1)
    return own


def _background(values: Array, own: Array, centre: Array, fwhm: Array) -> tuple[Array, float]:
    """Fit a sloping plane to the far part of the planes near focus, where even a widefield bead leaves no light."""
    z, y, x = np.ix_(*(np.arange(n) - c for n, c in zip(values.shape, centre, strict=True)))
    distance = np.hypot(y / fwhm[1], x / fwhm[2])
    focal = own & (np.abs(z) <= fwhm[0] / 2 + 1)
    far = focal & (distance >= np.quantile(np.broadcast_to(distance, own.shape)[focal], 0.5))
    design = np.stack([np.broadcast_to(part, own.shape)[far] for part in (1.0, y, x)], 1)
    samples = values[far]
    calm = np.ones(len(samples), bool)
    for _ in range(3):
        plane = np.linalg.lstsq(design[calm], samples[calm])[0]
        residuals = samples - design @ plane
        noise = float(residuals[calm].std())
        calm = np.abs(residuals - residuals[calm].mean()) <= 4 * noise + 1e-30
    return (plane[0] + plane[1] * y + plane[2] * x).astype(np.float32), noise
