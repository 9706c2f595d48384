"""A progress bar with the time remaining, on a terminal; elsewhere at most a line now and then."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from restore.text import printable

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10.0
# A window that calls the command sets this variable, and reads the lines that begin with the mark.
FOR_A_WINDOW, MARK = "MMRESTORE_PROGRESS", "progress: "

# Takes what is being done, and the share of the stack that is solved: None while that has not begun.
Meter = Callable[[str, float | None], None]


class ProgressDisplay:
    """It follows a run's stacks, several at once on a cluster, and estimates what is left from the pace so far."""

    def __init__(self, stacks: int, draw: Callable[[str, float | None, str], None] = lambda *_: None) -> None:
        self._stacks, self._draw = stacks, draw
        self._finished = 0
        self._shares: dict[object, float] = {}
        self._solving_since: float | None = None
        self._lock = threading.Lock()

    @contextmanager
    def stack(self, name: str) -> Iterator[Meter]:
        key = object()
        try:
            yield lambda label, share: self._advance(key, f"{name}: {label}", share)
        finally:
            with self._lock:
                self._shares.pop(key, None)
                self._finished += 1

    def waiting(self, label: str, _share: float | None) -> None:
        """Show work that belongs to no one stack."""
        self._draw(label, None, "")

    def _advance(self, key: object, label: str, share_of_stack: float | None) -> None:
        with self._lock:
            now = time.monotonic()
            if share_of_stack is not None:
                self._shares[key] = min(share_of_stack, 1.0)
                self._solving_since = self._solving_since or now
            share = (self._finished + sum(self._shares.values())) / self._stacks
            if self._solving_since and share:
                seconds = (now - self._solving_since) * (1 - share) / share
                self._draw(label, share, f"{timedelta(seconds=round(seconds))} left")
            else:
                self._draw(label, None, "")


class _PlainLines:
    def __init__(self) -> None:
        self._last = time.monotonic()

    def __call__(self, label: str, share: float | None, remaining: str) -> None:
        if share is not None and time.monotonic() - self._last >= _SECONDS_BETWEEN_LINES:
            self._last = time.monotonic()
            logger.info(f"{label}, {share:.0%} done, {remaining}")


class _WindowLines:
    def __init__(self) -> None:
        self._last = ""

    def __call__(self, label: str, share: float | None, remaining: str) -> None:
        line = f"{MARK}{'-' if share is None else f'{share:.2f}'} {printable(label)}{remaining and ', '}{remaining}\n"
        if line != self._last:
            self._last = line
            with suppress(OSError):  # the work goes on without its window
                print(line, end="", file=sys.stderr, flush=True)


@contextmanager
def show_progress(stacks: int, *, else_log: bool = False) -> Iterator[ProgressDisplay]:
    if os.environ.get(FOR_A_WINDOW):
        yield ProgressDisplay(stacks, _WindowLines())
        return
    if not (sys.stderr and sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)):
        yield ProgressDisplay(stacks, _PlainLines()) if else_log else ProgressDisplay(stacks)
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[remaining]}"),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
    )
    # A rich task cannot go back to an unknown total, so two take turns.
    waiting, working = (bar.add_task("", total=total, remaining="", visible=False) for total in (None, 1))

    def draw(label: str, share: float | None, remaining: str) -> None:
        shown, hidden = (waiting, working) if share is None else (working, waiting)
        bar.update(hidden, visible=False)
        bar.update(shown, visible=True, description=printable(label), completed=share, remaining=remaining)

    with bar:
        yield ProgressDisplay(stacks, draw)
