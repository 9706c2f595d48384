"""What an engine is asked to do for one volume, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass

from restore.arrays import Array, Region, Shape, Triple, Volume
from restore.checks.measures import Check
from restore.compute.memory import give_back
from restore.estimation.parameters import Parameters
from restore.geometry.shear import Shear
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.solvers.driver import Iteration, Statistics
from restore.solving.volume import Restoration, solve


@dataclass(frozen=True)
class Sample:
    """What a report shows: the whole volume, or else its tile with the most structure."""

    region: Region
    whole: bool
    observed: Array
    restoration: Restoration


@dataclass(frozen=True)
class Job:
    volume: Volume
    kernels: Array
    parameters: Parameters
    # Takes a block of the result and its corner; every voxel comes once.
    write: Callable[[Array, Shape], None]
    # Called once, as soon as the sample is solved. The budget has no room for keeping its arrays.
    show: Callable[[Sample], None] | None = None
    # Of the budget, what reading the volume takes.
    reader_bytes: int = 0
    # How the PSF departs from `kernels` over the volume's field.
    variation: Variation | None = None
    # In voxels. The PSF images a point so far on. Every frame has its own, so the kernels are shifted only when used.
    fraction: Triple = (0.0, 0.0, 0.0)
    shear: Shear | None = None
    # The part that goes into the statistics and the checks.
    counted: Region = (slice(None),) * 3
    # Takes the unfinished image now and then, if the volume is one tile that this process solves.
    draft: Callable[[Array], None] | None = None


@dataclass(frozen=True, eq=False)
class Task:
    """The arguments of `solve` for one tile. Once that is read, it can be sent anywhere."""

    observed: Volume
    kernels: Array
    settings: Settings
    parameters: Parameters
    variation: Variation | None
    core: Region
    record: bool

    def __call__(
        self, on_iteration: Callable[[Iteration], None] | None = None, on_draft: Callable[[Array], None] | None = None
    ) -> Restoration:
        give_back()
        return solve(**vars(self), on_iteration=on_iteration, on_draft=on_draft)


@dataclass(frozen=True)
class Outcome:
    # Over all tiles, and with no history.
    statistics: Statistics
    excluded: dict[str, int]
    tiles: int
    # How many of the tiles came from the checkpoint.
    resumed: int
    check: Check
