"""The pipeline as a script calls it."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import fields, replace
from time import monotonic
from typing import Any, Never, cast

import numpy as np
from numpy.typing import ArrayLike

from psf import Optics, Psf
from psf.models.sampled import PlaneKernels
from restore.arrays import Array, Shape, region_at
from restore.compute import threads
from restore.errors import InputError
from restore.operators.wrapping import unwrapped
from restore.pipeline import applying, calibrating
from restore.pipeline.applying import Result
from restore.pipeline.blurs import Sampler
from restore.pipeline.calibration import Acquisition, Calibration, Placement
from restore.pipeline.corrections import output_grid, settle
from restore.pipeline.part import Part, Write, writing
from restore.pipeline.recording import Recording
from restore.pipeline.sources import Sources
from restore.settings import Settings
from restore.solving import pairing
from restore.stacks.files import StackReader
from restore.stacks.info import VoxelSize
from restore.stacks.output.atomic import working_folder
from restore.tiles import open_engine

Source = Psf | Optics | ArrayLike | None
_SECONDS_BETWEEN_CALLS = 0.1


def calibrate(
    stacks: StackReader | ArrayLike | Sequence[StackReader | ArrayLike],
    psf: Source | Mapping[int | str, Source] = None,
    *,
    channels: Sequence[int | str] = (),
    bead_channel: int | str | None = None,
    bead_diameter_um: float = 0.0,
    bead_model: str = "auto",
    voxel_um: VoxelSize | None = None,
    skew_angle: float | None = None,
    skew_axis: str | None = None,
    depth_offset_um: float = 0.0,
    field_offset_um: tuple[float, float] | None = None,
    on_progress: Callable[[float], object] | None = None,
    **options: Any,
) -> Calibration:
    """Settle each channel's PSF, detector, regularisation and rule for stopping, for `apply`.

    - `stacks`: a `StackReader` or a volume as for `deconvolve`, or a list of them that were recorded alike. They are
      read piece by piece. To compare stacks, give them all.
    - `psf`: as for `deconvolve`, or `psf.Optics` that the file's complete; or a dictionary of these by channel.
      None takes the beads if there is a `bead_channel`, and else the file's optics.
    - `channels`: those to restore, from 0 or by name; by default all but the beads. Brightfield is copied.
    - `bead_diameter_um`, `bead_model`: for the `bead_channel`, as `psf.fit_beads` takes them.
    - `voxel_um`: the voxel size of arrays.
    - `skew_angle`, `skew_axis`, `depth_offset_um`, `field_offset_um`: as for `deconvolve`.
    - `options`: those of `deconvolve`; and for a time series `correct_drift`, `drift_channel` (from 0 or by name) and
      `correct_bleaching`, as the options of those names.
    - `on_progress`: called with the share that is done, several times a second. An exception from it stops the work.
    """
    is_list = isinstance(stacks, list | tuple) and all(
        isinstance(each, StackReader) or hasattr(each, "shape") for each in stacks
    )
    recordings = [
        _recording(each, voxel_um).skewed(skew_angle, skew_axis)
        for each in (cast(list[Any], stacks) if is_list else [stacks])
    ]
    if not recordings:
        raise InputError("no stack is given; give at least one to calibrate on")
    first, settings = recordings[0], replace(Settings(), **_checked(Settings(), options))
    for other in recordings:
        if difference := Acquisition.of(first.info).difference(Acquisition.of(other.info), strict=True):
            raise InputError(
                f"{other.name} was not recorded as {first.name} was: {difference}; calibrate them separately"
            )
    beads = None if bead_channel is None else first.stack.channel_from_0(bead_channel)
    own = {first.stack.channel_from_0(key): each for key, each in psf.items()} if isinstance(psf, Mapping) else {}
    restored, copied = first.select([first.stack.channel_from_0(each) for each in channels], beads, own)
    given = {index: own.get(index) if isinstance(psf, Mapping) else psf for index in restored}
    psfs = {
        index: Optics() if each is None and beads is None else _source(each, first) for index, each in given.items()
    }
    if None not in psfs.values() and (bead_diameter_um or bead_model != "auto"):
        raise InputError("bead_diameter_um and bead_model have no effect unless the PSF comes from a bead_channel")
    sources = Sources(psfs, copied, _placement(depth_offset_um, field_offset_um), beads, bead_diameter_um, bead_model)
    with open_engine(settings) as engine, _reporting(on_progress) as progress:
        return calibrating.calibrate(recordings, sources, engine, Sampler(), progress)


def apply(
    stack: StackReader | ArrayLike,
    calibration: Calibration,
    *,
    region: Sequence[slice] | None = None,
    times: slice | None = None,
    channels: Sequence[int | str] = (),
    voxel_um: VoxelSize | None = None,
    skew_angle: float | None = None,
    skew_axis: str | None = None,
    depth_offset_um: float | None = None,
    field_offset_um: tuple[float, float] | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    on_progress: Callable[[float], object] | None = None,
    on_draft: Callable[[Array], object] | None = None,
    **options: Any,
) -> Result:
    """Restore a `stack` with a `calibration`, and estimate nothing again. A stack that does not suit it is refused.

    - `region`, `times`, `channels`: a part to restore, such as `np.s_[4:20, 100:356, 100:356]` of what `read` gives,
      and `slice(2, 5)`. Only that and its margin are read.
    - `voxel_um` (of an array), `skew_angle`, `skew_axis`, `depth_offset_um`, `field_offset_um`: the calibration's
      unless the file or the call gives them.
    - `output`, `overwrite`: write the result to this file as `StackWriter` would, and hold none of it in memory.
    - `on_progress`: as for `calibrate`.
    - `on_draft`: called now and then with a copy of the unfinished image, to show while one waits. It does not change
      the result, and is not called for an `output`, in tiles, or on a graphics card.
    - `options`: those of `calibrate`, in place of the calibration's; but not those that went into its estimates.
    """
    is_array = not isinstance(stack, StackReader)
    recording = _recording(stack, calibration.acquisition.voxel_um if is_array and voxel_um is None else voxel_um)
    recording = recording.skewed(skew_angle, skew_axis).skewed_like(calibration.acquisition.skew)
    calibration = calibration.with_options(**_checked(calibration.settings, options))
    asked = list(map(recording.stack.channel_from_0, channels))
    calibration = calibration.fitted_to(recording.info, recording.name, asked)
    depth_um = calibration.placement.depth_offset_um if depth_offset_um is None else depth_offset_um
    field_um = calibration.placement.field_offset_um if field_offset_um is None else field_offset_um
    calibration = replace(calibration, placement=_placement(depth_um, field_um))
    sampler, folder = Sampler(), working_folder(output) if output else None
    corrections = settle(recording, calibration, Part.of(recording, region, times), sampler)
    info, provenance = corrections.info, {"corrections": corrections.record} if corrections.record else None
    image: Array | None = None if output else np.zeros(info.full_shape, np.float32)
    target = (
        writing(output, info, overwrite=overwrite, inputs=recording.stack.files, provenance=provenance)
        if output
        else None
    )
    shape = info.shape[-np.ndim(cast(ArrayLike, stack)) :] if is_array else info.full_shape
    draft = (lambda: on_draft(image.reshape(shape).copy())) if on_draft and image is not None else None
    with (
        target or nullcontext(_into(image)) as write,
        open_engine(calibration.settings) as engine,
        _reporting(on_progress) as progress,
    ):
        result = applying.apply(
            recording, calibration, corrections, write, engine, sampler, progress, folder=folder, on_draft=draft
        )
    return replace(result, image=None if image is None else image.reshape(shape))


def deconvolve(
    stack: ArrayLike,
    psf: Psf | ArrayLike,
    *,
    voxel_um: VoxelSize | None = None,
    skew_angle: float | None = None,
    skew_axis: str | None = None,
    beads: ArrayLike | None = None,
    depth_offset_um: float = 0.0,
    field_offset_um: tuple[float, float] | None = None,
    on_progress: Callable[[float], object] | None = None,
    strength: float = 1.0,
    trust_psf: bool = False,
    offset: float | None = None,
    gain: float | None = None,
    read_noise: float | None = None,
    deskew: str | None = None,
    align_channels: bool = True,
    backend: str = "auto",
    device: str = "auto",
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
    """Calibrate on one volume and restore it. This is `calibrate` and `apply` in one.

    The result has the volume's shape unless it is deskewed, as float32 in its units less the detector's offset. Voxels
    that are no measurements are left out, and NaN stays NaN. What looks wrong is logged as a warning.
    From `strength` on, each keyword is the option of `restore` with that name, and None means automatic.

    - `stack`: real numbers as (Z, Y, X), with the shallowest plane first, or a plane (Y, X).
    - `psf`: one from the package `psf`, or an array on the stack's grid, centred on index `length // 2`: one kernel
      (KZ, KY, KX) or (KY, KX), or (Z, KZ, KY, KX) for one per plane. Each kernel is scaled to a sum of 1.
    - `voxel_um`: the voxel size in µm, as (Z, Y, X). A PSF from the package `psf` needs it.
    - `skew_angle`, `skew_axis`: for a light sheet that was scanned at a tilt, the degrees between sheet and scan
      (negative if that was reversed), and the tilted axis, "x" or "y". The Z of `voxel_um` is then the scan's step.
    - `beads`: the same stack's channel of beads, whose background shows the offset as with `--bead-channel`.
    - `depth_offset_um`: the depth of the shallowest plane on the PSF's scale, or below the coverslip, in µm.
    - `field_offset_um`: the stack's corner (Y, X) in the beads' field, in µm, for a PSF that varies over it.
    - `on_progress`: called with the share that is done, over all tiles: 0 at first and until the PSF and the noise are
      settled, then after each pass (on a cluster, each tile). It never falls, and ends at 1. An exception from it
      stops the work, and reaches the caller.
    - `strength`: a multiple of the automatic smoothing; above 1 is smoother.
    - `trust_psf`: use the PSF as it is. Otherwise it may be adapted, and a theoretical one is fitted to the specimen.
    - `offset`, `read_noise`: the mean and the standard deviation in the dark, in counts. `gain`: counts per photon.
    - `deskew`: the frame of a skewed stack's result: "coverslip" (the default), "objective" or "none".
    - `align_channels`: undo the chromatic shift, if the PSF has one.
    - `backend`, `variant`, `penalty`: the algorithm, its form and the penalty, as `mmrestore backends` lists them.
    - `device`: "cpu", "cuda" or "mps"; "auto" takes a graphics card where that pays.
    - `workers`: how many threads or processes.
    - `tol`, `max_iterations`: stop when a pass changes the image by less than this share, or after so many passes.
    - `subspace`, `block_rule`, `block_planes`, `max_delay`, `inner_steps`, `seed`: for the backends that take them.
    - `memory`: a budget in bytes, kept by working in tiles. The stack and the result come on top of it.
    - `scheduler`: the address or scheduler file of a Dask cluster to work on.
    - `objective`: "default", or "published" for equation 5.78 of Fest's thesis, which has the weights `lambda_` (in Y
      and X, smoothed at zero by `delta`), `kappa` (in Z) and `eta` (of the distance to the bounds).
    - `bounds`: the lowest and the highest intensity, for the published objective and the backend "p3mg".
    - `unknown`: any other keyword, or one that would have no effect, raises `InputError`.
    """
    arguments = locals()
    options = {each.name: arguments[each.name] for each in fields(Settings) if each.name in arguments}
    settings, sampler = Settings(**_checked(Settings(), options | unknown)), Sampler()
    recording = Recording.of_arrays([stack] if beads is None else [stack, beads], voxel_um).skewed(
        skew_angle, skew_axis
    )
    placement, part = _placement(depth_offset_um, field_offset_um), Part.of(recording)
    sources = Sources({0: _source(psf, recording) or Optics()}, (), placement, None if beads is None else 1)
    image = np.empty(output_grid(recording, settings, part, [0])[0].full_shape, np.float32)
    with open_engine(settings) as engine, _reporting(on_progress) as progress:
        calibration = calibrating.calibrate([recording], sources, engine, sampler, lambda *_: None)
        corrections = settle(recording, calibration, part, sampler)
        applying.apply(recording, calibration, corrections, _into(image), engine, sampler, progress, is_own=True)
    return image.reshape(image.shape[-np.ndim(stack) :])


def _checked(base: Settings, options: dict[str, Any]) -> dict[str, Any]:
    known = [field.name for field in fields(Settings)]
    if unknown := sorted(options.keys() - known):
        raise InputError(f"{', '.join(unknown)} is no option; choose from {', '.join(known)}")
    for name, cause in pairing.ignored(replace(base, **options)).items():
        if options.get(name, getattr(base, name)) != getattr(base, name):
            raise InputError(f"{cause}; leave it out")
    return options


def _recording(stack: object, voxel_um: VoxelSize | None) -> Recording:
    if not isinstance(stack, StackReader):
        return Recording.of_arrays([stack], voxel_um)
    if voxel_um is not None:
        raise InputError("voxel_um is for arrays; give it to StackReader")
    return Recording(stack._stack)


def _placement(depth_um: float, field_um: Sequence[float] | None) -> Placement:
    corner = None if field_um is None else cast(tuple[float, float], tuple(map(float, field_um)))
    return Placement(float(depth_um), corner)


def _into(image: Array | None) -> Write:
    def write(block: Array, channel: int, time: int, position: int, corner: Shape) -> None:
        cast(Array, image)[position, time, channel][region_at(corner, block.shape)] = block

    return write


@contextmanager
def _reporting(on_progress: Callable[[float], object] | None) -> Iterator[calibrating.Progress]:
    """Call `on_progress` at each advance, and between them often enough for it to cancel the work."""
    done, last = 0.0, 0.0

    def advance(_label: str, share: float) -> None:
        nonlocal done, last
        done, last = max(done, share), monotonic()  # the solver's guess at how many passes it needs may grow
        if on_progress:
            on_progress(done)

    advance("", 0.0)
    with threads.watched(lambda: advance("", done) if monotonic() - last > _SECONDS_BETWEEN_CALLS else None):
        yield advance
    advance("", 1.0)


def _source(psf: Source, recording: Recording) -> Psf | Optics | None:
    if psf is None or isinstance(psf, Psf | Optics):
        return psf
    planes = recording.info.shape[0]
    kernels = np.array(psf, np.float64, ndmin=4)
    if kernels.ndim != 4 or len(kernels) not in (1, planes):
        raise InputError(f"the PSF has shape {np.shape(psf)}; give one kernel, or one for each of the {planes} planes")
    sums = kernels.sum(axis=(1, 2, 3), keepdims=True)
    if not (np.isfinite(sums) & (sums > 0)).all():
        raise InputError("the PSF holds no light, or NaN; give finite kernels with a positive sum")
    return PlaneKernels((unwrapped(kernels) / sums).astype(np.float32))
