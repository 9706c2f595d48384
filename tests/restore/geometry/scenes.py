"""Spots at known places, drawn by formula on any grid, so that no interpolation makes the truth."""

import numpy as np

STEP_UM, PIXEL_UM = 0.3, 0.1
VOXEL_UM = (STEP_UM, PIXEL_UM, PIXEL_UM)
SIGMA_UM = np.array([0.3, 0.12, 0.12])
FWHM_UM = tuple(2.3548 * SIGMA_UM)


def places_um(shape, angle=None, axis=2):
    """Where each voxel lies in the objective's frame, from the middle of the stack."""
    places = (np.moveaxis(np.indices(shape), 0, -1) - (np.array(shape) - 1) / 2) * VOXEL_UM
    if angle:
        scan = places[..., 0] * np.sign(angle)
        places[..., axis] += scan * np.cos(np.radians(angle))
        places[..., 0] = scan * abs(np.sin(np.radians(angle)))
    return places


def draw(places, spots_um, peak=800.0, sigma_um=SIGMA_UM):
    sigmas = np.broadcast_to(sigma_um, np.shape(spots_um))
    return peak * sum(np.exp(-0.5 * (((places - at) / s) ** 2).sum(-1)) for at, s in zip(spots_um, sigmas, strict=True))


def moments(image, near, radius=3):
    """The centroids and standard deviations of the light around these voxels."""
    offsets, near = np.indices((2 * radius + 1,) * 3).reshape(3, -1).T - radius, np.rint(near).astype(int)
    shares = np.array([image[*(place + offsets).T] for place in near], float)
    shares /= shares.sum(axis=1, keepdims=True)
    return near + shares @ offsets, np.sqrt(shares @ offsets**2 - (shares @ offsets) ** 2)
