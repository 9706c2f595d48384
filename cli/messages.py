"""Log records and failures as single plain lines on standard error."""

import errno
import logging
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from restore.errors import InputError, WorkError
from restore.text import printable

_OUR_PACKAGES = ("cli", "psf", "restore")
_BAD_PATH = (errno.ENOENT, errno.EACCES, errno.EISDIR, errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP, errno.EROFS)

logger = logging.getLogger(__name__)
_subject = ContextVar("subject", default="")


def explain(error: Exception) -> tuple[str, int]:
    """Give the line that a user reads about a failure, and its exit code."""
    logger.debug("the failure in full:", exc_info=error)
    if isinstance(error, InputError):
        return str(error), 2
    if isinstance(error, WorkError):
        return str(error), 1
    if isinstance(error, MemoryError):
        return "the memory ran out; give a smaller --memory or fewer --workers", 1
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror or error}", 2 if error.errno in _BAD_PATH else 1
    return f"unexpected {type(error).__name__}: {error}; this is a fault of mmrestore, and --verbose shows where", 1


class _Lines(logging.Handler):
    def filter(self, record: logging.LogRecord) -> bool:
        return record.name.partition(".")[0] in _OUR_PACKAGES or logger.isEnabledFor(logging.DEBUG)

    def emit(self, record: logging.LogRecord) -> None:
        label = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        text, subject = record.getMessage(), _subject.get()
        if subject.startswith(text.partition(": ")[0] + ", "):  # a project's line, about one of its images
            text = text.partition(": ")[2] or text
        line = label + printable(text if subject in text else f"{subject}: {text}")
        if record.exc_info:
            line += "\n" + logging.Formatter().formatException(record.exc_info)
        try:
            # Looked up each time, because a progress bar swaps the stream to keep lines above itself.
            print(line + "\n", end="", file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


class _ThreadsLines(logging.Handler):
    def __init__(self, hear: Callable[[int, str], None]) -> None:
        super().__init__(logging.INFO)
        self._hear, self._thread = hear, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self._hear(record.levelno, printable(record.getMessage()))


@contextmanager
def heard_by(hear: Callable[[int, str], None]) -> Iterator[None]:
    """Hand the level and the text of this thread's lines to a window."""
    handler, loggers = _ThreadsLines(hear), list(map(logging.getLogger, _OUR_PACKAGES))
    for each in loggers:
        each.addHandler(handler)
        each.setLevel(min(each.getEffectiveLevel(), logging.INFO))
    try:
        yield
    finally:
        for each in loggers:
            each.removeHandler(handler)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Have this thread's lines name their subject, where several stacks' lines could be mixed up."""
    token = _subject.set(subject)
    try:
        yield
    finally:
        _subject.reset(token)


def set_level(level: int) -> None:
    for package in _OUR_PACKAGES:
        logging.getLogger(package).setLevel(level)


@contextmanager
def shown_on_stderr() -> Iterator[None]:
    """Show our own log lines; other libraries' lines and warnings appear only with --verbose."""
    handler = _Lines()
    logging.root.addHandler(handler)
    set_level(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: logger.debug("%s", message)
            yield
    finally:
        set_level(logging.NOTSET)
        logging.root.removeHandler(handler)
