"""Solve one volume or tile. This changes nothing but its result, so it can run anywhere, twice."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from restore.arrays import Array, Region, Volume
from restore.checks.measures import Check, measure
from restore.compute import algebra, buffers, devices, threads
from restore.estimation.adjustment import in_focus
from restore.estimation.exclusions import find_exclusions
from restore.estimation.parameters import Parameters
from restore.objective.problem import Problem
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.weighted_fit import light_gain, shrinkage_gain
from restore.operators.blur.margins import inside
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.solvers.driver import Iteration, Statistics, drive
from restore.solving.catalogue import BACKENDS
from restore.solving.objectives import objective_of

# The iterations after which a draft is made. The image changes less and less.
_DRAFTS_AFTER = (10, 24, 64, 128, 256)


@dataclass(frozen=True)
class Restoration:
    image: Array
    statistics: Statistics
    # How many voxels had no say in the fit, by reason.
    excluded: dict[str, int] = field(default_factory=dict)
    # Observed less predicted, in standard deviations of the noise; kept only when recording.
    residual: Array | None = None
    check: Check = field(default_factory=Check)


def solve(
    observed: Volume,
    kernels: Array,
    settings: Settings,
    parameters: Parameters,
    variation: Variation | None = None,
    core: Region = (slice(None),) * 3,
    record: bool = False,
    on_iteration: Callable[[Iteration], None] | None = None,
    on_draft: Callable[[Array], None] | None = None,
) -> Restoration:
    """Restore `observed` (Z, Y, X), which is NaN where nothing was measured, for `kernels` (Z or 1, KZ, KY, KX).

    `core` is the part of a tile that no other tile counts in its statistics. A lazy volume is read once, and let go
    before the iterations. `on_draft` gets the unfinished image now and then.
    """
    observed, objective = np.ascontiguousarray(observed[:, :, :]), objective_of(settings)
    name, detector = objective.settings.backend, parameters.detector
    lows, highs = (extreme.reduce(observed, axis=(1, 2)) for extreme in (np.fmin, np.fmax))
    planes = np.flatnonzero(~np.isnan(lows)).tolist()
    if not planes or (objective.models_noise and lows[planes].min() == highs[planes].max()):
        # One value is the image of the same value.
        level = max(float(lows[planes[0]]) - detector.offset, 0) if planes else 0.0
        image = np.full(observed.shape, np.clip(level, *(settings.bounds or (0, None))), np.float32)
        return Restoration(image, Statistics(name, 0, True, 0.0, 0.0, ()))
    # Noise never comes twice, so a converter has repeated one plane.
    repeated = objective.models_noise and not detector.noiseless and len(planes) == len(observed) > 1
    repeated = repeated and np.ptp(highs) == 0 and all(np.array_equal(observed[0], each, True) for each in observed)
    if repeated or len(planes) == 1 < len(observed):
        z, inner = planes[0], (slice(None), *core[1:])
        kernels, variation = in_focus(kernels, variation, z)
        flat = solve(observed[z : z + 1], kernels, settings, parameters, variation, inner, record, on_iteration)
        around = (z, len(observed) - 1 - z), (0, 0), (0, 0)
        padded = partial(np.pad, pad_width=around, mode="edge" if repeated else "constant")
        residual = None if flat.residual is None else padded(flat.residual)
        return replace(flat, image=padded(flat.image), residual=residual, check=flat.check.moved((z, 0, 0)))
    with threads.limited_to(settings.workers), devices.card_lock():
        stop = parameters.stopping or objective.stopping(kernels)
        # The set-up's temporaries serve the iterations, unless those run in other processes.
        with nullcontext() if BACKENDS[name].on_processes else buffers.recycling():
            solver, excluded = objective.start(observed, kernels, variation, parameters)
            problem, shape, share = solver.problem, observed.shape, observed[core].size / observed.size
            if share < 1 and any(excluded.values()):
                excluded = find_exclusions(observed[core], detector, kernels).counts if share else {}
            del observed
            rule = stop.least_iterations, stop.sooner
            if on_draft and objective.models_noise:
                on_iteration = partial(_with_drafts, problem, shape, parameters.noise, on_draft, on_iteration)
            statistics = drive(solver, stop.tol, stop.max_iterations, on_iteration, record, name, *rule)
        # Overlaps would count twice in the sum over the tiles.
        statistics = replace(statistics, objective=share * statistics.objective)
        fit, residual = problem.term(LeastSquares), None
        if record:
            scales = float(1 / parameters.noise) if fit.weights is None else fit.weights**0.5
            residual = devices.fetch(-fit.residual * scales)
        image = problem.intensities(problem.x[inside(problem.x.shape, shape)])
        image = image.copy() if devices.is_on_host(image) and np.may_share_memory(image, problem.x) else image
        del solver, problem, on_iteration  # the checks need their room
        if not objective.models_noise:
            return Restoration(image, statistics, excluded, residual)
        # Bounds are a promise about intensities, which a factor would break. `p3mg` meets them only to a thousandth.
        factor = (1.0 if settings.bounds else light_factor(fit, parameters)) * parameters.noise
        xp = devices.namespace(image)
        algebra.piecewise(lambda piece: xp.multiply(xp.clip(piece, 0, None, out=piece), factor, out=piece), image)
        return Restoration(devices.fetch(image), statistics, excluded, residual, measure(fit, image, parameters, core))


def _with_drafts(
    problem: Problem,
    shape: tuple[int, ...],
    unit: float,
    on_draft: Callable[[Array], None],
    on_iteration: Callable[[Iteration], None] | None,
    state: Iteration,
) -> None:
    if on_iteration:
        on_iteration(state)
    if state.iteration in _DRAFTS_AFTER:
        image = devices.fetch(problem.intensities(problem.x[inside(problem.x.shape, shape)]))
        on_draft(image.clip(0) * np.float32(unit))


def light_factor(fit: LeastSquares, parameters: Parameters) -> float:
    if parameters.lockstep:
        return parameters.lockstep.light_factor
    return light_gain(fit) if parameters.detector.noiseless else shrinkage_gain(fit)
