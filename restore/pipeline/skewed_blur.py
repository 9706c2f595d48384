"""Sample a PSF for a skewed stack. There the depth goes with the row or the column, and not with the plane."""

import math

import numpy as np

from psf import Psf
from psf.cleaning import upright_kernel
from psf.models.sampled import PlaneKernels
from restore.arrays import Array, Shape
from restore.geometry.lean import lean_of_image
from restore.geometry.shear import Shear
from restore.operators.blur.factors import kept_components
from restore.operators.filters import middle_part
from restore.operators.variation import Variation

# The PSF is taken at so many depths, and is linear between them.
_DEPTHS = 17
# Of the PSF's norm. Each departure costs another blur, and what is left out is below the error of a measured PSF.
_NEGLIGIBLE, _MOST_DEPARTURES = 0.04, 4
# Of the lean that a scan gives. No aberration tilts a PSF so far.
_LEANING = 0.7


def upright_blur(model: Psf, shape: Shape, shear: Shear, depth_offset_um: float) -> tuple[Array, Variation | None]:
    """Give the kernel of the mean depth in the objective's frame, and how the others depart from it."""
    length, step_um = shape[shear.axis], shear.voxel_um[0]
    nodes = np.linspace(0, length - 1, _DEPTHS)
    planes = shear.depths_um(nodes, length) / step_um
    # An array is on the stack's own planes. Any other PSF is sampled as for a straight stack over the same depths.
    count = shape[0] if isinstance(model, PlaneKernels) else max(math.ceil(planes.max()) + 1, 2)
    whole, sine = (count, *shear.straightened_shape(shape)[1:]), math.sin(shear.angle)
    kernels = model.kernels(whole, shear.voxel_um, depth_offset_um)
    # A bead that was scanned as the stack was leans as it does; by a sine less, if its Z is given as the scan's step.
    leaning = -lean_of_image(kernels[len(kernels) // 2], shear.axis) / shear.pixels
    if leaning > _LEANING * sine and abs(shear.pixels) > 0.5:
        if leaning < (1 + sine) / 2:
            kernels = model.kernels(whole, (step_um / sine, *shear.voxel_um[1:]), depth_offset_um)
        # An array's centre is where its owner put it.
        is_array = isinstance(model, PlaneKernels)
        kernels = shear.upright(kernels) if is_array else upright_kernel(kernels[len(kernels) // 2], shear)[None]
    if len(kernels) == 1 or isinstance(model, PlaneKernels):
        return kernels, None
    images = kernels[np.rint(planes).astype(int)]
    images = images / images.sum(axis=(1, 2, 3), keepdims=True)
    mean = images.mean(axis=0)
    flat = (images - mean).reshape(_DEPTHS, -1)
    energies, vectors = np.linalg.eigh((flat @ flat.T).astype(float) / _DEPTHS)
    allowed = _NEGLIGIBLE**2 * float(np.vdot(mean, mean))
    if energies.sum() <= allowed:
        return mean[None], None
    shares = (math.sqrt(_DEPTHS) * vectors[:, kept_components(energies.clip(0), allowed)[:_MOST_DEPARTURES]].T).astype(
        "f4"
    )
    departures, ends = (shares @ flat / _DEPTHS).reshape(-1, *mean.shape), np.array([0.0, 1.0])
    tables = np.repeat(shares[:, :, None], 2, axis=2)
    if shear.axis == 1:
        return mean[None], Variation(mean, departures, tables, nodes, ends)
    return mean[None], Variation(mean, departures, tables.swapaxes(1, 2), ends, nodes)


def joined(one: Variation | None, other: Variation | None) -> Variation | None:
    """Add up two ways in which a PSF departs from one mean."""
    if not (one and other):
        return one or other
    rows, columns = np.union1d(one.rows, other.rows), np.union1d(one.columns, other.columns)
    sizes = np.maximum(one.mean.shape, other.mean.shape)
    images = [
        np.pad(each, [(0, 0), *((n // 2,) * 2 for n in sizes)])
        for each in (one.departures, other.departures, one.mean[None])
    ]
    *departures, mean = (middle_part(each, sizes // 2) for each in images)
    shares = [each.shares_at(rows, columns) for each in (one, other)]
    return Variation(mean[0], np.concatenate(departures), np.concatenate(shares), rows, columns)


def as_recorded(kernels: Array, variation: Variation | None, shear: Shear) -> tuple[Array, Variation | None]:
    """Shear an upright blur onto the stack's own grid."""
    if variation:
        mean, departures = shear.departures_as_recorded(variation.mean, variation.departures)
        variation = Variation(mean, departures, variation.shares, variation.rows, variation.columns)
    return shear.as_recorded(kernels), variation
