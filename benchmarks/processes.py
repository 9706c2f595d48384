"""Run a command as a whole process, and measure it."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from restore.compute.allowance import usable_cores

# A child's peak memory starts at that of its parent, so a bare interpreter stands between us and the command.
_MEASURE = """
import os, sys, time
began = time.perf_counter()
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)])
_, status, usage = os.wait4(child, 0)
print(time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: float  # of the largest single process
    messages: str


def measure(command: Sequence[object], environment: Mapping[str, str] | None = None) -> Run:
    words = [sys.executable, "-S", "-c", _MEASURE, *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, env={**os.environ, **(environment or {})})
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    seconds, peak_bytes = map(float, done.stdout.split())
    return Run(seconds, peak_bytes, done.stderr)


def fastest(commands: Sequence[Sequence[object]], repeats: int) -> list[Run]:
    """The commands take turns. The first turn fills the caches: our machine code, Deconwolf's FFT plans."""
    turns = [list(map(measure, commands)) for _ in range(max(repeats, 1) + 1)][1:]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True)]


def processor() -> str:
    import llvmlite.binding as llvm

    features = llvm.get_host_cpu_features()
    vectors = next((name for name in ("avx512f", "avx2", "neon") if features.get(name)), "narrow vectors")
    return f"{usable_cores()} cores of {llvm.get_host_cpu_name()} with {vectors}"


def installed(program: str) -> Path:
    return Path(sys.executable).with_name(program)


def restore_command(stack: Path, output: Path, *options: object) -> list[object]:
    summary = output.with_suffix(".json")
    return [installed("restore"), stack, "-o", output, "--summary", summary, "--overwrite", *options]


def summary_of(output: Path) -> dict[str, Any]:
    return dict(json.loads(output.with_suffix(".json").read_text()))
