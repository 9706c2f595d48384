"""Writing a file so that it appears whole or not at all."""

import errno
import itertools
import os
import re
import shutil
import socket
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from restore.errors import InputError, WorkError
from restore.stacks.output.ownership import Kind, protection
from restore.text import printable

PathLike = str | os.PathLike[str]
_LONGEST_NAME = 255  # what the common file systems allow
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# On Windows, virus scanners and indexers hold a new file open for a moment.
_PAUSES_S = (0.05, 0.2, 0.75)


def is_store(path: Path, kind: Kind) -> bool:
    """Say whether this output is a Zarr store, and so a folder."""
    return kind != "text" and path.suffix.lower() == ".zarr"


def check_output(
    path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = (), *, kind: Kind = "text", late: bool = False
) -> None:
    """Refuse, before any long work, an output that could not or must not be written. A `late` one may exist."""
    path, name = Path(path), printable(path)
    try:
        if _is_stream(path):
            return
        if len(path.name) > _LONGEST_NAME:
            raise OSError(errno.ENAMETOOLONG, "its name is too long")
        with suppress(FileNotFoundError):
            path.lstat()  # a name that the system does not allow shows here
        _refuse_inputs(path, inputs)
        if path.is_dir() and not is_store(path, kind):
            raise InputError(f"{name} is a folder; give the name of a file")
        if not late and (found := protection(path.resolve(), kind)):
            cure = "check the command, and choose another name or remove it yourself"
            raise InputError(f"{name} {found}, so even --overwrite does not replace it; {cure}")
        if path.exists() and not (overwrite or late):
            raise InputError(f"{name} already exists; give --overwrite to replace it, or choose another name")
        if not path.resolve().parent.is_dir():
            raise InputError(f"cannot write {name}: its folder does not exist; create it, or choose another")
        # Only trying tells: permission bits know nothing of read-only mounts and access lists.
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except (OSError, RuntimeError) as error:  # the latter for a loop of links
        cause = getattr(error, "strerror", None) or printable(error)
        raise InputError(f"cannot write {name}: {cause}; choose another place") from error


def working_folder(path: PathLike) -> Path:
    """Give the folder in which this output is made."""
    return Path(tempfile.gettempdir()) if _is_stream(Path(path)) else Path(path).resolve().parent


def check_space(path: PathLike, needed_bytes: int) -> None:
    """Refuse to start on an output for which its disk has no room."""
    path = Path(path)
    free = shutil.disk_usage(working_folder(path)).free
    if free < needed_bytes:
        raise InputError(
            f"{printable(path)} needs {needed_bytes / 1e6:,.1f} MB but its disk has only {free / 1e6:,.1f} MB free; "
            "make room, or choose another place"
        )


@contextmanager
def atomic_path(
    path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = (), *, kind: Kind = "text", late: bool = False
) -> Iterator[Path]:
    """Give a temporary path, which takes the place of `path` if the block succeeds and is removed if it does not.

    The temporary name is hidden and ends in `.partial`, so that what a kill leaves does not look finished.
    For a Zarr store it is a folder. If the name turns out to be taken, what was written is kept
    under another, which the error gives. `late` is for work that is done already, and whose name was checked before.
    """
    check_output(path, overwrite, inputs, kind=kind, late=late)
    stream = _is_stream(Path(path))
    target = Path(tempfile.gettempdir(), "stream") if stream else Path(path).resolve()
    prefix = _partial_prefix(target)
    temporary = target.with_name(f"{prefix}{os.getpid()}.{os.urandom(4).hex()}.partial")
    finished = False
    try:
        remove_abandoned(target)
        if is_store(Path(path), kind):
            temporary.mkdir()
        else:
            temporary.touch(exist_ok=False)
        yield temporary
        if stream:
            with temporary.open("rb") as source, Path(path).open("wb") as sink:
                shutil.copyfileobj(source, sink)
        else:
            _flush(temporary)
            finished = True
            _publish(temporary, target, overwrite and not protection(target, kind), printable(path))
    except OSError as error:
        # An error about some other file, or a closed pipe, is for the caller to explain.
        if error.errno in _NO_ROOM or str(error.filename).startswith(str(temporary)):
            cure = "make room" if error.errno in _NO_ROOM else "check the disk"
            raise WorkError(f"cannot write {printable(path)}: {error.strerror}; {cure} and run again") from error
        raise
    finally:
        if not finished:
            _remove(temporary)


def remove_abandoned(path: PathLike) -> None:
    """Remove what killed runs on this host left of this output."""
    target = Path(path).resolve()
    prefix = _partial_prefix(target)
    with suppress(OSError):
        for name in os.listdir(target.parent):  # noqa: PTH208 (a batch lists its folder once for each output)
            if name.startswith(prefix) and name.endswith(".partial"):
                import psutil

                process = name.removeprefix(prefix).partition(".")[0]
                if process.isdecimal() and not psutil.pid_exists(int(process)):
                    _remove(target.with_name(name))


def _partial_prefix(target: Path) -> str:
    # The name is shortened to stay within the 255 bytes that file systems allow.
    return f".{target.name[:40]}.{zlib.crc32(os.fsencode(socket.gethostname() + target.name)):08x}."


def _is_stream(path: Path) -> bool:
    """Pipes and devices such as /dev/stdout are written to, never replaced."""
    return path.is_fifo() or path.is_char_device()


def _refuse_inputs(path: Path, inputs: Iterable[PathLike]) -> None:
    target = path.resolve()
    itself, is_folder = identity(target), target.is_dir()
    above = {identity(folder) for folder in target.parents}
    for source in inputs:
        if (own := identity(source)) is None:
            continue
        if own == itself or (is_folder and target in Path(source).resolve().parents):
            raise InputError(f"{printable(path)} is an input, and an input is never replaced; choose another name")
        if own in above:
            raise InputError(f"{printable(path)} is inside the input {printable(source)}; choose another place")


def identity(path: PathLike) -> tuple[int, int] | str | None:
    """Give a value that is the same for every name and link of one file."""
    try:
        status = os.stat(path)  # noqa: PTH116 (a batch asks this of every input for each output)
    except OSError:
        return None
    # Some network drives give every file the number 0. They, too, take names in any case for the same.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path).casefold()


def _flush(temporary: Path) -> None:
    if temporary.is_file():
        # Without this, a power cut could leave the new name on a file whose data never reached the disk.
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())


def _publish(temporary: Path, target: Path, overwrite: bool, name: str) -> None:
    if target.exists() and not overwrite:
        raise InputError(f"{name} was written by another job meanwhile; {_kept_aside(temporary, target)}")
    for pause_s in (*_PAUSES_S, None):
        try:
            return _replace(temporary, target)
        except OSError as error:
            if pause_s is None or not isinstance(error, PermissionError):
                cause = f"cannot replace {name}, which may be open in another program ({error.strerror})"
                raise WorkError(f"{cause}; {_kept_aside(temporary, target)}") from error
            time.sleep(pause_s)
    return None


def numbered(path: Path) -> Iterator[Path]:
    """Give the names that stand in for one that is taken: `cells_restored-2.tif`, and so on."""
    ending = re.search(r"(\.ome)?(\.[^.]*)?$", path.name, re.IGNORECASE)
    assert ending
    return (path.with_name(f"{path.name[: ending.start()]}-{number}{ending[0]}") for number in itertools.count(2))


def _kept_aside(temporary: Path, target: Path) -> str:
    """Give a finished result the first free name, and say which."""
    other = next(path for path in numbered(target) if not os.path.lexists(path))
    try:
        return f"this result is kept as {printable(temporary.replace(other))}"
    except OSError:
        return f"this result is kept as {printable(temporary)}, which the next run removes unless you rename it"


def _replace(temporary: Path, target: Path) -> None:
    if not (temporary.is_dir() and target.exists()):
        temporary.replace(target)
        return
    # A rename cannot replace a folder, so the old one steps aside first.
    older = target.replace(temporary.with_suffix(".older"))
    try:
        temporary.replace(target)
    except BaseException:
        older.replace(target)
        raise
    _remove(older)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()
