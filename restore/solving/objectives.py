"""Each objective owns how it is built and stopped, how far its edges reach, and how much memory it takes."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from restore.arrays import Array, Shape
from restore.compute import jit
from restore.compute.allowance import usable_cores
from restore.estimation.clipping import gaps
from restore.estimation.parameters import Parameters, Stopping
from restore.objective.default import fused_problem, iterations_past_reweighting, least_iterations
from restore.objective.observation import Observation
from restore.objective.published import published_problem
from restore.objective.regularisation import Regularisation
from restore.objective.weighted_fit import KERNEL_TOLERANCE
from restore.operators.blur.planes import working_bytes
from restore.operators.blur.routes import FINE_TOLERANCE, array_blur_sizes, blur_memory
from restore.operators.haze import is_widefield
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.solvers.driver import Sooner
from restore.solvers.solver import Solver
from restore.solvers.three_mg import FusedThreeMG
from restore.solving import pairing
from restore.solving.catalogue import BACKENDS

_DEFAULT_TOL = 4e-3  # three times the iterations then add little to the SNR
# An image has stopped improving once a step changes it by this share, and the objective by this much for each voxel.
# Neither will do alone: a few bright spots swing at no cost, and a bright layer goes on sharpening by small shares.
_SETTLED_CHANGE, _SETTLED_DECREASE = 6e-3, 2e-4
_PUBLISHED_TOL = 1e-5  # that objective is for comparing minima
# The arrays that 3mg holds, of the size of x and of the stack. With its fused step a few of them are bfloat16.
_UNKNOWNS, _STACKS, _FUSED_ARRAYS = 9, 6, 3.5
# In whole-array operations: those that a solve holds, and those that the penalty or the blur needs for a while.
_HELD_UNKNOWNS, _HELD_STACKS, _PASSING_UNKNOWNS, _PASSING_SPECTRA = 7.5, 4.5, 9, 5
# NumPy has no fused operations, and its transforms take more room.
_IN_NUMPY = 1.6
# What the directions of lines take, in arrays of the size of x; and a guessed step's response, in those of the stack.
_DIRECTIONS, _TRIED = 0.5, 0.5
# Measured peaks of the other backends are up to 1.46 times that of 3mg.
_OTHER_BACKENDS = 1.5
# A remembered direction is one more x and one more stack.
_PER_DIRECTION = 0.16
_WORKER_PROCESS_BYTES = 100_000_000  # Python with NumPy and the compiled loops


@dataclass(frozen=True)
class Objective:
    """The default objective, as any backend builds it."""

    settings: Settings
    # Whether it weighs voxels by their noise, and so has damage mended, parameters estimated and its result checked.
    models_noise = True
    # How many times as far as the light a tile's edge shows.
    reach = 1
    kernel_tolerance = KERNEL_TOLERANCE

    def start(
        self, observed: Array, kernels: Array, variation: Variation | None, parameters: Parameters
    ) -> tuple[Solver, dict[str, int]]:
        """Build the problem, and return its solver and how many voxels have no say, by reason."""
        observation, excluded = parameters.observe(observed, kernels, variation)
        weight = parameters.regularisation.weight * self.settings.strength
        return self._solver(observation, replace(parameters.regularisation, weight=weight), parameters), excluded

    def stopping(self, kernels: Array) -> Stopping:
        settings, backend = self.settings, BACKENDS[self.settings.backend]
        most = settings.max_iterations or backend.max_iterations
        if settings.tol is not None or not self.models_noise:
            return Stopping(_PUBLISHED_TOL if settings.tol is None else settings.tol, 0, most)
        least = round(least_iterations(kernels) / backend.pace)
        return Stopping(backend.variant_tols.get(settings.variant or "", backend.tol or _DEFAULT_TOL), least, most)

    def memory(
        self, kernels: Array, variation: Variation | None = None, on_card: bool = False
    ) -> Callable[[Shape], int]:
        """Give the peak bytes of a solve, besides the stack itself, as a function of the tile's shape."""
        processes = (self.settings.workers or usable_cores()) * BACKENDS[self.settings.backend].on_processes
        spectra, margins = blur_memory(kernels, self.kernel_tolerance, variation, is_open=self.models_noise)
        of_unknowns, of_stacks = self._arrays(streams=bool(spectra) and not variation)
        sizes = tuple(map(max, kernels.shape[1:], variation.mean.shape)) if variation else kernels.shape[1:]

        @functools.cache
        def peak(shape: Shape) -> int:
            unknowns = math.prod(length + 2 * margin for length, margin in zip(shape, margins, strict=True))
            total = 4 * (of_unknowns * unknowns + of_stacks * math.prod(shape)) + processes * _WORKER_PROCESS_BYTES
            if spectra:
                depth, rows, columns = (length + size - 1 for length, size in zip(shape, sizes, strict=True))
                # Besides the kernels' own: the spectra of x and of the stack, which an open blur mixes in place.
                passing = shape[0] + (2 * margins[0] if self.models_noise else depth)
                total += 4 * rows * columns * ((1 + processes) * spectra + passing)
                total += working_bytes(passing, (rows, columns)) * self.models_noise
                if variation:
                    # The spectra that the departures add up in, and the damping of their shares.
                    total += 4 * (rows * columns * shape[0] + (1 + bool(processes)) * unknowns)
            return int(total)

        return peak

    def _solver(self, observation: Observation, regularisation: Regularisation, parameters: Parameters) -> Solver:
        backend = BACKENDS[self.settings.backend]
        return backend.start(backend.build_problem(observation, self.settings, regularisation), self.settings)

    def _arrays(self, streams: bool) -> tuple[float, float]:
        factor = 1 if self.settings.backend == "3mg" else _OTHER_BACKENDS
        factor += _PER_DIRECTION * max((self.settings.subspace or 1) - 1, 0)
        return factor * _UNKNOWNS, factor * _STACKS


class FusedObjective(Objective):
    """The default objective with the default backend and penalty, which is the main path."""

    def _solver(self, observation: Observation, regularisation: Regularisation, parameters: Parameters) -> Solver:
        problem, fixed = fused_problem(observation, regularisation), parameters.lockstep
        return FusedThreeMG(problem, fixed.step_size, fixed.momentum) if fixed else FusedThreeMG(problem)

    def memory(
        self, kernels: Array, variation: Variation | None = None, on_card: bool = False
    ) -> Callable[[Shape], int]:
        if jit.available() and not on_card:
            return super().memory(kernels, variation)
        sizes = array_blur_sizes(kernels, self.kernel_tolerance, variation)

        def peak(shape: Shape) -> int:
            unknowns, spectrum, spectra = sizes(shape)
            held = _HELD_UNKNOWNS * unknowns + _HELD_STACKS * math.prod(shape) + spectra * spectrum
            in_blur = 3 * unknowns + _PASSING_SPECTRA * spectrum + bool(variation) * (3 * unknowns + 2 * spectrum)
            return int(4 * (held + max(_PASSING_UNKNOWNS * unknowns, in_blur)) * (1 if on_card else _IN_NUMPY))

        return peak

    def stopping(self, kernels: Array) -> Stopping:
        stop = super().stopping(kernels)
        # In widefield dim spots are still filling when neither the image nor the objective shows it.
        if self.settings.tol is not None or is_widefield(kernels):
            return stop
        return replace(stop, sooner=Sooner(_SETTLED_CHANGE, _SETTLED_DECREASE, iterations_past_reweighting(kernels)))

    def _arrays(self, streams: bool) -> tuple[float, float]:
        return _FUSED_ARRAYS + _DIRECTIONS + (not streams), _FUSED_ARRAYS + _TRIED + (not streams)


class PublishedObjective(Objective):
    """The thesis's objective takes the outside for dark, so a tile's edges are not just uncertain but wrong."""

    models_noise, reach, kernel_tolerance = False, 2, FINE_TOLERANCE

    def start(
        self, observed: Array, kernels: Array, variation: Variation | None, parameters: Parameters
    ) -> tuple[Solver, dict[str, int]]:
        data = np.subtract(observed, self.settings.offset or 0, dtype=np.float32, order="C")
        missing = gaps(data)
        plain = Observation(np.nan_to_num(data, copy=False), kernels, excluded=missing, variation=variation)
        return BACKENDS[self.settings.backend].start(published_problem(plain, self.settings), self.settings), {}


def objective_of(settings: Settings) -> Objective:
    settings = pairing.completed(settings)
    if settings.objective == "published":
        return PublishedObjective(settings)
    return FusedObjective(settings) if pairing.is_main_path(settings) else Objective(settings)
