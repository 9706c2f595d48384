"""Restoring from Python: arrays in, an array out."""

import logging
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Never, Protocol, cast, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from restore.arrays import Array, Shape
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
from restore.stacks.info import VoxelSize
from restore.tiles import Job, open_engine

logger = logging.getLogger(__name__)


@runtime_checkable
class KernelSource(Protocol):
    """What the package `psf` returns."""

    def kernels(self, shape: Shape, voxel_um: VoxelSize | None) -> Array: ...


@runtime_checkable
class FieldSource(Protocol):
    """What else it has, and a caller's own source of kernels need not."""

    def variation(
        self, kernels: Array, shape: Shape, voxel_um: VoxelSize | None, offset_um: tuple[float, float] | None
    ) -> Variation | None: ...

    def field_doubts(
        self, shape: Shape, voxel_um: VoxelSize | None, offset_um: tuple[float, float] | None
    ) -> list[Finding]: ...


@runtime_checkable
class Theory(Protocol):
    """A PSF from the optics, which can be fitted to the specimen."""

    def specimen_fit(self) -> Callable[..., Found[KernelSource]] | None: ...


def deconvolve(
    stack: ArrayLike,
    psf: KernelSource | ArrayLike,
    *,
    voxel_um: VoxelSize | None = None,
    field_offset_um: tuple[float, float] | None = None,
    on_progress: Callable[[float], object] | None = None,
    strength: float = 1.0,
    trust_psf: bool = False,
    offset: float | None = None,
    gain: float | None = None,
    read_noise: float | None = None,
    backend: str = "auto",
    workers: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    penalty: str | None = None,
    variant: str | None = None,
    subspace: int | None = None,
    block_rule: str | None = None,
    block_planes: int | None = None,
    max_delay: int | None = None,
    inner_steps: int | None = None,
    seed: int = 0,
    memory: int | None = None,
    scheduler: str | None = None,
    objective: str = "default",
    lambda_: float = 1.0,
    delta: float = 1.0,
    kappa: float = 0.1,
    eta: float = 0.001,
    bounds: tuple[float, float] | None = None,
    **unknown: Never,
) -> Array:
    """Restore one volume. The result has its shape, as float32 in its units less the detector's offset.

    Voxels that are no measurements are left out, and NaN stays NaN. What looks wrong is logged as a warning.
    From `strength` on, each keyword is the option of `restore` with that name, and None means automatic.

    - `stack`: real numbers as (Z, Y, X), with the shallowest plane first, or a plane (Y, X).
    - `psf`: one from the package `psf`, or an array on the stack's grid, centred on index `length // 2`: one kernel
      (KZ, KY, KX) or (KY, KX), or (Z, KZ, KY, KX) for one per plane. Each kernel is scaled to a sum of 1.
    - `voxel_um`: the voxel size in µm, as (Z, Y, X). A PSF from the package `psf` needs it.
    - `field_offset_um`: the stack's corner (Y, X) in the beads' field, in µm, for a PSF that varies over it.
    - `on_progress`: called with the share that is done, over all tiles: 0 at first and until the PSF and the noise are
      settled, then after each pass (on a cluster, each tile). It never falls, and ends at 1. An exception from it
      stops the work, and reaches the caller.
    - `strength`: a multiple of the automatic smoothing; above 1 is smoother.
    - `trust_psf`: use the PSF as it is. Otherwise it may be adapted, and a theoretical one is fitted to the specimen.
    - `offset`, `read_noise`: the mean and the standard deviation in the dark, in counts. `gain`: counts per photon.
    - `backend`, `variant`, `penalty`: the algorithm, its form and the penalty, as `mmrestore backends` lists them.
    - `workers`: how many threads or processes.
    - `tol`, `max_iterations`: stop when a pass changes the image by less than this share, or after so many passes.
    - `subspace`, `block_rule`, `block_planes`, `max_delay`, `inner_steps`, `seed`: for the backends that take them.
    - `memory`: a budget in bytes, kept by working in tiles. The stack and the result come on top of it.
    - `scheduler`: the address or scheduler file of a Dask cluster to work on.
    - `objective`: "default", or "published" for equation 5.78 of Fest's thesis, which has the weights `lambda_` (in Y
      and X, smoothed at zero by `delta`), `kappa` (in Z) and `eta` (of the distance to the bounds).
    - `bounds`: the lowest and the highest intensity, for the published objective and the backend "p3mg".
    - `unknown`: any other keyword raises `InputError`.
    """
    arguments, known = locals(), [field.name for field in fields(Settings)]
    if unknown:
        raise InputError(f"{', '.join(sorted(unknown))} is no option; choose from {', '.join(known)}")
    settings = Settings(**{name: arguments[name] for name in known})
    pairing.chosen(settings)
    given = np.asarray(stack)
    if given.ndim not in (2, 3) or not given.size or given.dtype.kind not in "uif":
        raise InputError(f"the stack is {given.dtype} of shape {given.shape}; give real numbers as Z, Y, X or Y, X")
    done = 0.0

    def advance(share: float, _job: int = 0) -> None:
        nonlocal done
        done = max(done, share)  # the solver's guess at how many passes it needs may grow
        if on_progress:
            on_progress(done)

    advance(0.0)
    volume = given.reshape(-1, *given.shape[-2:])
    return _restored(volume, psf, settings, voxel_um, field_offset_um, advance).reshape(given.shape)


def _restored(
    volume: Array,
    psf: KernelSource | ArrayLike,
    settings: Settings,
    voxel_um: VoxelSize | None,
    field_offset_um: tuple[float, float] | None,
    on_progress: Callable[[float, int], None],
) -> Array:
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
        job = Job(screening.volume, kernels, tuning, screening.finishing(write), variation=variation)
        (outcome,) = engine.restore([job], on_progress=on_progress)
    settled = outcome.statistics.converged
    last = of_volume(outcome.check, outcome.excluded, settled, kernels, screening.planes, settings, tuning)
    for finding in (*found.doubts, *of_tuning(tuning, kernels), *last):
        logger.warning(finding.text)
    return restored


def _as_kernels(psf: ArrayLike, planes: int) -> Array:
    kernels = np.array(psf, np.float64, ndmin=4)
    if kernels.ndim != 4 or len(kernels) not in (1, planes):
        raise InputError(f"the PSF has shape {np.shape(psf)}; give one kernel, or one for each of the {planes} planes")
    sums = kernels.sum(axis=(1, 2, 3), keepdims=True)
    if not (np.isfinite(sums) & (sums > 0)).all():
        raise InputError("the PSF holds no light, or NaN; give finite kernels with a positive sum")
    to_odd = [(0, 0), *((0, 1 - length % 2) for length in kernels.shape[1:])]
    return np.pad(unwrapped(kernels) / sums, to_odd).astype(np.float32)
