"""Make a kernel of a PSF image as people save it: with an offset, noise, padding, and its peak anywhere."""

import numpy as np

from psf.sampling import normalised
from restore.arrays import Array
from restore.geometry.shear import Shear
from restore.operators.filters import middle_part, resample, smooth
from restore.text import figure

# Each face of a kernel is cut back while what is cut holds no more than this share of the light.
NEGLIGIBLE_SHARE = 2.5e-4


def is_recorded(image: Array) -> bool:
    """Tell whether an image is a recording of beads rather than a finished kernel: it has noise, or several beads."""
    image = _without_slope(without_padding(image / np.abs(image).max())[1])
    peak = _peak(image)
    offset, noise = _offset_and_noise(image, peak)
    return bool(noise) or _has_rival_peak(image - offset, peak)


def clean(image: Array) -> tuple[Array, list[str]]:
    """Give a centred, odd-sized, non-negative image (Z, Y, X), and what was done to it.

    The input has some value above 0.
    """
    changes = []
    unit = float(np.abs(image).max())
    image = image / np.float32(unit)
    middle = (np.array(image.shape) - 1) / 2
    corner, image = without_padding(image)
    if (level := _without_slope(image)) is not image:
        image = level
        changes.append("subtracted a sloping background")
    peak = _peak(image)
    offset, noise = _offset_and_noise(image, peak)
    if abs(offset) > 1e-4:
        changes.append(f"subtracted an offset of {figure(offset * unit, 4)}")
    image = image - np.float32(offset)
    if noise:
        image = without_noise(image, noise, peak)
        changes.append("set the noise around it to zero")
    image = np.maximum(image, 0)
    centre = _centre(image, peak)
    shift = corner + centre - middle
    if np.abs(shift).max() > 0.25:
        changes.append(f"centred it (by {', '.join(f'{-part + 0.0:.1f}' for part in shift)} voxels)")
    radii = np.floor(np.maximum(centre, np.array(image.shape) - 1 - centre) + 0.5)
    radii = np.minimum(radii, _reach(image, centre))
    image = resample(image, [c + np.arange(-r, r + 1) for c, r in zip(centre, radii, strict=True)])
    return np.maximum(image, 0), changes


def upright_kernel(image: Array, shear: Shear) -> Array:
    """Make a kernel of a clean image that leans as a skewed stack does. Only upright does its centre show."""
    return normalised(clean(shear.upright(image[None])[0])[0])


def _without_slope(image: Array) -> Array:
    """A background shows as a rim that one sloping plane fits. The tail of a PSF is curved."""
    if min(image.shape[1:]) < 5:
        return image
    rim = np.ones(image.shape, bool)
    rim[:, 1:-1, 1:-1] = False
    design = np.column_stack([np.ones(np.count_nonzero(rim)), np.argwhere(rim)])
    fit = np.linalg.lstsq(design, image[rim])[0]
    if (design @ fit).std() <= max(3 * (image[rim] - design @ fit).std(), 1e-5):
        return image
    return np.asarray(image - np.tensordot(fit[1:], np.indices(image.shape), 1) - fit[0], np.float32)


def _has_rival_peak(image: Array, peak: Array) -> bool:
    """Tell whether there is a third of the peak or more, well to the side of it."""
    top, (row, column) = image.max(0), peak[1:]
    bright = top > top.max() / 3
    lines = bright[row:, column], bright[row::-1, column], bright[row, column:], bright[row, column::-1]
    core = max(int(np.argmin(np.append(line, False))) for line in lines)
    return bool(np.hypot(*(np.argwhere(bright) - peak[1:]).T).max(initial=0) > 3 * core + 2)


def trimmed(images: Array) -> Array:
    """Cut centred images (depth, Z, Y, X) to the radii that hold their light."""
    middle = np.array(images.shape[1:]) // 2
    return middle_part(images, np.max([_reach(image, middle) for image in images], axis=0))


def without_noise(image: Array, noise: float | Array, peak: Array) -> Array:
    """Keep each voxel at the finest scale at which it stands out of the noise, and only what is joined to the peak.

    Merely clipping at zero would leave a haze that, summed over a large box, outweighs the bead.
    """
    from scipy import ndimage

    dimensions = sum(size > 1 for size in image.shape)
    result = np.zeros_like(image)
    undecided = np.ones(image.shape, bool)
    for sigma in (0.7, 1.5, 3.0):
        # Voxels that a finer scale has taken stay out of the mean, or the core would be smeared into its skirt.
        coverage = np.maximum(smooth(undecided.astype(np.float32), np.full(3, sigma)), 1e-3)
        smoothed = smooth(image * undecided, np.full(3, sigma)) / coverage
        smoothed_noise = noise / np.sqrt(coverage * (2 * np.sqrt(np.pi) * sigma) ** dimensions)
        clear = undecided & (smoothed > 3 * smoothed_noise)
        result[clear] = (image if sigma < 1 else smoothed)[clear]
        undecided &= ~clear
    regions = ndimage.label(~undecided)[0]
    return np.asarray(np.maximum(result, 0) * (regions == regions[tuple(peak)]))


def without_padding(image: Array) -> tuple[Array, Array]:
    """Give the corner of the part that is not all zeros, and that part."""
    spans = [np.flatnonzero(image.any(axis=tuple({0, 1, 2} - {axis})))[[0, -1]] for axis in range(3)]
    return np.array(spans)[:, 0], image[tuple(slice(first, last + 1) for first, last in spans)]


def _peak(image: Array) -> Array:
    """Find the peak of the smoothed image, so that a hot pixel does not win."""
    return np.array(np.unravel_index(smooth(image - image.min(), np.ones(3)).argmax(), image.shape))


def _offset_and_noise(image: Array, peak: Array) -> tuple[float, float]:
    """Read both off the rim of the planes near focus, which even a widefield cone leaves dark."""
    lowest, height = float(image.min()), float(np.ptp(image))
    if min(image.shape[1:]) < 5:
        return 0.0, 0.0
    near = image[max(peak[0] - 2, 0) : peak[0] + 3]
    sides = [near[:, 0], near[:, -1], near[:, :, 0], near[:, :, -1]]
    rim = np.concatenate([side.ravel() for side in sides])
    steps = np.concatenate([np.diff(side).ravel() for side in sides])
    bends = np.concatenate([np.diff(side, 2).ravel() for side in sides])
    level = float(np.median(rim))
    # Second differences of white noise have three times the power of the first; those of a smooth tail have less.
    noisy = (bends**2).mean() > 2 * (steps**2).mean() and rim.std() > 2e-5 * height
    if noisy and level - lowest < 0.5 * height:
        calm = rim[np.abs(rim - level) <= 5 * rim.std()]
        return float(calm.mean()), float(calm.std())
    # With no noise, an offset shows as a floor; a kernel cut off while still falling has none.
    has_floor = np.quantile(image, 0.2) - lowest < 0.002 * height
    return (lowest if has_floor else 0.0), 0.0


def _centre(image: Array, peak: Array) -> Array:
    """Give the centroid of the core's squared intensity, which a lopsided skirt does not pull aside."""
    floor = 0.05 * image[tuple(peak)]
    box = []
    for axis in range(3):
        line = image[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        dark = np.flatnonzero(line <= floor)
        reach = np.abs(dark - peak[axis]).min() + 2 if len(dark) else len(line)
        box.append(slice(max(peak[axis] - reach, 0), peak[axis] + reach + 1))
    weights = np.maximum(image[tuple(box)].astype(float) - floor, 0) ** 2 + 1e-30
    corner = np.array([part.start for part in box])
    centre = corner + np.tensordot(np.indices(weights.shape), weights, 3) / weights.sum()
    # A shift this small is not worth an interpolation.
    return np.asarray(np.where(np.abs(centre - np.round(centre)) < 0.05, np.round(centre), centre))


def _reach(image: Array, centre: Array) -> Array:
    radii = []
    for axis in range(3):
        light = np.cumsum(image.sum(axis=tuple({0, 1, 2} - {axis}), dtype=np.float64))
        first, last = np.searchsorted(light, light[-1] * np.array([NEGLIGIBLE_SHARE, 1 - NEGLIGIBLE_SHARE]))
        radii.append(np.ceil(max(centre[axis] - first, last - centre[axis], 0)))
    return np.array(radii, int)
