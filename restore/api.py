"""The library's one entry: arrays in, an array out."""

import logging
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from restore.arrays import Array, Shape, Triple
from restore.checks.findings import Finding, of_tuning, of_volume
from restore.checks.specimen import Found, middle
from restore.damage import screen
from restore.damage.words import describe
from restore.errors import InputError
from restore.operators.haze import is_widefield
from restore.operators.variation import Variation
from restore.operators.wrapping import unwrapped
from restore.pipeline import tune
from restore.settings import Settings
from restore.solvers import pairing
from restore.tiles import Job, open_engine

logger = logging.getLogger(__name__)


@runtime_checkable
class KernelSource(Protocol):
    """What the package `psf` returns."""

    def kernels(self, shape: Shape, voxel_um: Triple | None) -> Array: ...


@runtime_checkable
class FieldSource(Protocol):
    """What else it has, and a caller's own source of kernels need not."""

    def variation(
        self, kernels: Array, shape: Shape, voxel_um: Triple | None, offset_um: tuple[float, float] | None
    ) -> Variation | None: ...

    def field_doubts(
        self, shape: Shape, voxel_um: Triple | None, offset_um: tuple[float, float] | None
    ) -> list[Finding]: ...


@runtime_checkable
class Theory(Protocol):
    """A PSF from the optics, which can be fitted to the specimen."""

    def specimen_fit(self) -> Callable[..., Found[KernelSource]] | None: ...


def deconvolve(
    stack: ArrayLike,
    psf: KernelSource | ArrayLike,
    *,
    voxel_um: Triple | None = None,
    field_offset_um: tuple[float, float] | None = None,
    **options: Any,
) -> Array:
    """Restore a stack (Z, Y, X) or a plane (Y, X), as float32 in the stack's units less the detector's offset.

    `psf` comes from the package `psf`, which needs `voxel_um`. Or it is an array on the stack's grid, centred on index
    `length // 2`: one kernel, or (Z, KZ, KY, KX) for one per plane. Each kernel is scaled to a sum of 1.
    A theoretical PSF is first fitted to the specimen, unless `trust_psf=True`.
    `field_offset_um` is the stack's corner (Y, X) in the beads' field, for a PSF that varies over it.
    `options` are those of the `restore` command that steer the solve, such as `strength=2` or `backend="vmfb"`.
    Voxels that are no measurements are left out, and NaN stays NaN. What looks wrong is logged as a warning.
    """
    if unknown := options.keys() - {field.name for field in fields(Settings)}:
        known = ", ".join(field.name for field in fields(Settings))
        raise InputError(f"{', '.join(sorted(unknown))} is no option; choose from {known}")
    settings = Settings(**options)
    pairing.chosen(settings)
    given = np.asarray(stack)
    if given.ndim not in (2, 3) or not given.size or given.dtype.kind not in "uif":
        raise InputError(f"the stack is {given.dtype} of shape {given.shape}; give real numbers as Z, Y, X or Y, X")
    volume = given.reshape(-1, *given.shape[-2:])
    shape = cast(Shape, volume.shape)
    kernels = psf.kernels(shape, voxel_um) if isinstance(psf, KernelSource) else _as_kernels(psf, planes=shape[0])
    variation = None
    if isinstance(psf, FieldSource):
        variation = psf.variation(kernels, shape, voxel_um, field_offset_um)
        for finding in psf.field_doubts(shape, voxel_um, field_offset_um):
            logger.warning(finding.text)
    restored = np.empty(shape, np.float32)

    def write(block: Array, corner: Shape) -> None:
        restored[*(slice(start, start + length) for start, length in zip(corner, block.shape, strict=True))] = block

    screening = screen(volume, nan_only=settings.objective == "published")
    if not screening.planes:
        raise InputError("the stack holds nothing but NaN or infinite values; check how it was made")
    if settings.objective == "default" and is_widefield(kernels):
        screening = screening.steadied()
    for line in describe([screening]):
        logger.info(line)
    detector = getattr(psf, "detector", None)
    with open_engine(settings) as engine:
        found: Found[KernelSource] = Found()
        if settings.fits_psf and isinstance(psf, Theory) and (fit := psf.specimen_fit()):
            found = engine.run(partial(fit, fill=screening.fill), screening.volume, middle(kernels), settings, voxel_um)
        if found.psf:
            logger.info(found.line)
            psf, kernels = found.psf, found.psf.kernels(shape, voxel_um)
        tune_it = partial(tune, from_specimen=getattr(psf, "from_specimen", False), variation=variation)
        tuning = engine.run(tune_it, screening.volume, kernels, settings, voxel_um, None, detector, screening.fill)
        (outcome,) = engine.restore(
            [Job(screening.volume, kernels, tuning, screening.finishing(write), variation=variation)]
        )
    settled = outcome.statistics.converged
    last = of_volume(outcome.check, outcome.excluded, settled, kernels, screening.planes, settings, tuning)
    for finding in (*found.doubts, *of_tuning(tuning, kernels), *last):
        logger.warning(finding.text)
    return restored.reshape(given.shape)


def _as_kernels(psf: ArrayLike, planes: int) -> Array:
    kernels = np.array(psf, np.float64, ndmin=4)
    if kernels.ndim != 4 or len(kernels) not in (1, planes):
        raise InputError(f"the PSF has shape {np.shape(psf)}; give one kernel, or one for each of the {planes} planes")
    sums = kernels.sum(axis=(1, 2, 3), keepdims=True)
    if not (np.isfinite(sums) & (sums > 0)).all():
        raise InputError("the PSF holds no light, or NaN; give finite kernels with a positive sum")
    to_odd = [(0, 0), *((0, 1 - length % 2) for length in kernels.shape[1:])]
    return np.pad(unwrapped(kernels) / sums, to_odd).astype(np.float32)
