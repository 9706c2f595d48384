"""A PSF given as a TIFF: beads or one kernel in 2D or 3D, or a kernel for each plane in 4D."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from psf.beads.finding.gaps import fill_gaps
from psf.beads.finding.pieces import BeadStack
from psf.beads.fit import fit_stacks
from psf.beads.messages import describe_choice
from psf.cleaning import clean, is_recorded, upright_kernel, without_padding
from psf.model import Psf
from psf.models.gaussian import GaussianPsf
from psf.models.sampled import PlaneKernels, SampledPsf
from psf.sampling import require_voxel
from restore.arrays import Array
from restore.errors import InputError
from restore.geometry.shear import Shear
from restore.operators.wrapping import unwrapped
from restore.stacks import read_array

logger = logging.getLogger(__name__)

# The fit works in µm. Where the file has no voxel size any will do, since the result is used in voxels.
_NOMINAL_UM = 0.1


def load_tiff(path: Path) -> Psf:
    stored, voxel_um, skew = read_array(path)
    if stored.ndim > 4:
        raise InputError(f"{path} has {stored.ndim} axes; a PSF has Z, Y and X, and at most one more for the plane")
    stored = stored.reshape((1,) * (3 - stored.ndim) + stored.shape)
    if stored.ndim == 3 and skew and len(stored) > 1:
        return _from_skewed(
            stored, Shear.for_scan(skew, require_voxel(voxel_um, len(stored), "a skewed PSF"), False), path.name
        )
    recorded = stored
    if stored.ndim == 3 and 0 < np.isnan(stored).mean() < 0.5:
        fill_gaps(stored := stored.astype(np.float32))
    if not max(abs(float(stored.min())), float(stored.max())) < 1e30:
        raise InputError(f"{path} holds NaN or infinite values; a PSF must be finite")
    if (centred := unwrapped(stored)) is not stored:
        logger.info(f"PSF {path.name}: its peak lay in the corners (FFT order), and was moved to the centre")
        stored = recorded = centred
    if stored.ndim == 4:
        values = stored.astype(np.float32, copy=False)
        if not (values.sum(axis=(1, 2, 3)) > 0).all():
            raise InputError(f"{path} has a kernel with no light in it; each plane's kernel should sum to 1")
        return PlaneKernels(values)
    if not stored.max() > 0:
        raise InputError(f"{path} has no value above 0; give an image of one bead")
    if is_recorded(stored.astype(np.float32)):
        try:
            return _fitted(recorded, voxel_um, path.name)
        except InputError as error:
            cause = str(error).partition(";")[0]
            logger.warning(
                f"PSF {path.name} is used unchecked, as the image of one bead, since the bead fit failed: {cause}"
            )
    image, changes = clean(stored.astype(np.float32))
    if changes:
        logger.info(f"PSF {path.name}: {', '.join(changes)}")
    return SampledPsf(image[None], np.zeros(1), tuple(voxel_um))


def _from_skewed(image: Array, shear: Shear, name: str) -> Psf:
    logger.info(f"PSF {name}: it was scanned at a tilt, and was deskewed")
    if is_recorded(image.astype(np.float32)):
        fit = fit_stacks([BeadStack(image, shear.voxel_um, shear=shear)], 0.0, "auto")
        fit.announce()
        return fit.psf
    kernel = clean(image.astype(np.float32))[0]
    return SampledPsf(upright_kernel(kernel, shear)[None], np.zeros(1), shear.voxel_um)


def _fitted(beads: Array, voxel_um: Sequence[float | None], name: str) -> Psf:
    whole_field = beads.shape[1:]
    corner, beads = without_padding(beads)
    z, y, x = (size or _NOMINAL_UM for size in voxel_um)
    stack = BeadStack(beads, (z, y, x), depth_offset_um=corner[0] * z)
    fit = fit_stacks([stack], 0.0, "auto")
    assert fit.detail
    logger.info(f"PSF {name}: fitted to {len(fit.kept)} bead{'s' * (len(fit.kept) > 1)}")
    logger.debug(f"PSF {name}: {describe_choice(fit.detail)}")
    for note in fit.notes:
        logger.info(f"PSF {name}: {note}")
    for warning in fit.warnings:
        logger.warning(f"PSF {name}: {warning}")
    model = fit.psf
    if isinstance(model, GaussianPsf) and model.over_field:
        if all(voxel_um[len(beads) == 1 :]) and beads.shape[1:] == whole_field:
            return model
        logger.warning(
            f"PSF {name} has no voxel size or is padded, so its change over the field is ignored; use psf-fit"
        )
        model = replace(model, over_field=None)
    if model.summary()["varies_with_depth"]:
        if all(voxel_um):
            return model
        logger.warning(f"PSF {name} has no voxel size, so its change with depth is ignored; use psf-fit --voxel-size")
    kernels = model.kernels((min(len(beads), 3), 1, 1), (z, y, x), float(np.median([b.depth_um for b in fit.kept])))
    return SampledPsf(kernels[:1], np.zeros(1), tuple(voxel_um), detector=model.detector)
