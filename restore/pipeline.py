"""One volume's way through the library: `tune` once for a channel, then `solve` each frame or tile."""

import logging
import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from restore.arrays import Array, Region, Triple, Volume
from restore.checks.measures import Check, measure
from restore.compute import algebra, buffers, threads
from restore.objective.observation import Observation
from restore.objective.prior import Prior
from restore.objective.problem import Problem
from restore.objective.published import published_problem
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.weighted_fit import light_gain, shrinkage_gain
from restore.operators.blur.margins import inside
from restore.operators.haze import is_widefield, share_in_focus
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.solvers import pairing
from restore.solvers.catalogue import BACKENDS
from restore.solvers.driver import Iteration, Statistics, drive
from restore.tuning.clipping import gaps
from restore.tuning.cone import choose_stretch, explains, field_around
from restore.tuning.crop import telling_region
from restore.tuning.detector.estimate import Detector, estimate_detector
from restore.tuning.exclusions import find_exclusions
from restore.tuning.strength import USUAL_STRENGTH, choose_prior
from restore.tuning.tuning import Tuning, other_ways_round

logger = logging.getLogger(__name__)

_DEFAULT_TOL = 4e-3  # three times the iterations then add little to the SNR
_PUBLISHED_TOL = 1e-5  # that objective is for comparing minima
# The least for a Gaussian PSF, which is up to the last renewal of the weights; and the most that haze may ask for.
_CLEAR_ITERATIONS, _HAZY_ITERATIONS = 28, 160
_READ_VOXELS = 1 << 22  # bounds the memory that a mean takes
_ALL = slice(None), slice(None), slice(None)


@dataclass(frozen=True)
class Restoration:
    image: Array
    statistics: Statistics
    # How many voxels had no say in the fit, by reason.
    excluded: dict[str, int] = field(default_factory=dict)
    # Observed less predicted, in standard deviations of the noise; kept only when recording.
    residual: Array | None = None
    check: Check = field(default_factory=Check)


def tune(
    volume: Volume,
    kernels: Array,
    settings: Settings,
    voxel_um: Triple | None = None,
    beads: Volume | None = None,
    known: Detector | None = None,
    fill: float | None = None,
    variation: Variation | None = None,
    from_specimen: bool = False,
) -> Tuning:
    """Measure the noise of `volume` (Z, Y, X), choose the strength, and check `kernels` (Z or 1, KZ, KY, KX).

    Here and in `solve`, NaN marks the voxels that hold no measurement; `restore.damage` finds them. `from_specimen`
    says that the kernels were fitted to a specimen.
    """
    with threads.limited_to(settings.workers):
        mean, planes = _mean_and_planes(volume)
        if len(planes) == 1 < volume.shape[0]:
            volume, kernels = volume[planes[0] : planes[0] + 1, :, :], _in_focus(kernels, planes[0])
            variation = variation and variation.adapted(_middle_planes)
        detector = estimate_detector(volume, settings, beads, known, fill)
        tuning = _untuned(detector, mean, settings)
        if settings.objective == "published" or not planes:
            return tuning
        for note in detector.notes:
            logger.info(note)
        region = telling_region(volume)
        if detector.noiseless and not np.ptp(volume[region]):
            return tuning  # one value shows nothing of a PSF
        usual = Prior(USUAL_STRENGTH, depth_scale=_depth_scale(voxel_um))

        def observed_in(region: Region) -> Observation:
            own = tuning.kernels_at(kernels, region[0]), variation and variation.within(region)
            return tuning.observe(volume[region], *own)[0]

        if not settings.trust_psf and is_widefield(kernels):
            tuning = replace(tuning, psf_stretch=choose_stretch(observed_in(field_around(volume, region)), usual))
        turns = None if settings.trust_psf else other_ways_round(kernels, region[0], tuning)
        best = choose_prior(observed_in(region), usual, detector, turns, from_specimen)
    if tuning.psf_stretch > 1:
        logger.info(
            f"the stack's haze spreads more slowly than the PSF's, so the PSF was stretched {tuning.psf_stretch:.1f} "
            "times along Z; beads give a truer PSF, and --trust-psf keeps this one as it is"
        )
    prior = replace(best.prior, strength=best.prior.strength * settings.strength)
    return replace(tuning, prior=prior, psf_width=best.psf_width, psf_turn=best.psf_turn)


def lacks_haze(volume: Volume, kernels: Array, settings: Settings) -> bool:
    """Whether no specimen could give this stack through a widefield PSF, because it is optically sectioned."""
    with threads.limited_to(settings.workers):
        tuning = _untuned(estimate_detector(volume, settings), _mean_and_planes(volume)[0], settings)
        field = field_around(volume, telling_region(volume))
        return not explains(
            tuning.observe(volume[field], tuning.kernels_at(kernels, field[0]))[0], Prior(USUAL_STRENGTH)
        )


def gauge(volume: Volume, settings: Settings, voxel_um: Triple, fill: float | None) -> Tuning:
    """The noise and the usual prior, from a part of the volume: enough to try PSFs on its crops."""
    mean = _mean_and_planes(volume[telling_region(volume)])[0]
    tuning = _untuned(estimate_detector(volume, settings, fill=fill), mean, settings)
    return replace(tuning, prior=Prior(USUAL_STRENGTH, depth_scale=_depth_scale(voxel_um)))


def _untuned(detector: Detector, mean: float, settings: Settings) -> Tuning:
    noise = math.sqrt(detector.gain * max(mean - detector.offset, 0) + detector.read_noise**2) or detector.gain
    return Tuning(detector, noise, Prior(settings.strength))


def solve(
    observed: Array,
    kernels: Array,
    settings: Settings,
    tuning: Tuning,
    on_iteration: Callable[[Iteration], None] | None = None,
    record: bool = False,
    core: Region | None = None,
    variation: Variation | None = None,
) -> Restoration:
    """Restore `observed` (Z, Y, X), for `kernels` (Z or 1, KZ, KY, KX).

    `core` is the part of a tile that no other tile counts in its statistics.
    """
    settings, core = pairing.completed(settings), core or _ALL
    lows, highs = (extreme.reduce(observed, axis=(1, 2)) for extreme in (np.fmin, np.fmax))
    planes = np.flatnonzero(~np.isnan(lows)).tolist()
    if not planes or (settings.objective == "default" and lows[planes].min() == highs[planes].max()):
        # One value is the image of the same value.
        level = max(float(lows[planes[0]]) - tuning.detector.offset, 0) if planes else 0.0
        image = np.full(observed.shape, np.clip(level, *(settings.bounds or (0, None))), np.float32)
        return Restoration(image, Statistics(settings.backend, 0, True, 0.0, 0.0, ()))
    if len(planes) == 1 < len(observed):
        z, inner = planes[0], (slice(None), *core[1:])
        alone, variation = observed[z : z + 1], variation and variation.adapted(_middle_planes)
        flat = solve(alone, _in_focus(kernels, z), settings, tuning, on_iteration, record, inner, variation)
        around = (z, len(observed) - 1 - z), (0, 0), (0, 0)
        residual = None if flat.residual is None else np.pad(flat.residual, around)
        return replace(flat, image=np.pad(flat.image, around), residual=residual, check=flat.check.moved((z, 0, 0)))
    return _minimised(observed, kernels, settings, tuning, on_iteration, record, core, variation)


def _minimised(
    observed: Array,
    kernels: Array,
    settings: Settings,
    tuning: Tuning,
    on_iteration: Callable[[Iteration], None] | None,
    record: bool,
    core: Region,
    variation: Variation | None,
) -> Restoration:
    backend = BACKENDS[settings.backend]
    own_tol = backend.variant_tols.get(settings.variant or "", backend.tol or _DEFAULT_TOL)
    usual_tol = _PUBLISHED_TOL if settings.objective == "published" else own_tol
    tol = usual_tol if settings.tol is None else settings.tol
    with threads.limited_to(settings.workers):
        max_iterations, least = settings.max_iterations or backend.max_iterations, _least_iterations(kernels, settings)
        # The set-up's temporaries serve the iterations, unless those run in other processes.
        with nullcontext() if backend.on_processes else buffers.recycling():
            problem, excluded = _build(observed, kernels, settings, tuning, core, variation)
            solver = backend.start(problem, settings)
            statistics = drive(solver, tol, max_iterations, on_iteration, record, settings.backend, least)
        fit = problem.term(LeastSquares)
        residual = _residual_in_noise_units(fit, tuning) if record else None
        image = problem.intensities(problem.x[inside(problem.x.shape, observed.shape)])
        image = image.copy() if np.may_share_memory(image, problem.x) else image
        if settings.objective == "published":
            return Restoration(image, statistics, excluded, residual)
        # Bounds are a promise about intensities, which a gain would break. `p3mg` meets them only to a thousandth.
        gain = 1.0 if settings.bounds else light_gain(fit) if tuning.detector.noiseless else shrinkage_gain(fit)
        factor = gain * tuning.noise
        algebra.piecewise(lambda piece: np.multiply(piece.clip(0, None, out=piece), factor, out=piece), image)
        return Restoration(image, statistics, excluded, residual, measure(fit, image, tuning, core))


def _in_focus(kernels: Array, plane: int) -> Array:
    """For a plane that was recorded alone: the middle of its kernel."""
    return _middle_planes(kernels[min(plane, len(kernels) - 1)][None])


def _middle_planes(kernels: Array) -> Array:
    middles = kernels[:, kernels.shape[1] // 2, None]
    return np.asarray(middles / middles.sum(axis=(1, 2, 3), keepdims=True))


def _least_iterations(kernels: Array, settings: Settings) -> int:
    """Haze goes by steps that are too short for a tolerance to see, and the more slowly the more there is of it."""
    if settings.tol is not None or settings.objective == "published":
        return 0
    usual = min(_CLEAR_ITERATIONS / (share_in_focus(kernels) or 1), _HAZY_ITERATIONS)
    return round(usual / BACKENDS[settings.backend].pace)


def _build(
    observed: Array, kernels: Array, settings: Settings, tuning: Tuning, core: Region, variation: Variation | None
) -> tuple[Problem, dict[str, int]]:
    if settings.objective == "published":
        data = np.subtract(observed, settings.offset or 0, dtype=np.float32, order="C")
        missing = gaps(data)
        plain = Observation(np.nan_to_num(data, copy=False), kernels, excluded=missing, variation=variation)
        return published_problem(plain, settings), {}
    observation, excluded = tuning.observe(observed, kernels, variation)
    if observed[core].shape != observed.shape and any(excluded.values()):
        excluded = find_exclusions(observed[core], tuning.detector, kernels)[1]
    build = BACKENDS[settings.backend].build_problem
    return build(observation, settings, tuning.prior), excluded


def _depth_scale(voxel_um: Triple | None) -> float:
    """Planes that lie further apart differ more; but by less than in proportion, since edges are sharp either way."""
    if not voxel_um or not (voxel_um[0] and voxel_um[2]):
        return 1.0
    return float(np.clip((voxel_um[2] / voxel_um[0]) ** 0.25, 0.5, 1.0))


def _residual_in_noise_units(fit: LeastSquares, tuning: Tuning) -> Array:
    return -fit.residual * (np.float32(1 / tuning.noise) if fit.weights is None else np.sqrt(fit.weights))


def _mean_and_planes(volume: Volume) -> tuple[float, list[int]]:
    """The mean of the measurements, and the planes that have any."""
    planes, rows, columns = volume.shape
    rows_at_once = max(1, _READ_VOXELS // columns)
    total, counts = 0.0, [0] * planes
    for z in range(planes):
        for row in range(0, rows, rows_at_once):
            piece = volume[z : z + 1, row : row + rows_at_once, :]
            piece = piece if (missing := gaps(piece)) is None else piece[~missing]
            total += float(piece.sum(dtype=np.float64))
            counts[z] += piece.size
    return total / (sum(counts) or 1), np.flatnonzero(counts).tolist()
