"""Many stacks in one run, where one failure does not stop the rest."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeVar

from cli.messages import about, explain
from cli.restoring.channels import chosen_channels, frames
from cli.restoring.recipe import Recipe
from cli.restoring.request import Request
from cli.restoring.stack import open_target
from cli.restoring.summary import Record
from cli.restoring.targets import Target
from restore.arrays import Shape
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


def engine_for(targets: Sequence[Target], request: Request) -> AbstractContextManager[Engine]:
    processes = worthwhile_processes(request.settings, _volume_shapes(targets, request.recipe))
    return nullcontext(SideBySide(request.settings, processes)) if processes > 1 else open_engine(request.settings)


def _volume_shapes(targets: Sequence[Target], recipe: Recipe) -> Iterator[Shape]:
    for target in targets:
        # A stack that cannot be read will say so in its turn.
        with suppress(Exception), open_target(target, recipe, quiet=True) as stack:
            yield from [stack.info.shape] * (len(frames(stack)) * len(chosen_channels(stack, recipe)))


def run_each(
    targets: Sequence[Target], work: Callable[[Target], Result], engine: Engine, is_batch: bool
) -> tuple[list[Result], list[Record]]:
    """The results and the failures. A single stack's failure is raised, and so keeps its own exit code."""
    if not is_batch:
        return [work(target) for target in targets], []

    def attempt(numbered: tuple[int, Target]) -> Result | _Failure:
        number, target = numbered
        with about(target.title):
            logger.info("[%d/%d] %s", number, len(targets), target.title)
            try:
                return work(target)
            except Exception as error:
                cause, _ = explain(error)
                logger.info("failed: %s", cause)
                return _Failure(target.source, cause, target.series)

    outcomes = list(engine.each(attempt, enumerate(targets, start=1)))
    results = [outcome for outcome in outcomes if not isinstance(outcome, _Failure)]
    return results, [asdict(outcome) for outcome in outcomes if isinstance(outcome, _Failure)]


def _name(failure: Record) -> str:
    return printable(failure["input"]) + (f", series {failure['series']}" if failure["series"] else "")


def print_failures(failures: Sequence[Record], total: int) -> None:
    logger.error("%d of %d stacks failed; mend them, then run again with --skip-existing", len(failures), total)
    rows = [("stack", "cause"), *((_name(row), printable(row["error"])) for row in failures)]
    width = max(len(name) for name, _ in rows)
    for name, cause in rows:
        print(f"  {name:{width}}  {cause}", file=sys.stderr)
