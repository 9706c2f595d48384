"""The crop on which the evidence is gathered, with all that is needed to restore it as the stack was."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from restore.arrays import Array, Region, Triple, corner_of, kernels_at, region_at
from restore.compute import threads
from restore.estimation.crop import contrasts, places
from restore.estimation.exclusions import find_exclusions
from restore.estimation.parameters import Parameters, Stopping
from restore.geometry.shear import Shear
from restore.objective.weighted_fit import KERNEL_TOLERANCE
from restore.operators.blur.routes import make_blur
from restore.operators.operator import Operator
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.solving.catalogue import BACKENDS
from restore.solving.objectives import objective_of
from restore.solving.volume import solve
from restore.tiles.job import Job

# Voxels times iterations of one solve, for all of a stack's channels. Four such solves are the evidence's cost.
_WORK = 60e6
# More voxels hardly steady the figures. With a shorter side, too few frequencies and places for spots are left.
_MOST_VOXELS, _MOST_PLANES, _SHORTEST_SIDE = 1_200_000, 40, 64
_MOST_PLACES = (3, 4, 4)


class Effort(NamedTuple):
    # Those that the stack took, and the crop takes too.
    iterations: int
    # Those that share the cost.
    channels: int


class Focus(NamedTuple):
    """How the PSF's focus is sampled."""

    # Its FWHM in voxels, along the optical axis, Y and X.
    widths: Array
    # With the planes' distance for Z; None if it is unknown.
    voxel_um: Triple | None
    shear: Shear | None = None

    @property
    def lean(self) -> Array:
        """Give the rows and columns by which the optical axis moves from one plane to the next."""
        return np.array(self.shear.lean if self.shear else (0, 0))


@dataclass(frozen=True, eq=False)
class Crop:
    # In the job's volume.
    region: Region
    # In the stack's units, and NaN where a voxel had no say in the fit.
    observed: Array
    kernels: Array
    variation: Variation | None
    settings: Settings
    parameters: Parameters
    focus: Focus

    @classmethod
    def of(cls, job: Job, within: Region, settings: Settings, effort: Effort, focus: Focus) -> Self:
        """Take the part with the most contrast `within` a region of the job's volume, as large as its cost allows."""
        shape, parameters, (iterations, channels) = [run.stop - run.start for run in within], job.parameters, effort
        cost = channels * iterations * BACKENDS[objective_of(settings).settings.backend].pace
        planes = min(shape[0], _MOST_PLANES)
        area = max(int(min(_WORK / cost, _MOST_VOXELS / channels)) // planes, _SHORTEST_SIDE**2)
        rows = min(shape[1], max(math.isqrt(area), area // shape[2]))
        sizes = planes, rows, min(shape[2], area // rows)
        runs = itertools.product(*places(shape, sizes, _MOST_PLACES, overlap=0.5))
        regions = [region_at(np.add(corner_of(within), corner_of(each)), sizes) for each in runs]
        region = regions[int(np.argmax(contrasts(job.volume, regions)))]
        recorded, kernels = np.array(job.volume[region], np.float32), kernels_at(job.kernels, region[0])
        if (excluded := find_exclusions(recorded, parameters.detector, kernels).mask) is not None:
            recorded[excluded] = np.nan
        if not parameters.lockstep:
            parameters = replace(parameters, stopping=Stopping(0.0, 0, iterations))
        variation = job.variation and job.variation.within(region)
        return cls(region, recorded, kernels, variation, settings, parameters, focus)

    @functools.cached_property
    def blur(self) -> Operator:
        """Give the blur of an image that is dark beyond the crop."""
        z, y, x = self.observed.shape
        return make_blur(self.kernels, (z, y, x), tolerance=KERNEL_TOLERANCE, variation=self.variation)

    def restored(self, recordings: Sequence[Array], parameters: Parameters | None = None) -> list[Array]:
        """Restore other recordings of this crop, side by side unless the backend has processes of its own."""
        parameters = parameters or self.parameters
        # The saturated voxels are out already, and a half or an added spot may exceed the ceiling.
        parameters = replace(parameters, detector=replace(parameters.detector, saturation=math.inf))

        def restore(recording: Array) -> Array:
            return solve(recording, self.kernels, self.settings, parameters, self.variation).image

        on_processes = BACKENDS[objective_of(self.settings).settings.backend].on_processes
        return list(map(restore, recordings)) if on_processes else threads.run(restore, recordings)
