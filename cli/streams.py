"""Pipes in place of files. TIFF needs to seek, so whatever comes from a pipe or goes to one is spooled on disk."""

import os
import select
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from restore.errors import InputError, WorkError

PathLike = str | os.PathLike[str]
_spools: set[Path] = set()


def is_stdin(path: object) -> bool:
    return str(path) in ("-", "/dev/stdin")


def is_stdout(path: object) -> bool:
    return str(path) in ("-", "/dev/stdout")


def is_spool(path: Path) -> bool:
    return path in _spools


@contextmanager
def readable(path: PathLike) -> Iterator[Path]:
    """Give the path itself or, for `-` and named pipes, a temporary file with all that came through."""
    if not (is_stdin(path) or _is_pipe(path)):
        yield Path(path)
        return
    name = "standard input" if is_stdin(path) else str(path)
    if is_stdin(path) and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("- stands for a pipe, but nothing is piped in; give the name of a file")
    with _spool("stdin" if is_stdin(path) else Path(path).name, name) as spool:
        with spool.open("wb") as sink:
            if is_stdin(path):
                shutil.copyfileobj(sys.stdin.buffer, sink)
            else:
                with Path(path).open("rb") as source:
                    shutil.copyfileobj(source, sink)
        if not spool.stat().st_size:
            raise InputError(f"{name} is empty; see whether the command before this one failed")
        yield spool


@contextmanager
def writable(path: PathLike, *, binary: bool = True) -> Iterator[Path]:
    """Give the path itself or, for `-`, a name whose file goes to standard output if the block succeeds."""
    if not is_stdout(path):
        yield Path(path)
        return
    if sys.stdout is None or (binary and sys.stdout.isatty()):
        raise InputError("a stack is binary and is not sent to a terminal; pipe it on, or give -o FILE")
    with _spool("stdout.tif", "standard output") as spool:
        yield spool
        try:
            with spool.open("rb") as source:
                shutil.copyfileobj(source, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise WorkError(f"cannot write to standard output: {error.strerror}; what it got is incomplete") from error


def reader_has_left() -> bool:
    """Tell whether standard output is a closed pipe; a broken pipe to a worker, say, is a real failure."""
    if not hasattr(select, "poll"):
        return True
    watcher = select.poll()
    watcher.register(1, select.POLLERR | select.POLLHUP)
    return bool(watcher.poll(0))


def _is_pipe(path: PathLike) -> bool:
    try:
        return Path(path).is_fifo()
    except OSError:  # whoever opens it will say why
        return False


@contextmanager
def _spool(file_name: str, shown_as: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="mmrestore-") as folder:
        _spools.add(spool := Path(folder, file_name))
        try:
            yield spool
        except InputError as error:
            raise InputError(str(error).replace(str(spool), shown_as)) from error
        finally:
            _spools.discard(spool)
