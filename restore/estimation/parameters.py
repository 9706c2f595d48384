"""All that a solve needs besides the voxels and the PSF. It is settled once, for all frames, tiles and stacks."""

from dataclasses import dataclass, replace

import numpy as np

from restore.arrays import Array
from restore.compute import algebra, buffers
from restore.estimation.clipping import gaps
from restore.estimation.detector.estimate import Detector
from restore.estimation.exclusions import find_exclusions
from restore.objective.observation import Observation
from restore.objective.regularisation import Regularisation
from restore.operators.variation import Variation
from restore.solvers.driver import Sooner

# The least variance, against the typical one. Counted photons have none in the dark, where a weight must stay finite.
_LEAST_VARIANCE = 0.02


@dataclass(frozen=True)
class Stopping:
    """From `least_iterations` on, stop once an iteration changes the unknown by at most `tol`; with None, at once."""

    tol: float | None
    least_iterations: int
    max_iterations: int
    sooner: Sooner | None = None


@dataclass(frozen=True)
class Lockstep:
    """What a solve would take from its own volume as a whole, fixed so that several stacks are treated alike."""

    step_size: float
    momentum: float
    # The factor that gives back the light that the penalty took.
    light_factor: float


@dataclass(frozen=True)
class Parameters:
    detector: Detector
    # The noise's typical standard deviation, in the stack's units.
    noise: float
    # At a --strength of 1.
    regularisation: Regularisation
    # None leaves it to the objective and the backend.
    stopping: Stopping | None = None
    lockstep: Lockstep | None = None
    # The mean light that the start goes by, in units of the typical noise; None takes the volume's own. Whether a lone
    # photon ends as a spot turns on it.
    level: float | None = None

    @property
    def dark_variance(self) -> float:
        return max(self.detector.read_noise**2, _LEAST_VARIANCE * self.noise**2)

    def observe(
        self, observed: Array, kernels: Array, variation: Variation | None = None
    ) -> tuple[Observation, dict[str, int]]:
        """Give the stack as the default objective takes it, and count the voxels that have no say, by reason."""
        detector, data = self.detector, buffers.empty(observed.shape)

        def normalise(out: Array, values: Array) -> None:
            np.divide(np.subtract(values, detector.offset, dtype=np.result_type(values, out)), self.noise, out=out)

        algebra.piecewise(normalise, data, np.ascontiguousarray(observed))
        if (missing := gaps(data)) is not None:
            data[missing] = 0
        noise = self.noise, detector.gain / self.noise, self.dark_variance / self.noise**2
        observation = Observation(
            data,
            kernels,
            *noise,
            gaps=missing,
            variation=variation,
            level=self.level,
            coarseness=detector.coarseness,
            lean=self.regularisation.lean,
        )
        if detector.censored:
            observation = observation.censored(observed == 0, -detector.offset / self.noise)
        excluded, counts, saturated = find_exclusions(observed, detector, kernels)
        if saturated.size:
            observation = replace(observation, saturated=saturated, ceiling=float(data.flat[saturated[0]]))
        return observation if excluded is None else observation.without(excluded), counts
