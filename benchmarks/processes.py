"""Run a command as a whole process, and measure it."""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MOST_ITERATIONS = 256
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


def measure(command: Sequence[object], repeats: int = 1, environment: Mapping[str, str] | None = None) -> Run:
    """The fastest of `repeats` runs."""
    runs = []
    for _ in range(repeats):
        words = [sys.executable, "-S", "-c", _MEASURE, *map(str, command)]
        done = subprocess.run(words, capture_output=True, text=True, env={**os.environ, **(environment or {})})
        if done.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
        seconds, peak_bytes = map(float, done.stdout.split())
        runs.append(Run(seconds, peak_bytes, done.stderr))
    return min(runs, key=lambda run: run.seconds)


def installed(program: str) -> Path:
    return Path(sys.executable).with_name(program)


def restore_command(stack: Path, output: Path, *options: object) -> list[object]:
    summary = output.with_suffix(".json")
    return [installed("restore"), stack, "-o", output, "--summary", summary, "--overwrite", *options]


def summary_of(output: Path) -> dict[str, Any]:
    return dict(json.loads(output.with_suffix(".json").read_text()))


def fewest(is_enough: Callable[[int], bool]) -> int | None:
    """The fewest iterations that are enough: by doubling, then by halving the gap."""
    too_few, enough = 0, 1
    while not is_enough(enough):
        if enough >= MOST_ITERATIONS:
            return None
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough


def race_parser(description: str | None, rows: Mapping[str, object], only_if_asked: str) -> argparse.ArgumentParser:
    """With --rows and --repeats. A row's docstring is its help."""
    width = max(map(len, rows)) + 1
    epilog = "rows:\n" + "\n".join(f"  {name:{width}} {row.__doc__}" for name, row in rows.items())
    layout, usual = argparse.RawDescriptionHelpFormatter, [name for name in rows if name != only_if_asked]
    parser = argparse.ArgumentParser(description=description, epilog=epilog, formatter_class=layout)
    parser.add_argument(
        "--rows", nargs="+", choices=rows, default=usual, metavar="ROW", help=f"all but `{only_if_asked}`"
    )
    parser.add_argument("--repeats", type=int, default=3, help="timed runs of each command; the fastest counts")
    return parser
