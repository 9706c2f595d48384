"""The tile function: all that a machine needs to solve one tile, and nothing that refers to a file."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from restore import pipeline
from restore.arrays import Array, Region
from restore.compute.memory import give_back
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.solvers.driver import Iteration
from restore.tuning.tuning import Tuning


@dataclass(frozen=True)
class TileTask:
    observed: Array
    # Those of the tile's own depths.
    kernels: Array
    settings: Settings
    tuning: Tuning
    # Within `observed`: the part that this tile's statistics stand for.
    core: Region
    record: bool = False
    # As the tile sees it.
    variation: Variation | None = None


def solve_tile(task: TileTask, on_iteration: Callable[[Iteration], None] | None = None) -> pipeline.Restoration:
    """Changes nothing outside its result, so it can run twice without harm."""
    give_back()
    restoration = pipeline.solve(
        task.observed, task.kernels, task.settings, task.tuning, on_iteration, task.record, task.core, task.variation
    )
    # Overlaps would count twice in the sum over the tiles.
    share = math.prod(task.observed[task.core].shape) / task.observed.size
    statistics = replace(restoration.statistics, objective=share * restoration.statistics.objective)
    return replace(restoration, statistics=statistics)
