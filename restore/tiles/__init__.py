"""Stacks of any size: plan -> read a tile -> solve it, here or on a cluster -> checkpoint -> blend -> write."""

from collections.abc import Iterator
from contextlib import contextmanager

from restore.errors import InputError
from restore.settings import Settings
from restore.tiles.checkpoint import Checkpoint, keep_checkpoint
from restore.tiles.engine import Engine
from restore.tiles.job import Job, Outcome, Sample
from restore.tiles.tiling import Tiling

__all__ = ["Checkpoint", "Engine", "Job", "Outcome", "Sample", "Tiling", "keep_checkpoint", "open_engine"]


@contextmanager
def open_engine(settings: Settings, stacks: int = 1) -> Iterator[Engine]:
    """Open this machine, or the cluster that `settings.scheduler` names."""
    if settings.scheduler is None:
        yield Engine(settings, stacks=stacks)
        return
    try:
        from restore.tiles.cluster import open_cluster
    except ModuleNotFoundError as error:
        if error.name not in ("dask", "distributed"):
            raise
        raise InputError(
            "--scheduler needs Dask, the extra mmrestore[cluster]; in the clone, run uv tool install '.[cluster]' "
            "or, in mmrestore's environment, pip install '.[cluster]'"
        ) from error
    with open_cluster(settings, stacks) as engine:
        yield engine
