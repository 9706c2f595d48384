"""Keep compiled code between runs, for read-only installs and for many jobs that start at once."""

import contextlib
import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size


def fetch(name: str, make: Callable[[], bytes]) -> bytes:
    """Give what is stored under `name`, made first if it is missing or damaged. With nowhere to store, only make it."""
    folder = next(_usable_folders(), None)
    if folder is None:
        return make()
    path = folder / name
    if stored := _read(path):
        return stored
    with _file_lock(folder / f"{name}.lock"):
        if stored := _read(path):
            return stored
        made = make()
        partial = folder / f"{name}.{os.getpid()}"
        with contextlib.suppress(OSError):  # a full disk only costs the next run its time
            partial.write_bytes(hashlib.sha256(made).digest() + made)
            partial.replace(path)
        return made


def _usable_folders() -> Iterator[Path]:
    user = os.getuid() if hasattr(os, "getuid") else None
    for folder in _candidates(user):
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = folder.lstat()
            # The files are run as code, so nobody else may be able to put one there.
            private = user is None or (status.st_uid == user and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))
            if private and os.access(folder, os.W_OK):
                yield folder


def _candidates(user: int | None) -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            yield Path(os.environ[variable]) / "mmrestore"
    with contextlib.suppress(RuntimeError):
        yield Path.home() / ".cache" / "mmrestore"
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir()) / f"mmrestore-cache-{user}"


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return content if hashlib.sha256(content).digest() == digest else None


@contextlib.contextmanager
def _file_lock(path: Path) -> Iterator[None]:
    """Let one job compile while the others wait. Where locks do not work, each compiles, which is only slower."""
    with contextlib.ExitStack() as held:
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                fcntl.flock(held.enter_context(path.open("wb")), fcntl.LOCK_EX)
        yield
