"""How much memory this job may use, and how much of it is left for arrays."""

import contextlib
import ctypes
import math
import os
from collections.abc import Iterator
from pathlib import Path

from restore.compute.allowance import control_groups

# What the process holds besides arrays: Python, the libraries, the compiled loops, the readers' buffers.
# A constant and not a measurement, so that the same --memory always gives the same tiles.
PROCESS_BYTES = 125_000_000
# Of the rest, a part is left for what only some runs load: the compiler, the Zarr library, a report's plots.
SHARE_FOR_ARRAYS = 0.9
# Of what is free, a part is left to the rest of the machine and to the page cache.
SHARE_OF_FREE = 0.8


def memory_budget(asked: int | None = None, root: Path = Path("/")) -> int:
    """Give the bytes for all processes of the run: `--memory` if it is given, but at most the job's hard limit."""
    if asked is None:
        return int(SHARE_OF_FREE * min([_available(root), *_limits(root, less_taken=True)]))
    return min([asked, *_limits(root, less_taken=False)])


def array_budget(asked: int | None = None) -> int:
    return max(int(SHARE_FOR_ARRAYS * (memory_budget(asked) - PROCESS_BYTES)), 0)


def budget_for(array_bytes: int) -> int:
    return PROCESS_BYTES + math.ceil(array_bytes / SHARE_FOR_ARRAYS)


def give_back() -> None:
    """glibc keeps what was freed, scattered; over many tiles that would add up to more than the budget."""
    with contextlib.suppress(OSError, AttributeError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def _available(root: Path) -> int:
    with contextlib.suppress(OSError, KeyError):
        return 1024 * _table(root / "proc/meminfo")["MemAvailable:"]
    import psutil

    return psutil.virtual_memory().available


def _limits(root: Path, less_taken: bool) -> Iterator[int]:
    """Give the limits beyond which the job is killed or refused, optionally less what its other processes hold."""
    for group in control_groups("memory", root):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                yield int((group / name).read_text()) - (_taken(group) if less_taken else 0)
    # In MiB; 0 stands for all of the node's memory.
    cpus = _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE") or 1
    if mebibytes := _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * cpus:
        yield mebibytes * 2**20


def _slurm(name: str) -> int:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def _taken(group: Path) -> int:
    """The page cache counts as used too, but gives way."""
    with contextlib.suppress(OSError):
        usage = _table(group / "memory.stat")
        return sum(usage.get(name, 0) for name in ("anon", "shmem", "total_rss"))
    return 0


def _table(path: Path) -> dict[str, int]:
    return {words[0]: int(words[1]) for words in map(str.split, path.read_text().splitlines())}
