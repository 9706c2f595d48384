"""Many stacks in one run, where one failure does not stop the rest."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeVar

from cli.messages import about, explain
from cli.restoring.calibrations import Calibrations
from cli.restoring.request import Request
from cli.restoring.stack import part_of
from cli.restoring.targets import Target
from restore.arrays import Shape
from restore.pipeline.statistics import Record
from restore.text import printable
from restore.tiles import Engine, open_engine
from restore.tiles.side_by_side import SideBySide, worthwhile_processes

logger = logging.getLogger(__name__)

Result = TypeVar("Result")


@dataclass(frozen=True)
class _Failure:
    input: Path
    error: str
    series: int | None


def engine_for(
    stacks: Sequence[Sequence[Target]], request: Request, calibrations: Calibrations, is_batch: bool
) -> AbstractContextManager[Engine]:
    def volume_shapes() -> Iterator[Shape]:
        for target, *_ in stacks:
            # A stack that cannot be read will say so in its turn.
            with about(target.title if is_batch else ""), suppress(Exception):
                recording = calibrations.recording(target)
                frames = recording.frames(part_of(recording, request.recipe).times)
                yield from [recording.info.shape] * (len(frames) * len(calibrations.channels(recording)[1]))

    processes = worthwhile_processes(request.settings, volume_shapes())
    if processes > 1:
        return nullcontext(SideBySide(request.settings, processes))
    return open_engine(request.settings, len(stacks))


def run_each(
    stacks: Sequence[Sequence[Target]], work: Callable[[Sequence[Target]], Result], engine: Engine, is_batch: bool
) -> tuple[list[Result], list[Record]]:
    """Return the results and the failures. A single stack's failure is raised, and so keeps its own exit code."""
    if not is_batch:
        return [work(targets) for targets in stacks], []

    def attempt(numbered: tuple[int, Sequence[Target]]) -> Result | _Failure:
        number, targets = numbered
        with about(targets[0].title):
            logger.info("[%d/%d] %s", number, len(stacks), targets[0].title)
            try:
                return work(targets)
            except Exception as error:
                cause, _ = explain(error)
                logger.info("failed: %s", cause)
                return _Failure(targets[0].source, cause, targets[0].series)

    outcomes = list(engine.each(attempt, enumerate(stacks, start=1)))
    results = [outcome for outcome in outcomes if not isinstance(outcome, _Failure)]
    return results, [asdict(outcome) for outcome in outcomes if isinstance(outcome, _Failure)]


def _name(failure: Record) -> str:
    return printable(failure["input"]) + (f", series {failure['series']}" if failure["series"] else "")


def print_failures(failures: Sequence[Record], total: int) -> None:
    logger.error(
        "%d of %d stacks failed; correct the causes below, then run again with --skip-existing", len(failures), total
    )
    rows = [("stack", "cause"), *((_name(row), printable(row["error"])) for row in failures)]
    width = max(len(name) for name, _ in rows)
    for name, cause in rows:
        print(f"  {name:{width}}  {cause}", file=sys.stderr)
