"""Run a command and follow the resident memory of all its processes together."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Sequence

import psutil

# Short beside a pass over a large stack, and too rare to slow the command.
_SAMPLE_SECONDS = 0.05


def follow(command: Sequence[object]) -> tuple[float, int]:
    """The seconds it took, and its peak in bytes. Pages that processes share count once for each."""
    began, peak = time.perf_counter(), 0
    with subprocess.Popen([str(word) for word in command], stdout=sys.stderr) as child:
        leader = psutil.Process(child.pid)
        while child.poll() is None:
            with contextlib.suppress(psutil.Error):
                together = sum(each.memory_info().rss for each in (leader, *leader.children(recursive=True)))
                peak = max(peak, together, _high_water(child.pid))
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(_SAMPLE_SECONDS)
    if child.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed")
    return time.perf_counter() - began, peak


def _high_water(pid: int) -> int:
    """Linux's own record of one process, which misses no peak between two samples."""
    with contextlib.suppress(OSError, IndexError), open(f"/proc/{pid}/status") as status:  # noqa: PTH123
        return 1024 * int(status.read().partition("VmHWM:")[2].split()[0])
    return 0
